import { AsyncLocalStorage } from 'node:async_hooks';
import { deferred, sharedAbortController } from '../../base/async.js';
import type { Logger } from '../../base/logger.js';
import { formatDuration } from '../../base/text.js';
import { explainFailure } from '../../checkpoint/open.js';
import { asMillpondError, type MillpondError } from '../../errors.js';
import { Store } from '../../state/store.js';
import { nowhere } from '../../storage/nowhere.js';
import type { Storage } from '../../storage/storage.js';
import { Counters } from '../counters.js';
import type { Emit, RecoveryInfo } from '../events.js';
import { Catching } from '../failures/catching.js';
import { isUsersKind, type Node } from '../graph.js';
import type { Run, Stop } from '../life-cycle.js';
import type { Settings } from '../settings.js';
import type { Source } from '../source.js';
import type { Task } from '../task.js';
import { Vitals } from '../vitals.js';
import { WINDOW } from '../windows/window-step.js';
import { BatchRunner, commitChanges } from './batch-runner.js';
import { Queues } from './queues.js';
import { resume } from './resume.js';
import { Scheduler } from './scheduler.js';
import type { Lead } from './time-ahead.js';

const STOP_ADVICE = 'It is safe to kill the process, or to give stop() a timeout.';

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
  readonly vitals: Vitals;
  readonly #parts: JobParts;
  readonly #queues: Queues;
  readonly #stopAsked = deferred();
  readonly #abort = sharedAbortController();
  /** Aborts once the job is to end without waiting for its queues to empty. */
  readonly #hurry = new AbortController();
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
    this.vitals = new Vitals(parts.settings);
    this.#parts = { ...parts, settings: { ...parts.settings, logger: this.vitals.logger } };
    this.#queues = new Queues(parts.nodes, parts.settings);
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

  /** The times that are well ahead of the clock. */
  leads(): Lead[] {
    return this.#runner?.leads() ?? [];
  }

  stop({ graceful, flush = false, timeout }: Stop): void {
    if (!graceful || !(flush || this.#parts.storage === nowhere)) this.#hurry.abort();
    this.#end(flush);
    if (timeout !== undefined) {
      void this.ended.then(this.#parts.settings.timers.schedule(timeout, () => this.#giveUp(timeout)));
    }
    if (graceful) return;
    this.#abort.abort();
    this.#aborted.resolve();
  }

  /** Stops as a run with `once` does at its end, when every queue has emptied. */
  async finish(): Promise<void> {
    this.#end(false);
    await this.ended;
  }

  #end(flush: boolean): void {
    this.#flushes ||= flush;
    this.#isStopping = true;
    void this.#scheduler?.stop();
    this.#stopAsked.resolve();
  }

  #giveUp(timeout: number): void {
    const step = this.vitals.waitsFor;
    this.logger.warn(
      { step },
      `The stop still waits for ${step} after its timeout of ${formatDuration(timeout)}, so it gives that up. The next start carries on from the last commit.`,
    );
    this.stop({ graceful: false });
  }

  readonly #fail = (error: unknown): void => {
    // What an abandoned batch runs into afterwards is no failure of the job.
    if (!this.#abort.signal.aborted) this.#failure = asMillpondError(error);
    this.stop({ graceful: false });
  };

  async #open(): Promise<void> {
    const { nodes, storage, settings, emit, once, task } = this.#parts;
    const { clock, logger, random } = settings;
    const counters = new Counters();
    const catching = new Catching(nodes, counters);
    if (
      storage === nowhere &&
      nodes.some(({ step }) => isUsersKind(step.keeps) || step.keeps === WINDOW || step.queue)
    ) {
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
      const failures = { hasDeadLetters: catching.letters !== undefined, onBad: catching.onBad.bind(catching) };
      await step.source.open({ name, state, once, clock, random, logger, emit, ...shared, ...failures });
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
      catching,
      vitals: this.vitals,
      fail: this.#fail,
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
      queues: this.#queues,
      settings,
      once,
      onDone: () => this.#end(this.#parts.flush),
      onError: this.#fail,
    });
    emit('streamingStarted', { time: settings.clock.now() });
    if (!once) for (const source of this.#sources) if (!this.#isStopping) source.start?.();
    if (this.#isStopping) return;
    this.#queues.start();
    this.#scheduler.start();
  }

  async #live(opened: Promise<void>): Promise<MillpondError | undefined> {
    await opened.catch(this.#fail);
    await this.#stopAsked.promise;
    this.vitals.watch('The stop', STOP_ADVICE);
    await Promise.race([Promise.all([this.#replay, this.#scheduler?.stop()]), this.#aborted.promise]);
    if (this.#flushes) await Promise.race([this.#catchUp().catch(this.#fail), this.#aborted.promise]);
    await this.vitals.within('its sources', () => Promise.all(this.#sources.map((source) => source.stop?.())));
    await Promise.race([this.#drain().catch(this.#fail), this.#aborted.promise]);
    await this.#queues.stop(this.#abort.signal);
    this.vitals.enter(undefined);
    for (const { step } of this.#parts.nodes) step.close?.();
    // To a task that has been taken over, the records that its successor has trimmed look lost.
    if (this.#failure && this.#parts.task && this.#store) {
      this.#failure = asMillpondError(await explainFailure(this.#store.archive.site, this.#failure));
    }
    try {
      await this.#store?.close(!this.#abort.signal.aborted, this.#failure !== undefined);
    } catch (error) {
      this.#failure ??= asMillpondError(error);
    }
    this.vitals.close();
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
    await this.#emptyQueues();
    if (this.#abort.signal.aborted) return;
    for (const { step } of this.#parts.nodes) step.leave?.();
    for (const source of this.#sources) source.leave?.();
    await commitChanges(this.#store!);
  }

  /** A run that comes to its end, a flush, and a job that would otherwise lose them wait for all deliveries. */
  async #emptyQueues(): Promise<void> {
    const queues = this.#queues;
    while (this.#scheduler && !this.#hurry.signal.aborted && (queues.busy || queues.haveGivenUp)) {
      if (queues.haveGivenUp) await this.#runner!.next();
      else await this.vitals.within(`the queue of ${queues.busy}`, () => queues.drainSome('empty', this.#hurry.signal));
      if (this.#abort.signal.aborted) return;
      await this.#runner!.commitDeliveries();
    }
    await this.vitals.within('a delivery', () => queues.stop(this.#abort.signal));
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
