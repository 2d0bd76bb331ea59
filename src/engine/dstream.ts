import { checkArgument, checkOptions, countSchema, expecting } from '../base/options.js';
import { MillpondError } from '../errors.js';
import { checkCombiners, checkFunction, checkPartitions } from './arguments.js';
import { type RetryOptions, retryShape } from './calls/attempts.js';
import type { Delivery } from './calls/courier.js';
import { type DeliverOptions, DeliverStep } from './calls/deliver.js';
import { type MapAsyncOptions, mapAsyncStep } from './calls/map-async.js';
import { KeyedStream } from './event-time/keyed-stream.js';
import type { TimedStep } from './event-time/timed-step.js';
import { EventTimeStep, type WithEventTimeOptions } from './event-time/with-event-time.js';
import type { Graph } from './graph.js';
import {
  fileOutputStep,
  type OutputPrefix,
  type SaveAsFilesOptions,
  type SaveCall,
  type SaveOptions,
} from './outputs/file-output.js';
import { type OutputFunction, outputStep, printStep } from './outputs/output-step.js';
import type { Joined, KeyOf, Pair, ValueOf } from './pairs.js';
import type { RDD } from './rdd.js';
import { mapWithStateStep, stateSnapshotsStep } from './stateful/map-with-state.js';
import { checkStateOptions, type StateOptions } from './stateful/options.js';
import { StateSpec } from './stateful/state-spec.js';
import { type UpdateFunction, updateStateByKeyStep } from './stateful/update-state-by-key.js';
import * as operators from './stateless/operators.js';
import * as pairs from './stateless/pair-operators.js';
import { joinStep, operatorStep, transformStep, unionStep } from './stateless/steps.js';
import type { Step } from './step.js';
import type {
  KeyedWindowOptions,
  ReduceWindowOptions,
  WindowCodec,
  WindowOptions,
} from './windows/window-operators.js';
import * as windows from './windows/window-operators.js';

const specSchema = expecting<StateSpec<unknown, unknown, unknown, unknown>>(
  'a StateSpec, from StateSpec.function(fn)',
  (value) => value instanceof StateSpec,
);

const streamSchema = expecting<DStream<unknown>>('a stream', (value) => value instanceof DStream);

/** A stream of records, cut into batches. Its methods add steps to the job; nothing runs until `start()`. */
export class DStream<T> {
  /** @internal */
  readonly graph: Graph;
  /** @internal */
  readonly step: Step;

  /** @internal */
  constructor(graph: Graph, step: Step) {
    this.graph = graph;
    this.step = graph.add(step);
  }

  /** Milliseconds between the stream's batches: the batch interval, or the slide of the window that it follows. */
  get slideDuration(): number {
    return this.graph.slideOf(this.step) ?? this.graph.batchInterval;
  }

  /** One result for each record. */
  map<K, V>(fn: (record: T) => Pair<K, V>): DStream<[K, V]>;
  map<U>(fn: (record: T) => U): DStream<U>;
  map(fn: (record: T) => unknown): DStream<unknown> {
    return this.#with('map', operators.map, fn);
  }

  /** Any number of results for each record. */
  flatMap<K, V>(fn: (record: T) => Iterable<Pair<K, V>>): DStream<[K, V]>;
  flatMap<U>(fn: (record: T) => Iterable<U>): DStream<U>;
  flatMap(fn: (record: T) => Iterable<unknown>): DStream<unknown> {
    return this.#with('flatMap', operators.flatMap, fn);
  }

  /** The records for which `fn` returns a truthy value. */
  filter<U extends T>(fn: (record: T) => record is U): DStream<U>;
  filter(fn: (record: T) => unknown): DStream<T>;
  filter(fn: (record: T) => unknown): DStream<unknown> {
    return this.#with('filter', operators.filter, fn);
  }

  /** As `map`, with a function that may be asynchronous. The results keep the records' order. With `timeout` it is also given a signal. */
  mapAsync<K, V>(
    fn: (record: T, signal: AbortSignal) => PromiseLike<Pair<K, V>>,
    options: MapAsyncOptions & { readonly timeout: number },
  ): DStream<[K, V]>;
  mapAsync<U>(
    fn: (record: T, signal: AbortSignal) => U,
    options: MapAsyncOptions & { readonly timeout: number },
  ): DStream<Awaited<U>>;
  mapAsync<K, V>(fn: (record: T) => PromiseLike<Pair<K, V>>, options?: MapAsyncOptions): DStream<[K, V]>;
  mapAsync<U>(fn: (record: T) => U, options?: MapAsyncOptions): DStream<Awaited<U>>;
  mapAsync(fn: unknown, options?: MapAsyncOptions): DStream<unknown> {
    return this.#then(mapAsyncStep(this.step, fn, options));
  }

