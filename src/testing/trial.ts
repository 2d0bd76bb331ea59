import { inspect } from 'node:util';
import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { copyValue } from '../codec/copy.js';
import type { DStream } from '../engine/dstream.js';
import { outputStep } from '../engine/outputs/output-step.js';
import { stateSnapshotsStep } from '../engine/stateful/map-with-state.js';
import type { Step } from '../engine/step.js';
import { messageOf } from '../errors.js';
import { KEYED } from '../state/store.js';
import { TIMED } from '../state/timed/layout.js';
import { placeOf } from '../state/timed/view.js';
import { StreamingContext } from '../streaming-context.js';
import { type Fault, faultyStorage, type StorageCall } from './faulty-storage.js';
import { ManualClock } from './manual-clock.js';
import type { Script } from './script.js';
import { type DateShift, inShiftedDate } from './shifted-date.js';

/** Adds a job's steps and outputs to `input`. It is called at every start, as a factory is. */
export type JobUnderTest<T> = (input: DStream<T>, ssc: StreamingContext) => unknown;

export interface CrashPoint {
  /** Counted from 1. */
  readonly write: number;
  readonly fault: Fault;
}

const WRITES = new Set<StorageCall['method']>(['put', 'append', 'delete', 'trim']);
const silent: Logger = { debug() {}, info() {}, warn() {}, error() {} };

/** One run of a job through a script, with at most one crash. A restart takes no time, so all runs have the same batches. */
export class Trial {
  writes = 0;
  /** Where it crashed, in words. */
  crash: string | undefined;
  /** What stopped the job, other than the crash. */
  error: unknown;
  readonly #script: Script;
  readonly #point: CrashPoint | undefined;
  readonly #storage = faultyStorage({ fault: (call) => this.#faultOf(call) });
  /** The records that each output or state had in each batch, at each delivery. */
  readonly #seen: { readonly where: string; readonly records: readonly string[] }[] = [];
  /** How many batches have been read, and how many of them planned. */
  #read = 0;
  #planned = 0;

  private constructor(script: Script, point: CrashPoint | undefined) {
    this.#script = script;
    this.#point = point;
  }

  static async run(job: JobUnderTest<unknown>, script: Script, point: CrashPoint | undefined): Promise<Trial> {
    const trial = new Trial(script, point);
    const live = (): Promise<void> =>
      inShiftedDate((shift) => trial.#live(job, shift)).catch((error: unknown) => {
        trial.error = error;
      });
    await live();
    if (trial.crash === undefined) return trial;
    trial.error = undefined;
    await live();
    return trial;
  }

  /** The first thing that is not as in `clean`. Records are compared in no set order, as a state has none. */
  differenceFrom(clean: Trial): string | undefined {
    const expected = new Map(clean.#seen.map(({ where, records }) => [where, records]));
    for (const { where, records } of this.#seen) {
      const wanted = expected.get(where) ?? [];
      const [extra, missing] = [firstNotIn(records, wanted), firstNotIn(wanted, records)];
      if (extra || missing) return `${where} had ${extra ?? 'nothing'} where a clean run has ${missing ?? 'nothing'}`;
    }
    if (this.error) return `the job failed: ${messageOf(this.error)}`;
    for (const { where } of this.#seen) expected.delete(where);
    const [skipped] = expected.keys();
    return skipped && `${skipped} never came`;
  }

  async #live(job: JobUnderTest<unknown>, shift: DateShift): Promise<void> {
    const { batchInterval, batches, flush } = this.#script;
    this.#read = this.#planned;
    const clock = new ManualClock(this.#planned * batchInterval);
    const ssc = new StreamingContext({ batchInterval, clock, logger: silent }).checkpoint(this.#storage);
    // Copies, so that a job which changes its records in place changes no other run's.
    const replay = (rank: number): unknown[] => copyValue(batches[rank]) as unknown[];
    const read = (rank: number): { records: unknown[]; until: number } => {
      this.#read = rank + 1;
      return { records: replay(rank), until: rank + 1 };
    };
    const input = ssc.sourceStream({ initialPosition: () => 0, read, replay }, { name: 'crashTest input' });
    await job(input, ssc);
    this.#watch(input);
    // An output may talk to a service that checks the date.
    ssc.on('outputOperationStarted', () => Object.assign(shift, { isOn: false }));
    ssc.on('outputOperationCompleted', () => Object.assign(shift, { isOn: true }));
    await ssc.start();
    await clock.advance(Math.max(0, batches.length * batchInterval - clock.now()));
    // A flush that was planned has run again at the start.
    const flushes = flush && this.#planned === batches.length;
    if (flushes) this.#read++;
    await ssc.stop({ flush: flushes });
    await ssc.awaitTermination();
  }

  /** Adds an output of our own for each of the job's states and outputs. */
  #watch({ graph }: DStream<unknown>): void {
    const tap = (what: string, step: Step, shown = (record: unknown): unknown[] => [record]): void => {
      const output = outputStep('crashTest', step, async (rdd, time) => {
        const records: string[] = [];
        for await (const record of rdd) records.push(...shown(record).map(textOf));
        this.#seen.push({ where: `in batch ${time / this.#script.batchInterval}, ${what}`, records });
      });
      graph.add(output);
    };
    for (const { step, name } of graph.compile(true)) {
      if (step.keeps === KEYED) tap(`the state ${preview(name)}`, graph.add(stateSnapshotsStep(step)));
      if (step.keeps === TIMED) tap(`the state ${preview(name)}`, graph.add(stateSnapshotsStep(step)), byUsersKey);
      if (step.isOutput) tap(`the output ${name}`, step.parents[0]!);
    }
  }

  #faultOf({ method }: StorageCall): Fault | undefined {
    if (!WRITES.has(method)) return undefined;
    const fault = ++this.writes === this.#point?.write ? this.#point.fault : undefined;
    const isPlan = method === 'append' && this.#planned < this.#read;
    if (isPlan && fault !== 'crash') this.#planned = this.#read;
    if (!fault) return undefined;
    const side = fault === 'crash' ? 'before' : 'after';
    if (this.#read === 0) this.crash = `${side} write ${this.writes} of the first start`;
    else if (method === 'append') this.crash = `${side} the ${isPlan ? 'plan' : 'commit'} of batch ${this.#read}`;
    else this.crash = `${side} a write that follows batch ${this.#read}`;
    return fault;
  }
}

/** A row of a step of `keyBy`, unless it only keeps order or belongs to the step. */
function byUsersKey(row: unknown): unknown[] {
  const [path, value] = row as [unknown, unknown];
  const place = Array.isArray(path) && placeOf(path, Number.NaN);
  return place ? [{ key: path[0], ...place, value }] : [];
}

function textOf(record: unknown): string {
  const none = Number.POSITIVE_INFINITY;
  return inspect(record, {
    depth: none,
    maxArrayLength: none,
    maxStringLength: none,
    breakLength: none,
    compact: true,
  });
}

/** Counting repeats, and cut to a length that suits a message. */
function firstNotIn(records: readonly string[], others: readonly string[]): string | undefined {
  const left = new Map<string, number>();
  for (const other of others) left.set(other, (left.get(other) ?? 0) + 1);
  const found = records.find((record) => {
    const count = left.get(record) ?? 0;
    left.set(record, count - 1);
    return count === 0;
  });
  return found && found.length > 300 ? `${found.slice(0, 300)}...` : found;
}
