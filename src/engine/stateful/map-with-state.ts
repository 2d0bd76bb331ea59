import { preview } from '../../base/text.js';
import { NONE } from '../../checkpoint/rows.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import { DueKeys } from '../../state/due-keys.js';
import { KEY_BATCH_SIZE } from '../../state/key-batch.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { KEYED } from '../../state/store.js';
import type { Pair } from '../pairs.js';
import { stateView } from '../records.js';
import type { Batch, Outlet, Step, StepRun } from '../step.js';
import { asPair, recordFailure, stepFailure, synchronous } from '../step-errors.js';
import { Unshareable } from '../task.js';
import { detached } from './detach.js';
import { EventTime, TimeWatch } from './event-time.js';
import { seed } from './initial-state.js';
import type { UntypedOptions } from './options.js';
import { Call, StateCursor } from './state.js';
import type { StateFunction } from './state-spec.js';

const RECORDS_BETWEEN_PAUSES = 8192;

type Fn = StateFunction<unknown, unknown, unknown, unknown>;

export function mapWithStateStep(parent: Step, fn: Fn, options: UntypedOptions): Step {
  const watch = new TimeWatch();
  const step: Step = {
    operator: 'mapWithState',
    parents: [parent],
    name: options.name,
    keeps: KEYED,
    adopts: 'values',
    format: options,
    checkShareable(name) {
      if (!options.eventTime) return;
      const reason = "its watermark goes by all keys' records in their order, and each task has only some";
      throw new Unshareable(`The eventTime of ${name}`, reason, 'Let its timeouts go by the clock');
    },
    begin: (batch, name, out) => new MapWithStateRun(step, fn, options, batch, name, out, watch),
  };
  return step;
}

/** The whole state of `owner`, after its records and timeouts. */
export function stateSnapshotsStep(owner: Step): Step {
  return {
    operator: 'stateSnapshots',
    parents: [owner],
    begin: (batch, _name, out) => ({ finish: () => out.pushView(stateView(batch.stateOf(owner))) }),
  };
}

class MapWithStateRun implements StepRun {
  readonly #step: Step;
  readonly #fn: Fn;
  readonly #options: UntypedOptions;
  readonly #batch: Batch;
  readonly #name: string;
  readonly #out: Outlet;
  readonly #state: KeyedState;
  readonly #cursor: StateCursor;
  readonly #timeout: number;
  readonly #events: EventTime | undefined;

  constructor(step: Step, fn: Fn, options: UntypedOptions, batch: Batch, name: string, out: Outlet, watch: TimeWatch) {
    this.#step = step;
    this.#fn = fn;
    this.#options = options;
    this.#batch = batch;
    this.#name = name;
    this.#out = out;
    this.#state = batch.stateOf(step);
    this.#cursor = new StateCursor(this.#state);
    this.#timeout = options.timeout ?? NEVER;
    this.#events = options.eventTime && new EventTime(this.#state, name, options, batch, watch);
  }

  start(): Promise<void> {
    return seed(
      this.#batch,
      this.#step,
      this.#name,
      this.#options.initialState,
      this.#events ? NONE : this.#batch.time,
    );
  }

  async push(records: readonly unknown[]): Promise<void> {
    if (records.length <= RECORDS_BETWEEN_PAUSES) return this.#take(records);
    // A step such as flatMap can make a chunk of any size, and each record may add a draft.
    for (let from = 0; from < records.length; from += RECORDS_BETWEEN_PAUSES) {
      await this.#take(records.slice(from, from + RECORDS_BETWEEN_PAUSES));
      await this.#batch.pause();
    }
  }

  async #take(records: readonly unknown[]): Promise<void> {
    await this.#state.readAhead(() => records.map((record) => asPair(record)[0]));
    // An output may hold this array for the whole batch, so it gets no spare room.
    const results = new Array<unknown>(records.length);
    let count = 0;
    for (let from = 0; from < records.length; from += KEY_BATCH_SIZE) {
      const until = Math.min(records.length, from + KEY_BATCH_SIZE);
      count = this.#call(records as Pair[], from, until, results, count);
    }
    results.length = count;
    return this.#out.push(results);
  }

  /** Calls the function on some of the pairs. Returns how many results there are then. */
  #call(pairs: readonly Pair[], from: number, until: number, results: unknown[], earlier: number): number {
    const state = this.#state;
    const drafts = openKeys(state, this.#name, pairs, from, until);
    let count = earlier;
    const cursor = this.#cursor;
    const fn = this.#fn;
    const events = this.#events;
    const { time } = this.#batch;
    let at = from;
    try {
      for (; at < until; at++) {
        const pair = pairs[at]!;
        const draft = drafts[at - from]!;
        const stamp = events ? events.admit(pair, draft) : time;
        if (stamp === undefined) continue;
        if (events?.isOverdue(draft)) {
          const last = this.#timeOut(pair[0], draft);
          if (last !== undefined) results[count++] = last;
        }
        // A late record does not make its key any older.
        const latest = events && state.time(draft) > stamp ? state.time(draft) : stamp;
        cursor.draft = draft;
        cursor.call = Call.record;
        const result = fn(pair[0], pair[1], cursor, time);
        // A key without a value keeps nothing, not even a timeout that this call set.
        if (state.exists(draft)) state.setTime(draft, latest);
        else state.remove(draft);
        if (result === undefined) continue;
        results[count++] =
          typeof result === 'object' && result !== null ? detached(state, draft, synchronous(result)) : result;
      }
      return count;
    } catch (error) {
      throw recordFailure(this.#name, pairs[at], error);
    } finally {
      cursor.call = Call.none;
    }
  }

  async finish(): Promise<void> {
    const state = this.#state;
    const events = this.#events;
    const { completeUntil } = this.#batch;
    events?.tell();
    if (events && events.firstTime === undefined) return;
    // Even a batch that can time nothing out gives a time to the keys that have none.
    const now = events ? events.watermark : completeUntil;
    // Only an event time can leave a key overdue by the end of the batch that touched it.
    for (const due = new DueKeys(state, now, this.#timeout, events !== undefined); await due.turn(); ) {
      const results: unknown[] = [];
      for (let draft = due.next(); draft !== undefined; draft = due.next()) {
        if (state.deadline(draft, this.#timeout) === UNSTAMPED)
          state.setTime(draft, events?.firstTime ?? this.#batch.time);
        const result = state.deadline(draft, this.#timeout) < now ? this.#timeOut(due.key, draft) : undefined;
        if (result !== undefined) results.push(result);
      }
      await this.#out.push(results);
      await this.#batch.pause();
    }
    if (!events && state.table.hasDeadlines) this.#batch.holdExpiry();
  }

  /** The key's last call. */
  #timeOut(key: unknown, draft: Draft): unknown {
    this.#cursor.draft = draft;
    this.#cursor.call = Call.timingOut;
    try {
      const result = synchronous(this.#fn(key, undefined, this.#cursor, this.#batch.time));
      this.#state.remove(draft);
      this.#batch.counters.timeouts++;
      return result;
    } catch (error) {
      throw stepFailure(this.#name, `on the timeout of key ${preview(key)}`, error);
    } finally {
      this.#cursor.call = Call.none;
    }
  }
}

/** The drafts of the records' keys. */
function openKeys(
  state: KeyedState,
  step: string,
  records: readonly unknown[],
  from: number,
  until: number,
): ArrayLike<Draft> {
  let at = from;
  try {
    for (; at < until; at++) state.queue(asPair(records[at])[0]);
  } catch (error) {
    throw recordFailure(step, records[at], error);
  }
  return state.openQueued();
}
