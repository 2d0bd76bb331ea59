import { deferred } from '../base/async.js';
import { sleep } from '../base/clock.js';
import {
  checkArgument,
  checkOptions,
  delaySchema,
  expecting,
  flagSchema,
  functionSchema,
  nameSchema,
} from '../base/options.js';
import { asMillpondError, handled, MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { nowhere } from '../storage/nowhere.js';
import type { Storage } from '../storage/storage.js';
import { DStream } from './dstream.js';
import type { Environment } from './environment.js';
import { EVENT_NAMES, type EventName, type Listener, Listeners, type StreamingEvents } from './events.js';
import { Graph, type Node } from './graph.js';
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

/** Before `start()`, from then until the job has ended, and after that. */
export type ContextState = 'INITIALIZED' | 'ACTIVE' | 'STOPPED';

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

/** The options of `start()`. */
export interface StartOptions {
  /** Starts no receiver, processes the input that is waiting, and stops. */
  readonly once?: boolean;
}

/** The options of `stop()`. */
export interface StopOptions {
  /** `false` gives up the batch in flight, which the next start runs again. */
  readonly graceful?: boolean;
}

export const sourceOptionsShape = { name: nameSchema.optional() };
const eventSchema = expecting<EventName>(`one of ${EVENT_NAMES.join(', ')}`, (name) =>
  EVENT_NAMES.includes(name as EventName),
);

/** A job's definition and life cycle. `StreamingContext` adds the sources that touch the outside world. */
export abstract class Context {
  readonly #environment: Environment;
  readonly #options: ContextOptions;
  readonly #graph: Graph;
  readonly #listeners = new Listeners<StreamingEvents>();
  readonly #ended = deferred();
  #runOptions: RunOptions = {};
  #storage: Storage = nowhere;
  #state: ContextState = 'INITIALIZED';
  #job: Job | undefined;
  #part: { readonly nodes: readonly Node[]; readonly task: Task } | undefined;
  #waiters = 0;

  /** @internal */
  protected constructor(options: ContextOptions, environment: Environment) {
    this.#environment = environment;
    this.#options = checkOptions('StreamingContext', contextOptionsShape, options);
    this.#graph = new Graph(environment, this.#options.batchInterval);
  }

  /** Where the job keeps its state. `start()` recovers whatever is there. */
  checkpoint(location: Location): this {
    if (this.#state !== 'INITIALIZED') {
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
  async start(options?: StartOptions): Promise<void> {
    const { once } = checkOptions('start()', { once: flagSchema.default(false) }, options);
    if (this.#state === 'STOPPED') {
      throw new MillpondError('INVALID_CALL', 'This context has stopped, and cannot start again. Create a new one.');
    }
    if (this.#job) return this.#job.started;
    const { settings } = this;
    const emit = this.#listeners.emitter(settings.logger);
    try {
      const { nodes, task } = this.#part ?? { nodes: this.compile(), task: undefined };
      this.#job = new Job({ nodes, task, storage: this.#storage, settings, emit, once });
    } catch (error) {
      this.#end(asMillpondError(error));
      throw error;
    }
    this.#state = 'ACTIVE';
    this.onActive(true);
    let hasStarted = false;
    void this.#job.ended.then((error) => {
      this.onActive(false);
      // Whoever awaits the job gets the error. If nobody does, it must still be seen.
      if (error && hasStarted && this.#waiters === 0) settings.logger.error({ code: error.code }, error.message);
      this.#end(error);
      emit('streamingStopped', error ? { error } : {});
    });
    await this.#job.started;
    hasStarted = true;
  }

  /**
   * Finishes the batch in flight, stops the receivers, runs one more batch if logged records wait, and gives up the
   * location. It rejects only if that fails. Called from inside an output, it returns without waiting for its batch.
   */
  async stop(options?: StopOptions): Promise<void> {
    const { graceful } = checkOptions('stop()', { graceful: flagSchema.default(true) }, options);
    const job = this.#job;
    if (!job) return this.#end(undefined);
    const hadFailed = job.hasFailed;
    job.stop(graceful);
    if (!job.isInsideOutput) await (hadFailed ? this.#ended.promise.catch(() => {}) : this.awaitTermination());
  }

  /** Resolves when the job has stopped, or rejects with the error that stopped it. */
  async awaitTermination(): Promise<void> {
    await this.#awaitEnd(this.#ended.promise);
  }

  /** As `awaitTermination`, but resolves to false if the job still runs after `ms` of real time. */
  async awaitTerminationOrTimeout(ms: number): Promise<boolean> {
    checkArgument('The argument of awaitTerminationOrTimeout()', delaySchema, ms);
    const timer = new AbortController();
    const timeout = sleep(this.#environment.clock, ms, timer.signal).then(() => false);
    return this.#awaitEnd(Promise.race([handled(this.#ended.promise.then(() => true)), timeout])).finally(() =>
      timer.abort(),
    );
  }

  /** Where the job is in its life. */
  getState(): ContextState {
    return this.#state;
  }

  /** Adds a listener. */
  on<E extends EventName>(event: E, listener: Listener<E>): this {
    checkArgument('The first argument of on()', eventSchema, event);
    checkArgument('The second argument of on()', functionSchema, listener);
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
    return this.#job;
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

  async #awaitEnd<T>(end: Promise<T>): Promise<T> {
    this.#waiters++;
    try {
      return await end;
    } finally {
      this.#waiters--;
    }
  }

  #end(error: MillpondError | undefined): void {
    this.#state = 'STOPPED';
    this.#graph.fix();
    if (error) this.#ended.reject(error);
    else this.#ended.resolve();
  }
}
