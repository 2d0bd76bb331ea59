import { borrowed } from '../../checkpoint/borrowed.js';
import { oldestVersion } from '../../checkpoint/history.js';
import type { StateInfo } from '../../checkpoint/records.js';
import type { WatermarkInfo } from '../../engine/events.js';
import type { Node } from '../../engine/graph.js';
import type { Backlog, PartitionLag } from '../../engine/source.js';
import type { QueueStatus } from '../../engine/step.js';
import type { Vitals } from '../../engine/vitals.js';
import { handled, MillpondError } from '../../errors.js';
import { type Hides, hidesExpired } from '../../state/committed.js';
import { StateStore } from '../../state/library/state-store.js';
import type { Store } from '../../state/store.js';
import type { Storage } from '../../storage/storage.js';
import type { StreamingContext } from '../../streaming-context.js';
import type { ReceivedLog } from '../../wal/received-log.js';
import { Activity } from '../monitor/activity.js';
import type { Sample } from '../monitor/status-schema.js';
import { Feed } from './feed.js';
import { type Lookup, type Page, type PageRequest, Reads } from './reads.js';
import { type Phase, type Subject, unavailable } from './subject.js';

/** Probes and reads may come often, and on S3 each check is a request. */
const WRITER_CHECK_MS = 1000;
/** An open dashboard asks twice a second, and finding out lists the storage. */
const OLDEST_VERSION_MS = 10_000;

/** One store in this process, which may still be opening: a job's, a task's, or a bare one. */
export class Single implements Subject {
  readonly singles = [this];
  readonly context: StreamingContext | undefined;
  /** Its id, if it is a task of a member. */
  readonly task: string | undefined;
  readonly activity: Activity;
  #bare: StateStore | undefined;
  #bareFailure: MillpondError | undefined;
  #reads: Reads | undefined;
  #feed: Feed | undefined;
  #writerCheck: { readonly at: number; readonly done: Promise<void> } | undefined;
  readonly #oldest: { dueAt: number; of?: number; version?: number } = { dueAt: 0 };

  constructor(served: StreamingContext | StateStore | Promise<StateStore>, task?: string) {
    this.task = task;
    const watch = (): void => this.recovered && this.activity.watchStore(this.recovered);
    const failed = (error: MillpondError): void => {
      this.#bareFailure = error;
    };
    const opened = (bare: StateStore): void => {
      if (!(bare instanceof StateStore)) {
        throw new MillpondError('INVALID_ARGUMENT', 'createService() was given a promise of no store. Await it first.');
      }
      this.#bare = bare;
      bare.failed.catch(failed);
    };
    if (served instanceof StateStore) opened(served);
    else if (served instanceof Promise) served.then(opened).then(watch, failed);
    else this.context = served.on('recovered', watch);
    this.activity = new Activity(this);
    watch();
  }

  /** The store once it is recovered, and also after it has closed. */
  get recovered(): Store | undefined {
    return this.context?.job?.live?.store ?? this.#bare?.inner;
  }

  /** The store, or an error that says why it cannot be used now. */
  get store(): Store {
    const store = this.recovered;
    if (store && !store.isClosed) return store;
    throw this.#unavailable();
  }

  get failure(): MillpondError | undefined {
    return this.context?.job?.failure ?? this.#bareFailure;
  }

  get phase(): Phase {
    const store = this.recovered;
    if (this.failure) return 'failed';
    if (store?.isClosed || this.context?.getState() === 'STOPPED') return 'stopped';
    if (!this.context) return store ? 'running' : 'recovering';
    return this.context.job?.isStopping ? 'stopping' : this.context.job?.isRunning ? 'running' : 'recovering';
  }

  get checkpoint(): Storage {
    return borrowed(this.store.archive.site);
  }

  get reads(): Reads {
    const { store } = this;
    this.#reads ??= new Reads(store, (state) => this.hidesIn(state));
    return this.#reads;
  }

  get feed(): Feed {
    const { store } = this;
    this.#feed ??= new Feed(store);
    return this.#feed;
  }

  /** The job's steps, once it is recovered. */
  get nodes(): readonly Node[] {
    return this.context?.job?.live?.nodes ?? [];
  }