  /** Any number of results for each partition, empty ones too. A batch is one partition until `repartition`. */
  mapPartitions<K, V>(fn: (records: T[]) => Iterable<Pair<K, V>>): DStream<[K, V]>;
  mapPartitions<U>(fn: (records: T[]) => Iterable<U>): DStream<U>;
  mapPartitions(fn: (records: T[]) => Iterable<unknown>): DStream<unknown> {
    return this.#with('mapPartitions', operators.mapPartitions, fn);
  }

  /** Each partition as one array. */
  glom(): DStream<T[]> {
    return this.#through('glom', operators.glom);
  }

  /** Cuts each batch into `count` even runs. */
  repartition(count: number): DStream<T> {
    return this.#through('repartition', operators.repartition(checkPartitions('repartition', count)));
  }

  /** This stream's records, and then the other's. */
  union<U = T>(other: DStream<U>): DStream<T | U> {
    return this.#then(unionStep([this.step, this.#partner('union', other)]));
  }

  /** The number of records in each batch, 0 too. */
  count(): DStream<number> {
    return this.#through('count', operators.count);
  }

  /** Each batch's records combined from left to right, or nothing if it has none. */
  reduce(fn: (a: T, b: T) => T): DStream<T> {
    return this.#with('reduce', operators.reduce, fn);
  }

  /** Each distinct record of the batch, with how often it occurs. */
  countByValue(): DStream<[T, number]> {
    return this.#through('countByValue', pairs.countByValue);
  }

  /** Each batch through a function from RDD to RDD. */
  transform<U>(fn: (rdd: RDD<T>, time: number) => RDD<U>): DStream<U> {
    return this.#then(transformStep('transform', [this.step], checkFunction('transform', fn)));
  }

  /** As `transform`, with the batches of two streams. */
  transformWith<U, R>(other: DStream<U>, fn: (rdd: RDD<T>, other: RDD<U>, time: number) => RDD<R>): DStream<R> {
    const combine = checkFunction('transformWith', fn, 'second');
    return this.#then(transformStep('transformWith', this.#inStepWith('transformWith', other), combine));
  }

  /** Each pair with a new value. */
  mapValues<U>(this: DStream<Pair>, fn: (value: ValueOf<T>) => U): DStream<[KeyOf<T>, U]> {
    return this.#with('mapValues', pairs.mapValues, fn);
  }

  /** Each pair's key with any number of new values. */
  flatMapValues<U>(this: DStream<Pair>, fn: (value: ValueOf<T>) => Iterable<U>): DStream<[KeyOf<T>, U]> {
    return this.#with('flatMapValues', pairs.flatMapValues, fn);
  }

  /** One pair for each key of the batch, with its values in order of arrival. */
  groupByKey(this: DStream<Pair>): DStream<[KeyOf<T>, ValueOf<T>[]]> {
    return this.#through('groupByKey', pairs.groupByKey);
  }

  /** As `reduceByKey`, to another type. A key's values are combined in one run, so the third function is not needed. */
  combineByKey<C>(
    this: DStream<Pair>,
    create: (value: ValueOf<T>) => C,
    mergeValue: (combined: C, value: ValueOf<T>) => C,
    _mergeCombiners?: (a: C, b: C) => C,
  ): DStream<[KeyOf<T>, C]> {
    return this.#through('combineByKey', pairs.combineByKey(...checkCombiners(create, mergeValue)), create, mergeValue);
  }

  /** One pair for each key of the batch, with its values combined in order of arrival. */
  reduceByKey(this: DStream<Pair>, fn: (a: ValueOf<T>, b: ValueOf<T>) => ValueOf<T>): DStream<[KeyOf<T>, ValueOf<T>]> {
    return this.#with('reduceByKey', pairs.reduceByKey, fn);
  }

  /** Each key of either stream's batch, with its values on each side. */
  cogroup<W>(this: DStream<Pair>, other: DStream<Pair<KeyOf<T>, W>>): DStream<Joined<T, ValueOf<T>[], W[]>> {
    return this.#join('cogroup', pairs.cogroup, other);
  }

  /** Every two values, one from each side, that have the same key in the same batch. */
  join<W>(this: DStream<Pair>, other: DStream<Pair<KeyOf<T>, W>>): DStream<Joined<T, ValueOf<T>, W>> {
    return this.#join('join', pairs.join, other);
  }

  /** As `join`, and also this stream's pairs that have no match. */
  leftOuterJoin<W>(
    this: DStream<Pair>,
    other: DStream<Pair<KeyOf<T>, W>>,
  ): DStream<Joined<T, ValueOf<T>, W | undefined>> {
    return this.#join('leftOuterJoin', pairs.leftOuterJoin, other);
  }

