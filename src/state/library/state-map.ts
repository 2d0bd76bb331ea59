import { types } from 'node:util';
import { checkOptions, expecting } from '../../base/options.js';
import { kindOf } from '../../codec/kinds.js';
import { keyBytes } from '../committed.js';
import type { FormatOptions } from '../format.js';
import type { Entry, KeyedState } from '../keyed-state.js';
import { eachPage, eachPageSync } from '../table.js';
import type { Expiry } from './expiry.js';
import type { StaleObjects } from './stale-objects.js';

/** The options of `store.state()`. */
export interface StateMapOptions<V> extends FormatOptions<V> {
  /** A key is gone once more than this many milliseconds have passed since it was last written. */
  readonly ttl?: number;
}

/** The options of `set()`. */
export interface SetOptions {
  /** The key is gone from this time on, in epoch milliseconds. Later writes keep it, unless they give another, or `null`. */
  readonly expiresAt?: number | Date | null;
}

/** The options of `entries()`, `keys()` and `values()`. */
export interface ScanOptions {
  /** Only the string keys that start with this string, or the array keys that start with these items. */
  readonly prefix?: string | readonly unknown[];
}

/** @internal What a map needs of its store. */
export interface MapHost {
  readonly isReadOnly: boolean;
  readonly staleObjects: StaleObjects;
  /** Whether uncommitted changes hold more memory than they should. */
  isCrowded(): boolean;
  /** Throws if the map may not be used, or not be changed. */
  check(toChange: boolean): void;
}

const prefixSchema = expecting<ScanOptions['prefix']>(
  'a string or an array',
  (value) => typeof value === 'string' || Array.isArray(value),
);

const setShape = {
  expiresAt: expecting<SetOptions['expiresAt']>(
    'a time in epoch milliseconds, a Date or null',
    (value) => value === null || Number.isFinite(types.isDate(value) ? value.getTime() : value),
  ).optional(),
};

/** A `Map` whose changes become durable with the store's next commit. Keys are compared by value. */
export class StateMap<K, V> implements AsyncIterable<[K, V]> {
  /** The name that it is stored under. */
  readonly name: string;
  readonly #state: KeyedState;
  readonly #host: MapHost;
  readonly #expiry: Expiry;

  /** @internal */
  constructor(state: KeyedState, host: MapHost, expiry: Expiry) {
    this.name = state.name;
    this.#state = state;
    this.#host = host;
    this.#expiry = expiry;
  }

  /** The number of keys, uncommitted ones included. */
  get size(): number {
    this.#host.check(false);
    this.#expiry.sweep();
    return this.#state.size;
  }

  /** An object that you get is saved if you change it in place, before its transaction or the next commit ends. */
  get(key: K): V | undefined {
    return this.#read(key, true)?.[1] as V | undefined;
  }

  /** Whether the key is there, even with `undefined` as its value. */
  has(key: K): boolean {
    return this.#read(key, false) !== undefined;
  }

  /** The value is encoded and checked when it is committed. */
  set(key: K, value: V, options?: SetOptions): this {
    this.#host.check(true);
    // A third argument of another kind was ignored before there were options, as from `forEach`.
    const expiresAt = isOptions(options) ? checkOptions('set()', setShape, options).expiresAt : undefined;
    this.#expiry.write(this.#state.open(key), value, expiresAt && Number(expiresAt));
    this.#host.staleObjects.written(this.#state, key, value);
    return this;
  }

  /** Removes the key, and tells whether it was there. */
  delete(key: K): boolean {
    this.#host.check(true);
    const draft = this.#state.openExisting(key);
    if (draft === undefined || this.#expiry.expire(draft) || !this.#state.exists(draft)) return false;
    this.#host.staleObjects.written(this.#state, key);
    this.#state.remove(draft);
    return true;
  }

  /** Removes every key. */
  clear(): void {
    this.#host.check(true);
    for (const page of eachPageSync(this.#state.keys()))
      for (const [key] of page) this.#state.remove(this.#state.open(key));
  }

  /** Streams the entries, uncommitted ones included, in no set order. The map may be changed and committed meanwhile. */
  entries(options?: ScanOptions): AsyncIterableIterator<[K, V]> {
    return this.#scan(options, true, (entry) => entry as [K, V]);
  }

  /** As `entries`, without reading the values. */
  keys(options?: ScanOptions): AsyncIterableIterator<K> {
    return this.#scan(options, false, ([key]) => key as K);
  }

  /** As `entries`, without the keys. */
  values(options?: ScanOptions): AsyncIterableIterator<V> {
    return this.#scan(options, true, ([, value]) => value as V);
  }

  [Symbol.asyncIterator](): AsyncIterator<[K, V]> {
    return this.entries();
  }

  /** A draft stays only for an object, which may be changed, or for a key that has just expired. */
  #read(key: unknown, withValue: boolean): Entry | undefined {
    this.#host.check(false);
    const state = this.#state;
    const fresh = state.nextDraft;
    const draft = state.openExisting(key);
    if (draft === undefined || this.#expiry.expire(draft) || !state.exists(draft)) return undefined;
    const value = withValue ? state.get(draft) : undefined;
    if (typeof value === 'object' && value !== null && !this.#host.isReadOnly)
      this.#host.staleObjects.shared(state, key, value);
    else if (draft === fresh) state.close(draft, true);
    return [key, value];
  }

  async *#scan<T>(options: ScanOptions | undefined, withValues: boolean, pick: (entry: Entry) => T): AsyncGenerator<T> {
    this.#host.check(false);
    const state = this.#state;
    const { prefix } = checkOptions('a scan', { prefix: prefixSchema.optional() }, options);
    for await (const page of eachPage(
      state.keys({ prefix: prefix === undefined ? undefined : keyBytes(prefix, 'prefix') }),
    )) {
      await state.readAhead(() => page.map(([key]) => key));
      const isCrowded = this.#host.isCrowded();
      for (const [key] of page) {
        const { draftsEnded, nextDraft } = state;
        const entry = this.#read(key, withValues);
        if (!entry) continue;
        const isTracked = state.nextDraft > nextDraft;
        yield pick(entry);
        // A state larger than memory cannot have all its objects watched, so each then is only during its turn.
        if (isCrowded && isTracked && draftsEnded === state.draftsEnded) state.close(nextDraft, false);
      }
      this.#host.check(false);
    }
  }
}

function isOptions(value: unknown): boolean {
  return typeof value === 'object' && value !== null && kindOf(value) === 'Object';
}
