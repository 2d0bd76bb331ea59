/** The kinds of state that `transformWithState` keeps for each key. */
import { checkOptions, durationSchema } from '../../../base/options.js';
import { type FormatOptions, formatOptionsShape } from '../../../state/format.js';

/** One value. An object is saved if it is changed in place, during the call that got it. */
export interface ValueState<V> {
  /** `undefined` if it is not set. */
  get(): V | undefined;
  set(value: V): void;
  clear(): void;
}

/** A list, of which only the items that are used are read, and only those that change are written. */
export interface ListState<V> extends Iterable<V> {
  readonly length: number;
  /** Returns the new length. */
  push(...items: V[]): number;
  /** Removes the first item, and returns it. */
  shift(): V | undefined;
  /** Makes these its items. */
  replace(items: Iterable<V>): void;
  clear(): void;
}

/** A `Map` whose keys are compared by value. Only the entries that are used are read, and only those that change are written. */
export interface MapState<K, V> extends Iterable<[K, V]> {
  readonly size: number;
  get(key: K): V | undefined;
  has(key: K): boolean;
  set(key: K, value: V): this;
  delete(key: K): boolean;
  clear(): void;
  keys(): IterableIterator<K>;
  values(): IterableIterator<V>;
  entries(): IterableIterator<[K, V]>;
  forEach(fn: (value: V, key: K, map: MapState<K, V>) => void): void;
}

/** The options of `valueState`, `listState` and `mapState`. They apply to each item of a list, and each value of a map. */
export interface KeyStateOptions<V> extends FormatOptions<V> {
  /** It is gone once the watermark is more than this many milliseconds past the record or timer that last set it. */
  readonly ttl?: number;
}

export type StateKind = 'valueState' | 'listState' | 'mapState';

/** Declares one state of `transformWithState`, whose functions are given a `Handle` for it. */
export class StateDescriptor<Handle> {
  /** It only carries the type. */
  declare readonly handle?: Handle;
  /** @internal */
  readonly kind: StateKind;
  /** @internal */
  readonly options: KeyStateOptions<unknown>;

  /** @internal */
  constructor(kind: StateKind, options: unknown) {
    this.kind = kind;
    this.options = checkOptions(`${kind}()`, { ttl: durationSchema.optional(), ...formatOptionsShape }, options);
  }
}

/** One value for each key. */
export function valueState<V = unknown>(options?: KeyStateOptions<V>): StateDescriptor<ValueState<V>> {
  return new StateDescriptor('valueState', options);
}

/** A list for each key. */
export function listState<V = unknown>(options?: KeyStateOptions<V>): StateDescriptor<ListState<V>> {
  return new StateDescriptor('listState', options);
}

/** A map for each key. */
export function mapState<K = unknown, V = unknown>(options?: KeyStateOptions<V>): StateDescriptor<MapState<K, V>> {
  return new StateDescriptor('mapState', options);
}
