import { sleep } from '../base/clock.js';
import { checkArgument, checkOptions, delaySchema, expecting, flagSchema, nameSchema } from '../base/options.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { nowhere } from '../storage/nowhere.js';
import type { Storage } from '../storage/storage.js';
import { DStream } from './dstream.js';
import type { Environment } from './environment.js';
import { EVENT_NAMES, type EventName, type Listener, Listeners, type StreamingEvents } from './events.js';
import {
  type DeadLetter,
  type DeadLetterOptions,
  DeadLetterStep,
  deadLetterOptionsShape,
} from './failures/dead-letters.js';
import { Graph, type Node } from './graph.js';
import { type ContextState, LifeCycle, type StartOptions, type StopOptions } from './life-cycle.js';
import type { Pair } from './pairs.js';
import { QueueSource } from './queue-source.js';
import { fixedRDD, type RDD } from './rdd.js';
import { BOOKMARK, BookmarkedSource, keepsBookmark } from './receivers/bookmarked-source.js';
import { Receiver } from './receivers/receiver.js';
import { ReceiverSource } from './receivers/receiver-source.js';
import { Job } from './run/job.js';
import { type ContextOptions, contextOptionsShape, type RunOptions, type Settings, settle } from './settings.js';
import type { Source } from './source.js';
import type { Task } from './task.js';

/** The options that every source takes. */
export interface SourceOptions {
  /** What the source's positions and logged records are stored under. */
  readonly name?: string;
}

/** The options of `queueStream`. */
export interface QueueOptions extends SourceOptions {
  /** One of the queue's batches at a time (the default), or all that are in it. */
  readonly oneAtATime?: boolean;
}

export const sourceOptionsShape = { name: nameSchema.optional() };

/** A job's definition and life cycle. `StreamingContext` adds the sources that touch the outside world. */
export abstract class Context {
  readonly #environment: Environment;
  readonly #options: ContextOptions;
  readonly #graph: Graph;
  readonly #listeners = new Listeners<StreamingEvents>(EVENT_NAMES);
  readonly #life = new LifeCycle<Job>('context', (error) => this.#onEnd(error));
  #deadLetters: DStream<DeadLetter> | undefined;
  #runOptions: RunOptions = {};
  #storage: Storage = nowhere;
  #part: { readonly nodes: readonly Node[]; readonly task: Task } | undefined;

  /** @internal */
  protected constructor(options: ContextOptions, environment: Environment) {
    this.#environment = environment;
    this.#options = checkOptions('StreamingContext', contextOptionsShape, options);
    this.#graph = new Graph(environment, this.#options.batchInterval);
  }

  /** Where the job keeps its state. `start()` recovers whatever is there. */
  checkpoint(location: Location): this {
    if (this.#life.state !== 'INITIALIZED') {
      throw new MillpondError('INVALID_CALL', 'checkpoint() was called after start() or stop(). Call it before.');
    }
    this.#storage = resolveLocation(location);
    return this;
  }

  /** Takes batches off the front of `queue`, which may be pushed to later. What it has taken is logged. */
  queueStream<K, V>(queue: (readonly (readonly [K, V])[])[], options?: QueueOptions): DStream<[K, V]>;
  queueStream<T>(queue: (readonly T[])[], options?: QueueOptions): DStream<T>;
  queueStream(queue: (readonly unknown[])[], options?: QueueOptions): DStream<unknown> {
    checkArgument('The first argument of queueStream()', expecting('an array of arrays', Array.isArray), queue);
    const shape = { ...sourceOptionsShape, oneAtATime: flagSchema.default(true) };
    const { name, oneAtATime } = checkOptions('queueStream()', shape, options);
    return this.addSource('queueStream', new QueueSource(queue, oneAtATime), name);
  }

  /** The records that `receiver` stores, through the write-ahead log. */
  receiverStream<T>(receiver: Receiver<T>, options?: SourceOptions): DStream<T> {
    const schema = expecting('an instance of a class that extends Receiver', (value) => value instanceof Receiver);
    checkArgument('The first argument of receiverStream()', schema, receiver);
    const { name } = checkOptions('receiverStream()', sourceOptionsShape, options);
    if (keepsBookmark(receiver))
      return this.addSource('receiverStream', new BookmarkedSource(receiver), name, BOOKMARK);
    return this.addSource('receiverStream', new ReceiverSource(receiver), name);
  }

