import { checkFunction } from '../arguments.js';
import type { Pair } from '../pairs.js';
import { checkStateOptions, type StateOptions } from './options.js';
import type { State } from './state.js';

/** Called for each record, and with no value when its key times out. Returning `undefined` emits nothing. */
export type StateFunction<K, V, S, R> = (key: K, value: V | undefined, state: State<S>, time: number) => R;

/** What `mapWithState` is to do: a function from keys `K`, values `V` and state `S` to results `R`, and its options. */
export class StateSpec<K, V, S, R> {
  readonly fn: StateFunction<K, V, S, R | undefined>;
  /** @internal */
  options: StateOptions<unknown, unknown>;

  private constructor(fn: StateFunction<K, V, S, R | undefined>, options: StateOptions<unknown, unknown>) {
    this.fn = fn;
    this.options = options;
  }

  static function<K, V, S, K2, V2>(
    fn: StateFunction<K, V, S, Pair<K2, V2> | undefined>,
    options?: StateOptions<K, S>,
  ): StateSpec<K, V, S, [K2, V2]>;
  static function<K, V, S, R>(
    fn: StateFunction<K, V, S, R>,
    options?: StateOptions<K, S>,
    // biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` gives void
  ): StateSpec<K, V, S, Exclude<R, undefined | void>>;
  static function(
    fn: StateFunction<unknown, unknown, unknown, unknown>,
    options?: StateOptions<unknown, unknown>,
  ): StateSpec<unknown, unknown, unknown, unknown> {
    checkFunction('StateSpec.function', fn);
    return new StateSpec(fn, checkStateOptions('StateSpec.function()', options));
  }

  /** What the state is stored under. */
  name(name: string): this {
    return this.#with({ name });
  }

  /** A key times out in the first batch that comes more than `ms` after its last record. */
  timeout(ms: number): this {
    return this.#with({ timeout: ms });
  }

  /** The keys to begin with. They are used once, when the state is new. */
  initialState(pairs: Iterable<Pair<K, S>>): this {
    return this.#with({ initialState: pairs });
  }

  #with(options: StateOptions<K, S>): this {
    this.options = { ...this.options, ...checkStateOptions('StateSpec', options) };
    return this;
  }
}
