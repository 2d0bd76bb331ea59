import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred } from '../../base/async.js';
import type { Logger } from '../../base/logger.js';
import { explainFailure } from '../../checkpoint/open.js';
import { asMillpondError, type MillpondError } from '../../errors.js';
import { Store } from '../../state/store.js';
import { nowhere } from '../../storage/nowhere.js';
import type { Storage } from '../../storage/storage.js';
import { Counters } from '../counters.js';
import type { Emit, RecoveryInfo } from '../events.js';
import { isUsersKind, type Node } from '../graph.js';
import type { Run } from '../life-cycle.js';
import type { Settings } from '../settings.js';
import type { Source } from '../source.js';
import type { Task } from '../task.js';
import { WINDOW } from '../windows/window-step.js';
import { BatchRunner } from './batch-runner.js';
import { resume } from './resume.js';
import { Scheduler } from './scheduler.js';

export interface JobParts {
  readonly nodes: readonly Node[];
  readonly storage: Storage;
  readonly settings: Settings;
  readonly emit: Emit;
  readonly once: boolean;
  /** Whether a run with `once` that comes to its end flushes. */
  readonly flush: boolean;
  readonly task: Task | undefined;
}

/** A recovered job, for those who watch it. */
export interface LiveJob {
  readonly store: Store;
  readonly nodes: readonly Node[];
  readonly recovery: RecoveryInfo;
}

/** A started job, from recovery until its store is closed. */
export class Job implements Run {
  /** Resolves once the job is recovered and running. */
  readonly started: Promise<void>;
  /** Resolves once the location is given up, to the error that stopped the job, if any. */
  readonly ended: Promise<MillpondError | undefined>;
  /** Set once it is recovered. */
  live: LiveJob | undefined;
  readonly #parts: JobParts;
  readonly #stopAsked = deferred();
  readonly #abort = new AbortController();
  readonly #aborted = deferred();
  readonly #outputScope = new AsyncLocalStorage<{ isOpen: boolean }>();
  readonly #sources: Source[] = [];
  #store: Store | undefined;
  #runner: BatchRunner | undefined;
  #scheduler: Scheduler | undefined;
  #replay: Promise<unknown> | undefined;
  #isStopping = false;
  #flushes = false;
  #failure: MillpondError | undefined;

  constructor(parts: JobParts) {
    this.#parts = parts;
    const opened = this.#open();
    this.ended = this.#live(opened);
    // A refused start has given up the location by the time that it rejects.
    this.started = opened.then(
      () => this.#run(),
      async (error) => Promise.reject((await this.ended) ?? error),
    );
  }

  get isInsideOutput(): boolean {
    return this.#outputScope.getStore()?.isOpen ?? false;
  }

  /** Whether it has finished any unfinished batch, takes input, and has not been asked to stop. */
  get isRunning(): boolean {
    return this.#scheduler !== undefined && !this.#isStopping;
  }

  get isStopping(): boolean {
    return this.#isStopping;
  }

  /** Every record that came before this time has been through every step. */
  get completeUntil(): number {
    return this.#runner?.completeUntil ?? -Number.MAX_VALUE;
  }

  get failure(): MillpondError | undefined {
    return this.#failure;
  }

  get logger(): Logger {
    return this.#parts.settings.logger;
  }

  stop(graceful: boolean, flush = false): void {
    this.#flushes ||= flush;
    this.#isStopping = true;
    void this.#scheduler?.stop();
    this.#stopAsked.resolve();
    if (graceful) return;
    this.#abort.abort();
    this.#aborted.resolve();
  }

  readonly #fail = (error: unknown): void => {
    // What an abandoned batch runs into afterwards is no failure of the job.
    if (!this.#abort.signal.aborted) this.#failure = asMillpondError(error);
    this.stop(false);
  };

