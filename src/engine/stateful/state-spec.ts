import { checkFunction } from '../arguments.js';
import type { Pair } from '../pairs.js';
import { checkSpecOptions, type StateOptions, type StateSpecOptions, type UntypedOptions } from './options.js';
import type { State } from './state.js';

/** Called for each record, and with no value when its key times out. Returning `undefined` emits nothing. */
export type StateFunction<K, V, S, R> = (key: K, value: V | undefined, state: State<S>, time: number) => R;

/** What `mapWithState` is to do: a function from keys `K`, values `V` and state `S` to results `R`, and its options. */
export class StateSpec<K, V, S, R> {
  readonly fn: StateFunction<K, V, S, R | undefined>;
  /** @internal */
  options: UntypedOptions;

  private constructor(fn: StateFunction<K, V, S, R | undefined>, options: UntypedOptions) {
    this.fn = fn;
    this.options = options;
  }

  static function<K, V, S, K2, V2>(
    fn: StateFunction<K, V, S, Pair<K2, V2> | undefined>,
    options?: StateSpecOptions<K, V, S>,
  ): StateSpec<K, V, S, [K2, V2]>;
  static function<K, V, S, R>(
    fn: StateFunction<K, V, S, R>,
    options?: StateSpecOptions<K, V, S>,
    // biome-ignore lint/suspicious/noConfusingVoidType: a function with no `return` gives void
  ): StateSpec<K, V, S, Exclude<R, undefined | void>>;
  static function(
    fn: StateFunction<unknown, unknown, unknown, unknown>,
    options?: UntypedOptions,
  ): StateSpec<unknown, unknown, unknown, unknown> {
    checkFunction('StateSpec.function', fn);
    return new StateSpec(fn, checkSpecOptions('StateSpec.function()', options));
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
    this.options = { ...this.options, ...checkSpecOptions('StateSpec', options) };
    return this;
  }
}
