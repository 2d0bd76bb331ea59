import { ClusterMember } from '../../cluster/member.js';
import type { PartitionLag } from '../../engine/source.js';
import { MillpondError } from '../../errors.js';
import { StateStore } from '../../state/library/state-store.js';
import type { Store } from '../../state/store.js';
import type { StreamingContext } from '../../streaming-context.js';
import type { ReceivedLog } from '../../wal/received-log.js';

/** Probes may come often, and on S3 each check is a request. */
const WRITER_CHECK_MS = 1000;

export type Phase = 'recovering' | 'running' | 'stopping' | 'stopped' | 'failed';

/** What is served: a job, or a bare store, which may still be opening. */
export class Subject {
  readonly context: StreamingContext | undefined;
  readonly member: ClusterMember | undefined;
  bare: StateStore | undefined;
  readonly #onOpen: ((store: Store) => void)[] = [];
  #bareFailure: MillpondError | undefined;
  #writerCheck: { readonly at: number; readonly done: Promise<void> } | undefined;

  constructor(served: StreamingContext | ClusterMember | StateStore | Promise<StateStore>) {
    const failed = (error: MillpondError): void => {
      this.#bareFailure = error;
    };
    const opened = (bare: StateStore): void => {
      if (!(bare instanceof StateStore)) {
        throw new MillpondError('INVALID_ARGUMENT', 'createService() was given a promise of no store. Await it first.');
      }
      this.bare = bare;
      bare.failed.catch(failed);
      this.#announce();
    };
    if (served instanceof StateStore) opened(served);
    else if (served instanceof Promise) served.then(opened).catch(failed);
    else if (served instanceof ClusterMember) this.member = served;
    else this.context = served.on('recovered', () => this.#announce());
  }

  /** The store once it is recovered, and also after it has closed. */
  get recovered(): Store | undefined {
    return this.context?.job?.live?.store ?? this.bare?.inner;
  }

  /** The store, or an error that says why it cannot be used now. */
  get store(): Store {
    const store = this.recovered;
    if (store && !store.isClosed) return store;
    throw this.#unavailable();
  }

  get failure(): MillpondError | undefined {
    return this.context?.job?.failure ?? this.member?.membership?.failure ?? this.#bareFailure;
  }

  get phase(): Phase {
    const store = this.recovered;
    if (this.failure) return 'failed';
    if (this.member) {
      const { membership } = this.member;
      if (this.member.getState() === 'STOPPED') return 'stopped';
      return membership?.isStopping ? 'stopping' : membership?.layout ? 'running' : 'recovering';
    }
    if (store?.isClosed || this.context?.getState() === 'STOPPED') return 'stopped';
    if (!this.context) return store ? 'running' : 'recovering';
    return this.context.job?.isStopping ? 'stopping' : this.context.job?.isRunning ? 'running' : 'recovering';
  }

  /** The received log, while there is a writer. */
  get received(): ReceivedLog | undefined {
    const store = this.recovered;
    return store && !store.isClosed && !store.archive.site.readOnly ? store.received : undefined;
  }

  /** By source. */
  waitingRecords(): Map<string, number> {
    return this.received?.waitingRecords() ?? new Map();
  }

  /** Of each partition of the sources that know theirs. */
  lag(): (PartitionLag & { readonly source: string })[] {
    const nodes = this.context?.job?.live?.nodes ?? [];
    return nodes.flatMap(({ step, name }) => step.source?.lag?.().map((lag) => ({ source: name, ...lag })) ?? []);
  }

  whenRecovered(listener: (store: Store) => void): void {
    if (this.recovered) listener(this.recovered);
    else this.#onOpen.push(listener);
  }

  /** Rejects unless it is recovered and writable. */
  async checkReady(): Promise<void> {
    if (this.phase !== 'running') throw this.#unavailable();
    if (this.member) return;
    const at = performance.now();
    if (!this.#writerCheck || at - this.#writerCheck.at >= WRITER_CHECK_MS) {
      this.#writerCheck = { at, done: (this.bare ?? this.store).checkWriter() };
    }
    await this.#writerCheck.done;
  }

  #announce(): void {
    for (const listener of this.#onOpen.splice(0)) listener(this.recovered!);
  }

  #unavailable(): MillpondError {
    const what = this.context ? 'job' : 'store';
    const { failure, phase } = this;
    const code = failure?.code === 'FENCED' ? 'FENCED' : 'UNAVAILABLE';
    return new MillpondError(
      code,
      failure ? `The ${what} has failed: ${failure.message}` : `The ${what} is ${phase}. Try again once it runs.`,
    );
  }
}