  /** As `join`, and also the other stream's pairs that have no match. */
  rightOuterJoin<W>(
    this: DStream<Pair>,
    other: DStream<Pair<KeyOf<T>, W>>,
  ): DStream<Joined<T, ValueOf<T> | undefined, W>> {
    return this.#join('rightOuterJoin', pairs.rightOuterJoin, other);
  }

  /** As `join`, and also either stream's pairs that have no match. */
  fullOuterJoin<W>(
    this: DStream<Pair>,
    other: DStream<Pair<KeyOf<T>, W>>,
  ): DStream<Joined<T, ValueOf<T> | undefined, W | undefined>> {
    return this.#join('fullOuterJoin', pairs.fullOuterJoin, other);
  }

  /** At every `slide` (by default, every batch), the records of the last `length` milliseconds. */
  window(length: number, slide?: number, options?: WindowOptions & WindowCodec<T>): DStream<T> {
    return this.#then(windows.window(this, length, slide, options));
  }

  /** The number of records in the window, 0 too. */
  countByWindow(length: number, slide?: number, options?: WindowOptions): DStream<number> {
    return this.#then(windows.countByWindow(this, length, slide, options));
  }

  /** Each distinct record in the window, with how often it occurs. */
  countByValueAndWindow(length: number, slide?: number, options?: WindowOptions): DStream<[T, number]> {
    return this.#then(windows.countByValueAndWindow(this, length, slide, options));
  }

  /** The window's records combined, or nothing if it has none. `fn` must be associative. */
  reduceByWindow(fn: (a: T, b: T) => T, length: number, slide?: number, options?: ReduceWindowOptions<T>): DStream<T> {
    return this.#then(windows.reduceByWindow(this, fn, length, slide, options));
  }

  /** One pair for each key in the window, with its values in order of arrival. */
  groupByKeyAndWindow(
    this: DStream<Pair>,
    length: number,
    slide?: number,
    options?: WindowOptions & WindowCodec<ValueOf<T>>,
  ): DStream<[KeyOf<T>, ValueOf<T>[]]> {
    return this.#then(windows.groupByKeyAndWindow(this, length, slide, options));
  }

  /** One pair for each key in the window, with its values combined. `fn` must be associative. */
  reduceByKeyAndWindow(
    this: DStream<Pair>,
    fn: (a: ValueOf<T>, b: ValueOf<T>) => ValueOf<T>,
    length: number,
    slide?: number,
    options?: KeyedWindowOptions<KeyOf<T>, ValueOf<T>>,
  ): DStream<[KeyOf<T>, ValueOf<T>]> {
    return this.#then(windows.reduceByKeyAndWindow(this, fn, length, slide, options));
  }

  /** Calls the spec's function for each record with its key's state, and emits what that returns. A `null` key stops the job. */
  mapWithState<S, R>(
    this: DStream<Pair>,
    spec: StateSpec<NonNullable<KeyOf<T>>, ValueOf<T>, S, R>,
  ): MapWithStateDStream<NonNullable<KeyOf<T>>, S, R> {
    const { fn, options } = checkArgument('The argument of mapWithState()', specSchema, spec);
    return new MapWithStateDStream(this.graph, mapWithStateStep(this.step, fn, options));
  }

  /** Calls `fn` for every key in every batch, and emits the whole state. */
  updateStateByKey<S = ValueOf<T>>(
    this: DStream<Pair>,
    fn: UpdateFunction<KeyOf<T>, ValueOf<T>, S>,
    options?: StateOptions<KeyOf<T>, S>,
  ): DStream<[KeyOf<T>, S]> {
    const update = checkFunction('updateStateByKey', fn) as UpdateFunction<unknown, unknown, unknown>;
    const checked = checkStateOptions('updateStateByKey()', options);
    return new DStream(this.graph, updateStateByKeyStep(this.step, update, checked));
  }

  /** Gives each record a time of its own, in epoch milliseconds or as a `Date`, for the steps of `keyBy` to go by. */
  withEventTime(of: (record: T) => number | Date, options?: WithEventTimeOptions): DStream<T> {
    return this.#then(new EventTimeStep(this.step, of, options));
  }

  /** Gives each record a key, for windows, joins and timers. Keys are compared by value. */
  keyBy<K extends NonNullable<unknown> | readonly []>(fn: (record: T) => K): KeyedStream<K, T> {
    return new KeyedStream({
      stream: this as DStream<unknown>,
      keyOf: checkFunction('keyBy', fn) as (record: unknown) => unknown,
      partner: (method, other) => this.#partner(method, other),
      plain: (step) => this.#then(step),
      withLate: (step) => new DStreamWithLate(this.graph, step),
    });
  }

