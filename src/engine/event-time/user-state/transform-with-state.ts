import { checkOptions, expecting, functionSchema, nameSchema } from '../../../base/options.js';
import { counted, preview } from '../../../base/text.js';
import { copyRecord } from '../../../codec/copy-record.js';
import { MillpondError } from '../../../errors.js';
import type { Draft } from '../../../state/drafts.js';
import { Part, type Path } from '../../../state/timed/layout.js';
import { Fatal, synchronous } from '../../step-errors.js';
import { type KeyedInput, type Logic, TimedStep } from '../timed-step.js';
import { asTime } from '../times.js';
import type { Turn } from '../turn.js';
import { StateDescriptor } from './descriptors.js';
import { Call, type Handle, handleOf } from './handles.js';
import { upgradeStates } from './upgrade.js';

/** How many timers that are due at once may be set by timers in one batch: for one key, and for all. */
const CHAINED_TIMERS_MAX = { key: 1_000_000, all: 10_000_000 };

/** A key's timers. It has at most one for each time. */
export interface Timers {
  /** `onTimer` is called once the watermark reaches this time. */
  set(time: number | Date): void;
  /** It does nothing if there is no such timer. */
  delete(time: number | Date): void;
}

/** The states that `transformWithState` declares, by name. */
export type StateDescriptors = Readonly<Record<string, StateDescriptor<unknown>>>;

/** What `onRecord` and `onTimer` are given. `state` and `timers` are valid only during the call. */
export interface KeyContext<K, S extends StateDescriptors> {
  readonly key: K;
  /** The record's, or the timer's. */
  readonly time: number;
  /** For a record, as it was before the batch. For a timer, as it is after. `-Infinity` until there is one. */
  readonly watermark: number;
  readonly state: { readonly [Name in keyof S]: NonNullable<S[Name]['handle']> };
  readonly timers: Timers;
}

/** What those two return: nothing, or any number of results. */
// biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` gives void
export type Results<R> = (Iterable<R> & object) | undefined | void;

/** The argument of `transformWithState`. */
export interface TransformWithStateOptions<K, T, S extends StateDescriptors, R, TimerResult = R> {
  /** What the states and timers are stored under. Name it in any job that will change. */
  readonly name?: string;
  /** Such as `{ due: valueState<number>(), items: listState<string>() }`. */
  readonly state?: S;
  onRecord(record: T, context: KeyContext<K, S>): Results<R>;
  onTimer?(context: KeyContext<K, S>): Results<TimerResult>;
}

type Functions = TransformWithStateOptions<unknown, unknown, StateDescriptors, unknown>;

const optionsShape = {
  state: expecting<StateDescriptors>(
    'an object of states, such as { count: valueState() }',
    (value) =>
      typeof value === 'object' &&
      value !== null &&
      !Array.isArray(value) &&
      Object.values(value).every((each) => each instanceof StateDescriptor),
  ).default({}),
  onRecord: functionSchema,
  onTimer: functionSchema.optional(),
  name: nameSchema.optional(),
};

export function transformWithStateStep(input: KeyedInput, options: unknown): TimedStep {
  const { state, name, ...functions } = checkOptions('transformWithState()', optionsShape, options);
  const descriptors = new Map(Object.entries(state));
  return new TimedStep({
    operator: 'transformWithState',
    name,
    inputs: [input],
    adopts: 'records',
    shape: 'transformWithState()',
    functions: Object.values(functions),
    holds: 'timer',
    adopt: (host, before) => upgradeStates(host, descriptors, before as undefined),
    begin: (turn) => new Transforming(turn, functions as Functions, descriptors),
  });
}

class Transforming implements Logic {
  readonly #turn: Turn;
  readonly #functions: Functions;
  readonly #call: Call;
  readonly #handles: Record<string, Handle>;
  readonly #timers: Timers = { set: (time) => this.#setTimer(time), delete: (time) => this.#deleteTimer(time) };
  /** Once timers fire: how many that are due at once they have set, by key. */
  #chained: Map<string, number> | undefined;
  #allChained = 0;

