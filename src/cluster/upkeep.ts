import { isDeepStrictEqual } from 'node:util';
import { sleep } from '../base/clock.js';
import { Board, type TaskStatus } from './board.js';
import type { Broker } from './broker.js';
import type { Holdings } from './holdings.js';
import type { Layout } from './layout/layout.js';
import { type ClusterRecord, type TaskPlace, tasksOf } from './layout/record.js';
import { mayPass, type Patience } from './retry.js';
import type { TaskRun } from './task-run.js';

const REPORT_MS = { least: 50, most: 1000 };
const TRIM_MS = 3000;

export interface UpkeepParts extends Patience {
  readonly broker: Broker;
  readonly cluster: ClusterRecord;
  readonly holdings: Holdings;
  readonly batchInterval: number;
  readonly once: boolean;
  readonly name: string;
  readonly url: string | undefined;
  layout(): Layout | undefined;
  /** The number of tasks of each stage, as the group last had it. */
  sizes(): readonly number[];
}

/** What a member does beside its tasks: it reports their progress, reads the others', trims hops and finds new partitions. */
export class Upkeep {
  readonly #parts: UpkeepParts;
  readonly #board: Board;
  /** By stage, how far all its tasks have come. */
  #horizons = new Map<string, number>();
  #sizesTold: readonly number[] | undefined;

  constructor(parts: UpkeepParts) {
    this.#parts = parts;
    this.#board = new Board(parts.broker, parts.cluster);
  }

  tasks(): TaskStatus[] {
    return this.#places().map((place) => this.#board.statusOf(place));
  }

  /** All that the tasks of these stages were given before this time has been through them. */
  completeUntil(stages: readonly string[]): number {
    return Math.min(...stages.map((id) => this.#horizons.get(id) ?? -Number.MAX_VALUE));
  }

  /** Until the signal. What fails in one round is made up for by the next. */
  async run(): Promise<void> {
    const { clock, signal, holdings, batchInterval, once } = this.#parts;
    const everyMs = Math.min(REPORT_MS.most, Math.max(REPORT_MS.least, batchInterval / 2));
    const unlessPassing = (work: Promise<unknown>) => work.catch((error) => mayPass(error) || Promise.reject(error));
    for (let round = 1; !signal.aborted; round++) {
      await sleep(clock, everyMs, signal);
      if (!this.#parts.layout() || signal.aborted) continue;
      await unlessPassing(this.#report(holdings.running, true).then(() => this.#board.read(this.#places())));
      if (!once) await unlessPassing(this.#moveHorizons(this.#parts.layout()!));
      if (round % Math.round(TRIM_MS / everyMs) === 0) await unlessPassing(this.#trim(holdings.running));
    }
  }

  /** A last round for the tasks that have stopped, once `running` has ended. It waits for no outage, and never rejects. */
  async finish(running: Promise<void>, stopped: readonly TaskRun[]): Promise<void> {
    const timer = new AbortController();
    const last = running.then(() => Promise.all([this.#report(stopped, false), this.#trim(stopped)]));
    await Promise.race([last.catch(() => {}), sleep(this.#parts.clock, REPORT_MS.most, timer.signal)]);
    timer.abort();
  }

  #places(): TaskPlace[] {
    const layout = this.#parts.layout();
    return layout ? tasksOf(layout.cluster, layout.stages) : [];
  }

  #report(runs: readonly TaskRun[], isOwner: boolean): Promise<void> {
    const { name, url, clock } = this.#parts;
    const reportedAt = clock.now();
    const own = runs.flatMap(({ place, progress }) => {
      if (!progress) return [];
      const { offset, ...report } = progress;
      return [{ task: place, offset, report: { ...report, reportedAt, ...(isOwner && { member: name, url }) } }];
    });
    return this.#board.post(own);
  }

  /** Only what a commit has used up: after a crash, no batch reads that again. */
  async #trim(runs: readonly TaskRun[]): Promise<void> {
    const due = runs.filter(({ inbox, trimmed }) => (inbox?.spent ?? 0) > trimmed);
    const positions = due.map(({ place: { topic, partition }, inbox }) => ({
      topic,
      partition,
      offset: inbox!.spent!,
    }));
    if (due.length > 0) await this.#parts.broker.trim(positions);
    for (const [rank, run] of due.entries()) run.trimmed = positions[rank]!.offset;
  }

  async #moveHorizons({ cluster, stages }: Layout): Promise<void> {
    const horizons = new Map(stages.map((stage) => [stage.id, this.#board.completeUntil(tasksOf(cluster, [stage]))]));
    // After the reports, which say nothing of a partition that has no task yet. It may hold a key's next record.
    const sizes = await this.#lookForPartitions(stages);
    if (stages.every(({ tasks }, rank) => tasks >= sizes[rank]!)) this.#horizons = horizons;
  }

  /** Resolves to the number of tasks that each stage needs. */
  async #lookForPartitions(stages: Layout['stages']): Promise<number[]> {
    const topics = stages.flatMap(({ topic }) => topic ?? []);
    const partitions = await this.#parts.broker.sizesOf(topics);
    const known = this.#parts.sizes();
    const sizes = stages.map(({ topic }, rank) => Math.max(known[rank]!, partitions[topics.indexOf(topic!)] ?? 0));
    if (isDeepStrictEqual(sizes, known) || isDeepStrictEqual(sizes, this.#sizesTold)) return sizes;
    this.#sizesTold = sizes;
    this.#parts.holdings.change({ sizes });
    return sizes;
  }
}