  async #open(): Promise<void> {
    const { nodes, storage, settings, emit, once, task } = this.#parts;
    const { clock, logger, random } = settings;
    const counters = new Counters();
    if (storage === nowhere && nodes.some(({ step }) => isUsersKind(step.keeps) || step.keeps === WINDOW)) {
      logger.warn(
        {},
        'This job has no checkpoint location, so its state is lost when it stops. Give it one to keep it.',
      );
    }
    const startedAt = clock.now();
    const store = await Store.open(storage, { ...settings, readOnly: false });
    this.#store = store;
    await task?.admit(store);
    const { job, plan, found } = await resume(store, this.#parts, startedAt);
    for (const { step, name } of nodes) {
      if (!step.source) continue;
      const state = step.keeps === undefined ? undefined : store.state(name, step.keeps);
      const shared = { received: store.received, backlogBytesMax: settings.maxBacklogBytes, fail: this.#fail };
      await step.source.open({ name, state, once, clock, random, logger, emit, counters, ...shared });
      this.#sources.push(step.source);
    }
    // A kill before the first batch must not make a source choose its starting point again.
    await commitChanges(store);
    this.live = { store, nodes, recovery: { ...found, durationMs: clock.now() - startedAt } };
    emit('recovered', this.live.recovery);
    const parts = {
      store,
      nodes,
      settings,
      emit,
      counters,
      task,
      signal: this.#abort.signal,
      asOutput: this.#asOutput,
    };
    this.#runner = new BatchRunner(parts, job);
    if (plan && !this.#isStopping) this.#replay = this.#runner.replay(plan).catch(this.#fail);
  }

  async #run(): Promise<void> {
    const { settings, emit, once } = this.#parts;
    await Promise.race([this.#replay, this.#aborted.promise]);
    if (this.#isStopping) return;
    this.#scheduler = new Scheduler({
      runner: this.#runner!,
      received: this.#store!.received,
      sources: this.#sources,
      settings,
      once,
      onDone: () => this.stop(true, this.#parts.flush),
      onError: this.#fail,
    });
    emit('streamingStarted', { time: settings.clock.now() });
    if (!once) for (const source of this.#sources) if (!this.#isStopping) source.start?.();
    if (!this.#isStopping) this.#scheduler.start();
  }

  async #live(opened: Promise<void>): Promise<MillpondError | undefined> {
    await opened.catch(this.#fail);
    await this.#stopAsked.promise;
    await Promise.race([Promise.all([this.#replay, this.#scheduler?.stop()]), this.#aborted.promise]);
    if (this.#flushes) await Promise.race([this.#catchUp().catch(this.#fail), this.#aborted.promise]);
    await Promise.all(this.#sources.map((source) => source.stop?.()));
    await Promise.race([this.#drain().catch(this.#fail), this.#aborted.promise]);
    for (const { step } of this.#parts.nodes) step.close?.();
    // To a task that has been taken over, the records that its successor has trimmed look lost.
    if (this.#failure && this.#parts.task && this.#store) {
      this.#failure = asMillpondError(await explainFailure(this.#store.archive.site, this.#failure));
    }
    try {
      await this.#store?.close(!this.#abort.signal.aborted);
    } catch (error) {
      this.#failure ??= asMillpondError(error);
    }
    return this.#failure;
  }

  /** What a flush left unread would be late in the next run. */
  async #catchUp(): Promise<void> {
    while (this.#runner?.isSourceCut && !this.#abort.signal.aborted) await this.#runner.next();
  }

  /** A graceful stop runs one more batch if logged records wait. Before a flush, or with no location, it runs them all. */
  async #drain(): Promise<void> {
    // A stop during recovery leaves an unfinished batch as it is, and no other may come before it.
    if (this.#abort.signal.aborted || this.#store!.catalog.plan) return;
    const { received } = this.#store!;
    await received.flushed();
    while (!received.isEmpty) {
      await this.#runner!.next();
      if (this.#parts.storage !== nowhere && !this.#flushes) break;
    }
    if (this.#flushes) await this.#runner!.flush();
    if (this.#abort.signal.aborted) return;
    for (const { step } of this.#parts.nodes) step.leave?.();
    for (const source of this.#sources) source.leave?.();
    await commitChanges(this.#store!);
  }

  readonly #asOutput = async (deliver: () => Promise<void>): Promise<void> => {
    const scope = { isOpen: true };
    try {
      await this.#outputScope.run(scope, deliver);
    } finally {
      scope.isOpen = false;
      // While enabled, it slows down every promise in the process.
      this.#outputScope.disable();
    }
  };
}

/** Commits what sources have set outside any batch. */
async function commitChanges(store: Store): Promise<void> {
  const prepared = store.prepare();
  if (prepared.isEmpty) store.discard();
  else await store.commit({}, prepared);
}
