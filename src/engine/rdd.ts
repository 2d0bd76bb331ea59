import { checkArgument, countSchema } from '../base/options.js';
import { handled, MillpondError } from '../errors.js';
import { checkFunction } from './arguments.js';
import * as operators from './operators.js';
import type { KeyOf, Pair, ValueOf } from './pairs.js';
import { type Records, transformed } from './records.js';
import { synchronous } from './step-errors.js';

/** The callback that an RDD was handed to. */
export interface Scope {
  readonly step: string;
  isOpen: boolean;
  /** Work that the batch waits for, even if the callback does not. */
  readonly pending: Promise<unknown>[];
}

/** One batch of a stream. It can be read any number of times, but only until its callback ends. */
export class RDD<T> implements Iterable<T>, AsyncIterable<T> {
  readonly #records: Records<T>;
  readonly #scope: Scope;

  /** @internal */
  constructor(records: Records<T>, scope: Scope) {
    this.#records = records;
    this.#scope = scope;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (const chunk of this.#chunks()) yield* chunk;
  }

  /** Streams the records, which suits a large state. */
  async *[Symbol.asyncIterator](): AsyncIterator<T> {
    this.#checkOpen();
    for await (const chunk of this.#records.chunksAsync()) {
      this.#checkOpen();
      // Not `yield*`, which would await each record.
      for (const record of chunk) yield record;
    }
  }

  /** The records as a new array. */
  collect(): T[] {
    return this.#take(Number.POSITIVE_INFINITY);
  }

  count(): number {
    this.#checkOpen();
    let count = this.#records.count;
    if (count !== undefined) return count;
    count = 0;
    for (const chunk of this.#chunks()) count += chunk.length;
    return count;
  }

  isEmpty(): boolean {
    return this.#take(1).length === 0;
  }

  /** The first `count` records. */
  take(count: number): T[] {
    return this.#take(checkArgument('The argument of take()', countSchema, count));
  }

  /** The first record, or `undefined`. */
  first(): T | undefined {
    return this.#take(1)[0];
  }

  /** The records combined from left to right, or `undefined` if there are none. */
  reduce(fn: (a: T, b: T) => T): T | undefined {
    checkFunction('reduce', fn);
    let total: [T] | undefined;
    for (const record of this) total = [total ? synchronous(fn(total[0], record)) : record];
    return total?.[0];
  }

  /** Calls `fn` on each record in turn. If it returns promises, each is awaited, and the batch waits for the last. */
  foreach(fn: (record: T) => PromiseLike<unknown>): Promise<void>;
  foreach(fn: (record: T) => unknown): void;
  foreach(fn: (record: T) => unknown): void | Promise<void> {
    return this.#each(this[Symbol.iterator](), checkFunction('foreach', fn) as typeof fn);
  }

  /** Calls `fn` on each partition's records, as `foreach` does on each record. A batch is one partition. */
  foreachPartition(fn: (records: T[]) => PromiseLike<unknown>): Promise<void>;
  foreachPartition(fn: (records: T[]) => unknown): void;
  foreachPartition(fn: (records: T[]) => unknown): void | Promise<void> {
    return this.#each([this.collect()].values(), checkFunction('foreachPartition', fn) as typeof fn);
  }

  map<K, V>(fn: (record: T) => Pair<K, V>): RDD<[K, V]>;
  map<U>(fn: (record: T) => U): RDD<U>;
  map(fn: (record: T) => unknown): RDD<unknown> {
    return this.#through('map', operators.map, fn);
  }

  flatMap<K, V>(fn: (record: T) => Iterable<Pair<K, V>>): RDD<[K, V]>;
  flatMap<U>(fn: (record: T) => Iterable<U>): RDD<U>;
  flatMap(fn: (record: T) => Iterable<unknown>): RDD<unknown> {
    return this.#through('flatMap', operators.flatMap, fn);
  }

  filter<U extends T>(fn: (record: T) => record is U): RDD<U>;
  filter(fn: (record: T) => unknown): RDD<T>;
  filter(fn: (record: T) => unknown): RDD<unknown> {
    return this.#through('filter', operators.filter, fn);
  }

  reduceByKey(this: RDD<Pair>, fn: (a: ValueOf<T>, b: ValueOf<T>) => ValueOf<T>): RDD<[KeyOf<T>, ValueOf<T>]> {
    return this.#through('reduceByKey', operators.reduceByKey, fn);
  }

  #through<U>(method: string, create: (fn: operators.UserFunction) => operators.Operator, fn: unknown): RDD<U> {
    this.#checkOpen();
    const operator = create(checkFunction(method, fn));
    return new RDD(transformed(this.#records, operator, `${method} in ${this.#scope.step}`) as Records<U>, this.#scope);
  }

  #take(count: number): T[] {
    const taken: T[] = [];
    for (const chunk of this.#chunks()) {
      for (let at = 0; at < chunk.length && taken.length < count; at++) taken.push(chunk[at]!);
      if (taken.length >= count) break;
    }
    return taken;
  }

  /** Synchronous until `fn` first returns a promise. */
  #each<Item>(items: Iterator<Item>, fn: (item: Item) => unknown): void | Promise<void> {
    for (let step = items.next(); !step.done; step = items.next()) {
      const result = fn(step.value);
      if (typeof (result as PromiseLike<unknown> | undefined)?.then !== 'function') continue;
      const rest = (async () => {
        await result;
        for (let later = items.next(); !later.done; later = items.next()) await fn(later.value);
      })();
      this.#scope.pending.push(handled(rest));
      return rest;
    }
  }

  *#chunks(): Generator<readonly T[]> {
    this.#checkOpen();
    for (const chunk of this.#records.chunks()) {
      yield chunk;
      this.#checkOpen();
    }
  }

  #checkOpen(): void {
    if (this.#scope.isOpen) return;
    throw new MillpondError(
      'INVALID_CALL',
      `An RDD was used after the callback of ${this.#scope.step} had ended. Await the work inside the callback, or keep rdd.collect() instead.`,
    );
  }
}
