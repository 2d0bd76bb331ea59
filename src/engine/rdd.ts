import { checkArgument, countSchema, expecting, flagSchema } from '../base/options.js';
import { copyRecord } from '../codec/copy-record.js';
import { handled, MillpondError } from '../errors.js';
import { checkCombiners, checkFunction, checkPartitions } from './arguments.js';
import type { Joined, KeyOf, Pair, ValueOf } from './pairs.js';
import { concatenated, heldRecords, type Records, transformed } from './records.js';
import * as operators from './stateless/operators.js';
import * as pairs from './stateless/pair-operators.js';
import type { Upstream } from './step.js';
import { asPair, synchronous } from './step-errors.js';
import { NEEDS_WHOLE_BATCH, Unshareable } from './task.js';

/** The callback that an RDD was handed to. */
export interface Scope {
  readonly step: string;
  isOpen: boolean;
  /** Set in a task's `transform`, whose result must be what the whole batch would have given for this part. */
  readonly isPartial?: boolean;
  /** Work that the batch waits for, even if the callback does not. */
  readonly pending?: Promise<unknown>[];
  /** @internal */
  readonly upstream?: () => Upstream[];
}

/** Fixed data belongs to no callback. */
const FIXED: Scope = { step: 'parallelize', isOpen: true };

/** What gives the same on the parts of a batch as on the whole. A join does only with fixed data on its other side. */
const PARTWISE = {
  alone: [
    'map',
    'flatMap',
    'filter',
    'mapPartitions',
    'glom',
    'repartition',
    'keys',
    'values',
    'mapValues',
    'flatMapValues',
  ],
  onTheLeft: ['join', 'leftOuterJoin', 'subtractByKey'],
  onTheRight: ['join', 'rightOuterJoin'],
};

const rddSchema = expecting<RDD<unknown>>('an RDD, such as ssc.parallelize(array)', (value) => value instanceof RDD);

/** One batch of a stream. It can be read any number of times, but only until its callback ends. */
export class RDD<T> implements Iterable<T>, AsyncIterable<T> {
  #records: Records<T>;
  readonly #scope: Scope;

  /** @internal */
  constructor(records: Records<T>, scope: Scope) {
    this.#records = records;
    this.#scope = scope;
  }

  /** @internal */
  get records(): Records<T> {
    this.#checkOpen();
    return this.#records;
  }

  /** @internal */
  get upstream(): Upstream[] {
    this.#checkOpen();
    return this.#scope.upstream?.() ?? [];
  }