  /** Does nothing: a stream is computed once a batch, however many steps read it. */
  cache(): this {
    return this;
  }

  /** Does nothing, as `cache`. */
  persist(): this {
    return this;
  }

  /** Does nothing: state is committed with every batch. */
  checkpoint(_interval?: number): this {
    return this;
  }

  /** Prints the first `count` records of each batch. */
  print(count = 10): void {
    this.graph.add(
      printStep(this.step, checkArgument('The argument of print()', countSchema, count), this.graph.environment.print),
    );
  }

  /**
   * Calls `fn` on each batch, empty ones too, and waits for it before the batch commits.
   * After a crash the one unfinished batch comes again, with the same time and input.
   */
  foreachRDD(fn: OutputFunction<T>, options?: RetryOptions): void {
    checkFunction('foreachRDD', fn);
    this.graph.add(outputStep('foreachRDD', this.step, fn, checkOptions('foreachRDD()', retryShape, options)));
  }

  /** Commits each record to a queue, and then calls `fn` on it until that resolves, while the job goes on. */
  deliver(fn: (record: T, delivery: Delivery) => unknown, options?: DeliverOptions): void {
    this.graph.add(new DeliverStep(this.step, fn, options));
  }

  /** Writes each batch once, to the folder `<prefix>-<time>.<suffix>`, with a line for each record. */
  saveAsTextFiles(prefix: OutputPrefix, suffix?: string, options?: SaveOptions): void {
    this.#save({ method: 'saveAsTextFiles', prefix, suffix, options });
  }

  /** As `saveAsTextFiles`, in a form that `readObjectFiles` gives back exactly. */
  saveAsObjectFiles(prefix: OutputPrefix, suffix?: string, options?: SaveOptions): void {
    this.#save({ method: 'saveAsObjectFiles', prefix, suffix, options });
  }

  /** As `saveAsTextFiles`, in JSON Lines or CSV. */
  saveAsFiles(prefix: OutputPrefix, options: SaveAsFilesOptions): void {
    this.#save({ method: 'saveAsFiles', prefix, options });
  }

  #save(call: SaveCall): void {
    this.graph.add(fileOutputStep(call.method, this.step, this.graph.environment.fileOutput(call)));
  }

  #then<U>(step: Step): DStream<U> {
    return new DStream(this.graph, step);
  }

  #through<U>(method: string, operator: operators.Operator, ...traits: unknown[]): DStream<U> {
    return this.#then(operatorStep(method, this.step, operator, traits));
  }

  #with<U>(method: string, create: (fn: operators.UserFunction) => operators.Operator, fn: unknown): DStream<U> {
    return this.#through(method, create(checkFunction(method, fn)), fn);
  }

  #join<U>(method: string, join: pairs.Join, other: unknown): DStream<U> {
    return this.#then(joinStep(method, this.#inStepWith(method, other), join));
  }

  /** The step of a stream that this one may be combined with. */
  #partner(method: string, stream: unknown): Step {
    const other = checkArgument(`The first argument of ${method}()`, streamSchema, stream);
    if (other.graph !== this.graph) {
      throw new MillpondError('INVALID_JOB', `${method}() was given a stream of another context. Define both on one.`);
    }
    if (other.slideDuration === this.slideDuration) return other.step;
    throw new MillpondError(
      'INVALID_JOB',
      `${method}() needs streams with the same slide, and these have ${this.slideDuration} ms and ${other.slideDuration} ms. Give both a window with the same slide.`,
    );
  }

  /**
   * Two steps whose batches come together. A backlog makes batches between ticks, when a window has none, so beside a
   * window the other side's records wait for the next tick.
   */
  #inStepWith(method: string, other: unknown): Step[] {
    const { graph } = this;
    const steps = [this.step, this.#partner(method, other)];
    const isWindowed = (step: Step): boolean => graph.slideOf(step) !== undefined;
    if (!steps.some(isWindowed)) return steps;
    return steps.map((step) => (isWindowed(step) ? step : graph.add(windows.untilTick(step, graph.batchInterval))));
  }
}

/** What `mapWithState` emits. */
export class MapWithStateDStream<K, S, R> extends DStream<R> {
  /** Every key and its state, after each batch. */
  stateSnapshots(): DStream<[K, S]> {
    return new DStream(this.graph, stateSnapshotsStep(this.step));
  }
}

/** What `aggregate` and `intervalJoin` emit. */
export class DStreamWithLate<R, Late> extends DStream<R> {
  /** The records that came too late for the step. If nothing reads them, there is a warning. */
  readonly late: DStream<Late>;

  /** @internal */
  constructor(graph: Graph, step: TimedStep) {
    super(graph, step);
    this.late = new DStream(graph, step.lateStep());
  }
}