  /** The received log, while there is a writer. */
  get received(): ReceivedLog | undefined {
    const store = this.recovered;
    return store && !store.isClosed && !store.archive.site.readOnly ? store.received : undefined;
  }

  /** As last found. It never waits, since the dashboard is most needed when the storage is in trouble. */
  get oldestVersion(): number | undefined {
    const store = this.recovered;
    const oldest = this.#oldest;
    const at = performance.now();
    if (store && !store.isClosed && at >= oldest.dueAt && oldest.of !== store.catalog.version) {
      Object.assign(oldest, { dueAt: at + OLDEST_VERSION_MS, of: store.catalog.version });
      handled(oldestVersion(store.archive, store.catalog).then((version) => Object.assign(oldest, { version })));
    }
    return oldest.version;
  }

  single(): Single {
    return this;
  }

  /** The store without a job, or an error that says why it cannot be used now. */
  openBare(): StateStore {
    if (this.#bare && !this.#bare.inner.isClosed) return this.#bare;
    throw this.#unavailable();
  }

  /** By source. */
  waitingRecords(): Map<string, number> {
    return this.received?.waitingRecords() ?? new Map();
  }

  /** Of each partition of the sources that know theirs. */
  lag(): (PartitionLag & { readonly source: string })[] {
    return this.nodes.flatMap(({ step, name }) => step.source?.lag?.().map((lag) => ({ source: name, ...lag })) ?? []);
  }

  /** Of the sources that know theirs. */
  backlogs(): (Backlog & { readonly source: string })[] {
    return this.nodes.flatMap(({ step, name }) =>
      step.source?.backlog ? [{ source: name, ...step.source.backlog() }] : [],
    );
  }

  queues(): (QueueStatus & { readonly step: string })[] {
    return this.nodes.flatMap(({ step, name }) => (step.queue ? [{ step: name, ...step.queue.status() }] : []));
  }

  get vitals(): Vitals | undefined {
    return this.context?.job?.vitals;
  }

  /** Of each step that has a watermark, as of the last batch, or else of the last commit. */
  watermarks(): (WatermarkInfo & { readonly step: string })[] {
    const stored = [...(this.recovered?.catalog.states.values() ?? [])].flatMap(({ name, progress }) =>
      progress ? [[name, progress] as const] : [],
    );
    const { lastBatch } = this.activity;
    return (lastBatch ? Object.entries(lastBatch.watermarks) : stored).map(([step, info]) => ({ step, ...info }));
  }

  async checkReady(): Promise<void> {
    if (this.phase !== 'running') throw this.#unavailable();
    await this.checkWriter();
  }

  /** Rejects unless no other writer had taken over `ageMsMax` ago. Callers share checks, which run one at a time. */
  async checkWriter(ageMsMax = WRITER_CHECK_MS): Promise<void> {
    const since = performance.now() - ageMsMax;
    if (this.#writerCheck && this.#writerCheck.at < since) await this.#writerCheck.done.catch(() => {});
    if (!this.#writerCheck || this.#writerCheck.at < since) {
      this.#writerCheck = { at: performance.now(), done: (this.#bare ?? this.store).checkWriter() };
    }
    await this.#writerCheck.done;
  }

  async states(): Promise<{ states: StateInfo[]; version: number }> {
    const { states, version } = this.store.catalog;
    return { states: [...states.values()], version };
  }

  hidesIn(state: string): Hides {
    return hidesExpired(this.store.clock.now(), this.#bare?.ttlOf(state));
  }

  key(state: string, key: Buffer): Promise<Lookup> {
    return this.reads.key(state, key);
  }

  page(state: string, request: PageRequest): Promise<Page> {
    return this.reads.page(state, request);
  }

  samples(): Sample[] {
    const { samples, isFilling } = this.activity.timeline();
    return isFilling ? samples.slice(0, -1) : samples;
  }

  close(): void {
    this.#reads?.close();
    this.activity.close();
  }

  #unavailable(): MillpondError {
    return unavailable(this.context ? 'job' : 'store', this);
  }
}
