import { preview } from '../../base/text.js';
import { NONE } from '../../checkpoint/rows.js';
import { CallJournal } from '../../state/call-journal.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import { DueKeys } from '../../state/due-keys.js';
import { KEY_BATCH_SIZE } from '../../state/key-batch.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { KEYED } from '../../state/store.js';
import { type Marks, marksFrom, marksWithout, originAt } from '../marks.js';
import type { Pair } from '../pairs.js';
import { stateView } from '../records.js';
import type { Batch, Outlet, Step, StepRun } from '../step.js';
import { asPair, synchronous } from '../step-errors.js';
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

/** A chunk on its way through the function. */
interface Turn {
  readonly pairs: readonly Pair[];
  readonly marks: Marks | undefined;
  /** An output may hold this array for the whole batch, so it gets no spare room. */
  readonly results: unknown[];
  count: number;
  /** The ranks of the pairs that gave no result. */
  readonly silent: number[];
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
  readonly #journal: CallJournal | undefined;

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
    this.#journal = out.catches ? new CallJournal(this.#state) : undefined;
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

  async push(records: readonly unknown[], _side: number, marks?: Marks): Promise<void> {
    if (records.length <= RECORDS_BETWEEN_PAUSES) return this.#take(records, marks);
    // A step such as flatMap can make a chunk of any size, and each record may add a draft.
    for (let from = 0; from < records.length; from += RECORDS_BETWEEN_PAUSES) {
      const some = records.slice(from, from + RECORDS_BETWEEN_PAUSES);
      await this.#take(
        some,
        marksFrom(
          marks,
          some.map((_, rank) => from + rank),
        ),
      );
      await this.#batch.pause();
    }
  }

  async #take(records: readonly unknown[], marks: Marks | undefined): Promise<void> {
    await this.#state.readAhead(() => records.map((record) => asPair(record)[0]));
    const { length } = records;
    const turn: Turn = { pairs: records as Pair[], marks, results: new Array<unknown>(length), count: 0, silent: [] };
    for (let from = 0; from < length; ) from = this.#callSome(turn, from, Math.min(length, from + KEY_BATCH_SIZE));
    const { results, count, silent } = turn;
    results.length = count;
    // By event time, a key's last call may have given results too.
    const isOneEach = count > 0 && count + silent.length === length;
    return this.#out.push(results, isOneEach ? marksWithout(marks, length, silent) : undefined);
  }

  /** Calls the function on the pairs from `from` on, up to one that fails. Returns the rank to go on at. */
  #callSome(turn: Turn, from: number, until: number): number {
    const state = this.#state;
    let at = from;
    try {
      for (; at < until; at++) state.queue(asPair(turn.pairs[at])[0]);
    } catch (error) {
      state.clearQueue();
      // Those before it come first, so that failures keep their order.
      return at > from ? this.#callSome(turn, from, at) : this.#reject(turn, at, error);
    }
    return this.#call(turn, state.openQueued(), from, until);
  }

  #call(turn: Turn, drafts: ArrayLike<Draft>, from: number, until: number): number {
    const { pairs, results, silent } = turn;
    const state = this.#state;
    const cursor = this.#cursor;
    const fn = this.#fn;
    const events = this.#events;
    const journal = this.#journal;
    const { time } = this.#batch;
    let { count } = turn;
    let at = from;
    try {
      for (; at < until; at++) {
        const pair = pairs[at]!;
        const draft = drafts[at - from]!;
        journal?.note(draft);
        const stamp = events ? events.admit(pair, draft) : time;
        if (stamp === undefined) {
          journal?.keep();
          continue;
        }
        if (events?.isOverdue(draft)) {
          const last = this.#timeOut(pair[0], draft);
          if (last !== undefined) results[count++] = last;
          // The timeout stands, whatever becomes of the record.
          journal?.keep();
          journal?.note(draft);
        }
        // A late record does not make its key any older.
        const latest = events && state.time(draft) > stamp ? state.time(draft) : stamp;
        cursor.draft = draft;
        cursor.call = Call.record;
        let result = fn(pair[0], pair[1], cursor, time);
        // A key without a value keeps nothing, not even a timeout that this call set.
        if (state.exists(draft)) state.setTime(draft, latest);
        else state.remove(draft);
        if (typeof result === 'object' && result !== null) result = detached(state, draft, synchronous(result));
        journal?.keep();
        if (result === undefined) silent.push(at);
        else results[count++] = result;
      }
      return until;
    } catch (error) {
      journal?.undo();
      return this.#reject(turn, at, error);
    } finally {
      turn.count = count;
      cursor.call = Call.none;
    }
  }

  #reject({ pairs, marks, silent }: Turn, at: number, error: unknown): number {
    this.#out.reject({ record: pairs[at], error, origin: originAt(marks, at) });
    silent.push(at);
    return at + 1;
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

  /** The key's last call. If it fails, the key and its value are the dead letter. */
  #timeOut(key: unknown, draft: Draft): unknown {
    const state = this.#state;
    this.#cursor.draft = draft;
    this.#cursor.call = Call.timingOut;
    this.#out.countCall();
    let result: unknown;
    try {
      result = synchronous(this.#fn(key, undefined, this.#cursor, this.#batch.time));
    } catch (error) {
      const record = [key, this.#out.catches ? state.get(draft) : undefined];
      this.#out.reject({ record, error, input: `on the timeout of key ${preview(key)}` });
    } finally {
      this.#cursor.call = Call.none;
    }
    state.remove(draft);
    this.#batch.counters.timeouts++;
    return result;
  }
}