  constructor(turn: Turn, functions: Functions, descriptors: ReadonlyMap<string, StateDescriptor<unknown>>) {
    this.#turn = turn;
    this.#functions = functions;
    this.#call = new Call(turn.rows);
    this.#handles = Object.fromEntries(
      [...descriptors].map(([name, each]) => [name, handleOf(this.#call, name, each)]),
    );
  }

  take(record: unknown, time: number): void {
    this.#run(time, (context) => this.#functions.onRecord(record, context));
  }

  fall(draft: Draft, path: Path): void {
    if (path[0] !== Part.timer) {
      this.#handles[path[0] as string]!.expire(path);
      return;
    }
    this.#chained ??= new Map();
    this.#turn.rows.state.remove(draft);
    this.#turn.open--;
    const time = path[1] as number;
    this.#turn.attempt({ time }, () => this.#run(time, (context) => this.#functions.onTimer?.(context)));
  }

  /** A `ttl` holds no result back, so a flush does not wait for one. */
  flushedAt(_draft: Draft, [part, time]: Path): number | undefined {
    return part === Part.timer ? (time as number) : undefined;
  }

  #run(time: number, fn: (context: KeyContext<unknown, StateDescriptors>) => unknown): void {
    const turn = this.#turn;
    const call = this.#call;
    call.time = time;
    try {
      const results = synchronous(
        fn({ key: turn.rows.key, time, watermark: turn.watermark, state: this.#handles, timers: this.#timers }),
      );
      if (results !== undefined) for (const result of asResults(results)) turn.emit(this.#detached(result), time);
    } finally {
      call.time = undefined;
      if (call.shared.size > 0) call.shared.clear();
    }
  }

  /** A result that holds no part of the key's state, which a later call may change. */
  #detached(result: unknown): unknown {
    const { rows, shared } = this.#call;
    if (shared.size === 0) return result;
    let hasInstance = false;
    const copy = copyRecord(result, () => {
      hasInstance = true;
    });
    // Only its codec can copy an instance, so the result keeps that one, and the state gets another.
    for (const [draft, format] of hasInstance ? shared : []) {
      if (format.options.codec && rows.state.exists(draft))
        rows.set(draft, format.copy(rows.get(draft, format)), format);
    }
    return copy;
  }

  #setTimer(given: unknown): void {
    const { rows, watermark } = this.#turn;
    const time = this.#timeOf('set', given);
    if (!this.#functions.onTimer)
      throw new MillpondError('INVALID_JOB', 'It set a timer, and has no onTimer to call. Add one.');
    const draft = rows.open(Part.timer, time);
    if (rows.state.exists(draft)) return;
    rows.set(draft, undefined);
    rows.setDeadline(draft, time);
    this.#turn.open++;
    if (this.#chained && time <= watermark) this.#countChained(this.#chained);
  }

  #deleteTimer(given: unknown): void {
    const { rows } = this.#turn;
    const draft = rows.find(Part.timer, this.#timeOf('delete', given));
    if (draft === undefined) return;
    rows.state.remove(draft);
    this.#turn.open--;
  }

  #timeOf(method: string, given: unknown): number {
    this.#call.check();
    const time = asTime(given);
    if (time !== undefined) return time;
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `timers.${method}() takes epoch milliseconds or a valid Date, and was given ${preview(given)}.`,
    );
  }

  #countChained(chained: Map<string, number>): void {
    const id = this.#turn.rows.idOf();
    const count = (chained.get(id) ?? 0) + 1;
    chained.set(id, count);
    if (count <= CHAINED_TIMERS_MAX.key && ++this.#allChained <= CHAINED_TIMERS_MAX.all) return;
    throw new Fatal(
      'LIMIT_EXCEEDED',
      `Timers set timers without end: in this batch, onTimer has set ${counted(count > CHAINED_TIMERS_MAX.key ? count : this.#allChained, 'timer')} that were due at once. Set the next one after the context's watermark, or stop at some point.`,
    );
  }
}

function asResults(results: unknown): Iterable<unknown> {
  if (typeof results === 'object' && results !== null && Symbol.iterator in results)
    return results as Iterable<unknown>;
  const isAsync = typeof results === 'object' && results !== null && Symbol.asyncIterator in results;
  throw new MillpondError(
    'INVALID_JOB',
    isAsync
      ? 'Its function is an async generator, and must be synchronous. Do asynchronous work in mapAsync, before keyBy.'
      : `Its function returned ${preview(results)}. Return an array of results, such as [result], or yield them, or return nothing.`,
  );
}