  /** @internal */
  asResultOf(scope: Scope): Records<T> {
    if (!scope.isPartial || this.#scope !== FIXED || this.isEmpty()) return this.records;
    throw new Unshareable(
      `The fixed data that ${scope.step} returns`,
      'every task would emit it',
      'Join the batch with it',
    );
  }

  *[Symbol.iterator](): Iterator<T> {
    checkWhole(this.#scope, 'A loop over the RDD');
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
    checkWhole(this.#scope, 'collect()');
    return this.#take(Number.POSITIVE_INFINITY);
  }

  count(): number {
    checkWhole(this.#scope, 'count()');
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
    checkWhole(this.#scope, 'take()');
    return this.#take(checkArgument('The argument of take()', countSchema, count));
  }

  /** The first record, or `undefined`. */
  first(): T | undefined {
    checkWhole(this.#scope, 'first()');
    return this.#take(1)[0];
  }

  /** The records combined from left to right, or `undefined` if there are none. */
  reduce(fn: (a: T, b: T) => T): T | undefined {
    checkFunction('reduce', fn);
    checkWhole(this.#scope, 'reduce()');
    let total: [T] | undefined;
    for (const record of this) {
      const own = copyRecord(record);
      total = [total ? synchronous(fn(total[0], own)) : own];
    }
    return total?.[0];
  }

  /** How often each record occurs. */
  countByValue(): Map<T, number> {
    return new Map(this.#through<[T, number]>('countByValue', pairs.countByValue));
  }

  getNumPartitions(): number {
    let count = 1;
    for (const chunk of this.#chunks()) if (chunk === operators.NEXT_PARTITION) count++;
    return count;
  }

  /** Calls `fn` on each record in turn. If it returns promises, each is awaited, and the batch waits for the last. */
  foreach(fn: (record: T) => PromiseLike<unknown>): Promise<void>;
  foreach(fn: (record: T) => unknown): void;
  foreach(fn: (record: T) => unknown): void | Promise<void> {
    return this.#each(this[Symbol.iterator](), checkFunction('foreach', fn) as typeof fn);
  }

  /** Calls `fn` on each partition's records, as `foreach` does on each record. */
  foreachPartition(fn: (records: T[]) => PromiseLike<unknown>): Promise<void>;
  foreachPartition(fn: (records: T[]) => unknown): void;
  foreachPartition(fn: (records: T[]) => unknown): void | Promise<void> {
    return this.#each(this.glom()[Symbol.iterator](), checkFunction('foreachPartition', fn) as typeof fn);
  }

  map<K, V>(fn: (record: T) => Pair<K, V>): RDD<[K, V]>;
  map<U>(fn: (record: T) => U): RDD<U>;
  map(fn: (record: T) => unknown): RDD<unknown> {
    return this.#with('map', operators.map, fn);
  }

  flatMap<K, V>(fn: (record: T) => Iterable<Pair<K, V>>): RDD<[K, V]>;
  flatMap<U>(fn: (record: T) => Iterable<U>): RDD<U>;
  flatMap(fn: (record: T) => Iterable<unknown>): RDD<unknown> {
    return this.#with('flatMap', operators.flatMap, fn);
  }

  filter<U extends T>(fn: (record: T) => record is U): RDD<U>;
  filter(fn: (record: T) => unknown): RDD<T>;
  filter(fn: (record: T) => unknown): RDD<unknown> {
    return this.#with('filter', operators.filter, fn);
  }

  mapPartitions<K, V>(fn: (records: T[]) => Iterable<Pair<K, V>>): RDD<[K, V]>;
  mapPartitions<U>(fn: (records: T[]) => Iterable<U>): RDD<U>;
  mapPartitions(fn: (records: T[]) => Iterable<unknown>): RDD<unknown> {
    return this.#with('mapPartitions', operators.mapPartitions, fn);
  }

  glom(): RDD<T[]> {
    return this.#through('glom', operators.glom);
  }

  repartition(count: number): RDD<T> {
    return this.#through('repartition', operators.repartition(checkPartitions('repartition', count)));
  }

  union<U = T>(other: RDD<U>): RDD<T | U> {
    const scope = this.#scopeWith('union', other);
    if (this.#scope !== other.#scope) checkWhole(scope, 'union() with fixed data');
    return new RDD(concatenated<T | U>(this.records, other.records), scope);
  }

  /** The first of each set of equal records. */
  distinct(): RDD<T> {
    return this.#through('distinct', pairs.distinct);
  }

  /** In the order of `<` on what `fn` returns. Equal ones keep their order. */
  sortBy(fn: (record: T) => unknown, ascending = true): RDD<T> {
    checkArgument('The order of a sort', flagSchema, ascending);
    return this.#with('sortBy', (keyOf) => operators.sortBy(keyOf, ascending), fn);
  }

  sortByKey(this: RDD<Pair>, ascending = true): RDD<[KeyOf<T>, ValueOf<T>]> {
    return this.sortBy((record) => asPair(record)[0], ascending) as RDD<[KeyOf<T>, ValueOf<T>]>;
  }

  keys(this: RDD<Pair>): RDD<KeyOf<T>> {
    return this.#through('keys', pairs.keys);
  }

  values(this: RDD<Pair>): RDD<ValueOf<T>> {
    return this.#through('values', pairs.values);
  }

  mapValues<U>(this: RDD<Pair>, fn: (value: ValueOf<T>) => U): RDD<[KeyOf<T>, U]> {
    return this.#with('mapValues', pairs.mapValues, fn);
  }

  flatMapValues<U>(this: RDD<Pair>, fn: (value: ValueOf<T>) => Iterable<U>): RDD<[KeyOf<T>, U]> {
    return this.#with('flatMapValues', pairs.flatMapValues, fn);
  }

  groupByKey(this: RDD<Pair>): RDD<[KeyOf<T>, ValueOf<T>[]]> {
    return this.#through('groupByKey', pairs.groupByKey);
  }

  reduceByKey(this: RDD<Pair>, fn: (a: ValueOf<T>, b: ValueOf<T>) => ValueOf<T>): RDD<[KeyOf<T>, ValueOf<T>]> {
    return this.#adopting('reduceByKey', pairs.reduceByKey(checkFunction('reduceByKey', fn)));
  }

  combineByKey<C>(
    this: RDD<Pair>,
    create: (value: ValueOf<T>) => C,
    mergeValue: (combined: C, value: ValueOf<T>) => C,
    _mergeCombiners?: (a: C, b: C) => C,
  ): RDD<[KeyOf<T>, C]> {
    return this.#adopting('combineByKey', pairs.combineByKey(...checkCombiners(create, mergeValue)));
  }

  cogroup<W>(this: RDD<Pair>, other: RDD<Pair<KeyOf<T>, W>>): RDD<Joined<T, ValueOf<T>[], W[]>> {
    return this.#join('cogroup', pairs.cogroup, other);
  }

  join<W>(this: RDD<Pair>, other: RDD<Pair<KeyOf<T>, W>>): RDD<Joined<T, ValueOf<T>, W>> {
    return this.#join('join', pairs.join, other);
  }

  leftOuterJoin<W>(this: RDD<Pair>, other: RDD<Pair<KeyOf<T>, W>>): RDD<Joined<T, ValueOf<T>, W | undefined>> {
    return this.#join('leftOuterJoin', pairs.leftOuterJoin, other);
  }

  rightOuterJoin<W>(this: RDD<Pair>, other: RDD<Pair<KeyOf<T>, W>>): RDD<Joined<T, ValueOf<T> | undefined, W>> {
    return this.#join('rightOuterJoin', pairs.rightOuterJoin, other);
  }

  fullOuterJoin<W>(
    this: RDD<Pair>,
    other: RDD<Pair<KeyOf<T>, W>>,
  ): RDD<Joined<T, ValueOf<T> | undefined, W | undefined>> {
    return this.#join('fullOuterJoin', pairs.fullOuterJoin, other);
  }

  /** The pairs whose key is not in `other`. */
  subtractByKey(this: RDD<Pair>, other: RDD<Pair<KeyOf<T>>>): RDD<[KeyOf<T>, ValueOf<T>]> {
    return this.#join('subtractByKey', pairs.subtractByKey, other);
  }

  /** Computes the records now and keeps them, so that reading them again runs no function. */
  cache(): this {
    this.#records = heldRecords([...this.#chunks()]);
    return this;
  }

  persist(): this {
    return this.cache();
  }

  /** Does nothing: the records go when the RDD does. */
  unpersist(): this {
    return this;
  }

  #with<U>(method: string, create: (fn: operators.UserFunction) => operators.Operator, fn: unknown): RDD<U> {
    return this.#through(method, create(checkFunction(method, fn)));
  }

  #through<U>(method: string, operator: operators.Operator): RDD<U> {
    if (!PARTWISE.alone.includes(method)) checkWhole(this.#scope, `${method}()`);
    return this.#derive(method, operator, this.#scope);
  }

  /** An RDD can be read again, so a function that may keep its values gets copies. */
  #adopting<U>(method: string, operator: operators.Operator): RDD<U> {
    return this.#through(method, operators.chain(operators.copying('values'), operator));
  }

  #derive<U>(method: string, operator: operators.Operator, scope: Scope): RDD<U> {
    return new RDD(transformed(this.records, operator, `${method} in ${scope.step}`) as Records<U>, scope);
  }

  #join<U>(method: string, join: pairs.Join, other: RDD<Pair>): RDD<U> {
    const scope = this.#scopeWith(method, other);
    const partwise = other.#scope === FIXED ? PARTWISE.onTheLeft : this.#scope === FIXED ? PARTWISE.onTheRight : [];
    if (!partwise.includes(method)) checkWhole(scope, `${method}()`);
    return this.#derive(method, join(other.records), scope);
  }

  /** What is made of two RDDs lasts as long as both do. */
  #scopeWith(method: string, other: unknown): Scope {
    const checked = checkArgument(`The argument of ${method}()`, rddSchema, other);
    return this.#scope === FIXED ? checked.#scope : this.#scope;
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
      this.#scope.pending?.push(handled(rest));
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

function checkWhole({ isPartial, step }: Scope, what: string): void {
  if (!isPartial) return;
  const advice = "Use the stream's own keyed operators, or do it for each task in foreachRDD";
  throw new Unshareable(`${what} in ${step}`, NEEDS_WHOLE_BATCH, advice);
}

export function fixedRDD<T>(records: Iterable<T>, partitions: number): RDD<T> {
  const schema = expecting(
    'an array, a Set or a Map',
    (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
  );
  checkArgument('The first argument of parallelize()', schema, records);
  return new RDD(heldRecords([[...records]]), FIXED).repartition(checkPartitions('parallelize', partitions)).cache();
}