  /** The records on which a step fails. Once this is called, they go here and the job goes on. Every call gives the same stream. */
  deadLetters(options?: DeadLetterOptions): DStream<DeadLetter> {
    const { maxShare } = checkOptions('deadLetters()', deadLetterOptionsShape, options);
    this.#deadLetters ??= new DStream(this.#graph, new DeadLetterStep());
    if (maxShare !== undefined) (this.#deadLetters.step as DeadLetterStep).maxShare = maxShare;
    return this.#deadLetters;
  }

  /** Fixed data, to join a batch with inside `transform` or `foreachRDD`. The records are listed now. */
  parallelize<K, V>(records: Iterable<Pair<K, V>>, partitions?: number): RDD<[K, V]>;
  parallelize<T>(records: Iterable<T>, partitions?: number): RDD<T>;
  parallelize(records: Iterable<unknown>, partitions = 1): RDD<unknown> {
    return fixedRDD(records, partitions);
  }

  /** The records of all the streams, in their order. */
  union<T>(streams: readonly DStream<T>[]): DStream<T> {
    const isValid = Array.isArray(streams) && streams.length > 0 && streams.every((one) => one instanceof DStream);
    checkArgument(
      'The argument of union()',
      expecting('an array of one or more streams', () => isValid),
      streams,
    );
    return streams.reduce((all, stream) => all.union(stream));
  }

  /** Recovers from the location, runs again the batch that was unfinished, if any, and starts the sources. */
  start(options?: StartOptions): Promise<void> {
    return this.#life.start(options, (once, flush) => {
      const { settings } = this;
      const emit = this.#listeners.emitter(settings.logger);
      const { nodes, task } = this.#part ?? { nodes: this.compile(), task: undefined };
      const job = new Job({ nodes, task, storage: this.#storage, settings, emit, once, flush });
      this.onActive(true);
      return job;
    });
  }

  /**
   * Finishes the batch in flight, stops the receivers, runs one more batch if logged records wait, and gives up the
   * location. It rejects only if that fails. Called from inside an output, it returns without waiting for its batch.
   */
  stop(options?: StopOptions): Promise<void> {
    return this.#life.stop(options);
  }

  /** Resolves when the job has stopped, or rejects with the error that stopped it. */
  async awaitTermination(): Promise<void> {
    await this.#life.awaitEnd();
  }

  /** As `awaitTermination`, but resolves to false if the job still runs after `ms` of real time. */
  async awaitTerminationOrTimeout(ms: number): Promise<boolean> {
    checkArgument('The argument of awaitTerminationOrTimeout()', delaySchema, ms);
    const timer = new AbortController();
    return this.#life.awaitEnd(sleep(this.#environment.clock, ms, timer.signal)).finally(() => timer.abort());
  }

  /** Where the job is in its life. */
  getState(): ContextState {
    return this.#life.state;
  }

  /** Adds a listener. */
  on<E extends EventName>(event: E, listener: Listener<E>): this {
    this.#listeners.add(event, listener);
    return this;
  }

  /** Removes one. */
  off<E extends EventName>(event: E, listener: Listener<E>): this {
    this.#listeners.remove(event, listener);
    return this;
  }

  /** @internal */
  get storage(): Storage {
    return this.#storage;
  }

  /** @internal */
  get job(): Job | undefined {
    return this.#life.run;
  }

  /** @internal */
  get batchInterval(): number {
    return this.#options.batchInterval;
  }

  /** @internal */
  runWith(storage: Storage, options: RunOptions): void {
    this.checkpoint(storage);
    this.#runOptions = options;
  }

  /** @internal */
  get settings(): Settings {
    return settle(this.#environment, this.#runOptions, this.#options);
  }

  /** @internal */
  compile(): Node[] {
    this.#graph.fix();
    return this.#graph.compile(this.#storage !== nowhere);
  }

  /** @internal */
  runAs(task: Task, nodes: readonly Node[]): void {
    this.#part = { nodes, task };
  }

  /** @internal */
  addSource<T>(operator: string, source: Source, name: string | undefined, keeps?: string): DStream<T> {
    return new DStream(this.#graph, { operator, parents: [], name, keeps, source, begin: () => ({}) });
  }

  /** @internal */
  protected abstract onActive(isActive: boolean): void;

  #onEnd(error: MillpondError | undefined): void {
    this.#graph.fix();
    const { job } = this;
    if (!job) return;
    this.onActive(false);
    this.#listeners.emitter(job.logger)('streamingStopped', error ? { error } : {});
  }
}
