import { counted } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { passing } from '../../remote/errors.js';
import type { Brokers } from '../protocol/brokers.js';
import { keyOf, type Outcome, partitionText, type Topic } from '../protocol/partitions.js';
import { Lane } from './lane.js';

/** The partitions that a source reads, kept in step with the brokers. */
export class Survey {
  readonly #brokers: Brokers;
  readonly #topics: readonly string[];
  readonly #only: number | undefined;
  readonly #onLoss: (losses: string[]) => void;
  readonly #lanes = new Map<string, Lane>();
  /** The ids of deleted topics. A broker that is behind may still name one, which must not look like a further loss. */
  readonly #deleted = new Set<string>();

  /** `onLoss` throws, or lets reading go on with what there is. */
  constructor(
    brokers: Brokers,
    topics: readonly string[],
    only: number | undefined,
    onLoss: (losses: string[]) => void,
  ) {
    this.#brokers = brokers;
    this.#topics = topics;
    this.#only = only;
    this.#onLoss = onLoss;
  }

  /** By topic and partition. */
  get lanes(): Lane[] {
    const rank = ({ topic }: Lane): number => this.#topics.indexOf(topic);
    return [...this.#lanes.values()].sort((a, b) => rank(a) - rank(b) || a.partition - b.partition);
  }

  set(lane: Lane): void {
    if (this.#topics.includes(lane.topic)) this.#lanes.set(keyOf(lane), lane);
  }

  /** Finds new partitions, lost offsets and each lane's `latest`. Resolves to what kept it from some of that. */
  async update(topics: ReadonlyMap<string, Outcome<Topic>>): Promise<MillpondError | undefined> {
    const problems: MillpondError[] = [];
    const losses: string[] = [];
    const lanes: Lane[] = [];
    for (const [name, topic] of topics) {
      if (topic instanceof MillpondError) problems.push(passing(topic));
      else if (this.#deleted.has(topic.id)) problems.push(outdated(name));
      else lanes.push(...this.#lanesOf(name, topic, losses));
    }
    const [starts, ends] = await Promise.all([
      this.#brokers.offsets(lanes, 'start'),
      this.#brokers.offsets(lanes, 'committed end'),
    ]);
    for (const [rank, lane] of lanes.entries()) {
      const [start, end] = [starts[rank]!, ends[rank]!];
      // A job may have been started inside an open transaction, and so beyond the committed end.
      const logEnd = typeof end === 'number' && lane.fetchOffset > end ? await this.#logEnd(lane) : Infinity;
      const failures = [start, end, logEnd].filter((outcome) => outcome instanceof MillpondError);
      if (failures.length > 0) problems.push(...failures.map(passing));
      else this.#check(lane, start as number, end as number, logEnd as number, losses);
    }
    if (losses.length > 0) this.#onLoss(losses);
    return problems[0];
  }

  /** A partition that the reply leaves out keeps its lane. */
  #lanesOf(topic: string, { id, partitions }: Topic, losses: string[]): Lane[] {
    const own = (): Lane[] => this.lanes.filter((lane) => lane.topic === topic);
    for (const lane of own().filter(({ topicId }) => topicId !== id)) {
      losses.push(recreated(lane));
      this.#deleted.add(lane.topicId);
      this.#lanes.delete(keyOf(lane));
    }
    for (const partition of onlyOf(partitions, this.#only)) {
      if (!this.#lanes.has(keyOf({ topic, partition }))) this.set(new Lane({ topic, partition }, id, 0));
    }
    return own();
  }

  async #logEnd(lane: Lane): Promise<Outcome<number>> {
    return (await this.#brokers.offsets([lane], 'end'))[0]!;
  }

  #check(lane: Lane, start: number, end: number, logEnd: number, losses: string[]): void {
    const restartAt = (offset: number): void => this.set(new Lane(lane, lane.topicId, offset, end));
    lane.latest = end;
    if (lane.fetchOffset < start) {
      losses.push(agedOut(lane, start));
      restartAt(start);
    } else if (lane.offset > logEnd) {
      losses.push(`${partitionText(lane)} was cut back, and has lost ${span(logEnd, lane.offset)} and any later ones`);
      restartAt(end);
    } else if (lane.fetchOffset > logEnd) restartAt(lane.offset);
  }
}

/** All of a topic's partitions, or in a task its one. */
export function onlyOf(partitions: readonly number[], only: number | undefined): readonly number[] {
  return only === undefined ? partitions : partitions.filter((partition) => partition === only);
}

export function agedOut(lane: Lane, start: number): string {
  return `${partitionText(lane)} has lost ${span(lane.offset, start)} (${counted(start - lane.offset, 'offset')}) to retention or deletion`;
}

function recreated(lane: Lane): string {
  const { offset, latest } = lane;
  const unread = latest > offset ? `${span(offset, latest)} and any later ones` : `any offsets from ${offset} on`;
  return `${partitionText(lane)} was deleted and made again, and has lost ${unread}`;
}

function span(from: number, until: number): string {
  return until - from === 1 ? `offset ${from}` : `offsets ${from} to ${until - 1}`;
}

function outdated(topic: string): MillpondError {
  const message = `A broker still describes the deleted topic ${topic}. If this lasts, see the brokers' logs.`;
  return new MillpondError('UNAVAILABLE', message);
}
