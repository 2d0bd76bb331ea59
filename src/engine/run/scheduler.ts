import { type Deferred, deferred } from '../../base/async.js';
import type { ReceivedLog } from '../../wal/received-log.js';
import { type Settings, tickAt } from '../settings.js';
import type { Source } from '../source.js';
import type { BatchOutcome, BatchRunner } from './batch-runner.js';
import type { Queues } from './queues.js';

/** A job warns once its timeouts have been held for this long, or for this many batches. */
const HELD_MS_MAX = 30_000;
const HELD_BATCHES_MAX = 100;

export interface SchedulerParts {
  readonly runner: BatchRunner;
  readonly received: ReceivedLog;
  readonly sources: readonly Source[];
  readonly queues: Queues;
  readonly settings: Settings;
  /** Only the input that waits now is processed, without waiting for ticks. */
  readonly once: boolean;
  readonly onDone: () => void;
  readonly onError: (error: unknown) => void;
}

/** Decides when batches run: at each tick, and back to back through a backlog. Missed ticks are skipped. */
export class Scheduler {
  readonly #parts: SchedulerParts;
  #cancelTimer: (() => void) | undefined;
  #running: Promise<void> | undefined;
  readonly #stopping = new AbortController();
  #held: { readonly since: number; batches: number; hasWarned: boolean } | undefined;

  constructor(parts: SchedulerParts) {
    this.#parts = parts;
  }

  start(): void {
    if (this.#parts.once) void this.#launch();
    else this.#awaitTickAfter(this.#parts.settings.clock.now());
  }

  /** Starts no more batches, and resolves when the one in flight has ended. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    this.#cancelTimer?.();
    await this.#running;
  }

  get #isStopped(): boolean {
    return this.#stopping.signal.aborted;
  }

  #awaitTickAfter(time: number): void {
    const { clock, batchInterval } = this.#parts.settings;
    const tick = tickAt(Math.min(time, clock.now()), batchInterval) + batchInterval;
    const onTimer = (): Promise<void> | undefined => {
      // A timer may fire a little early. If the tick is further off than that, the clock was set back: go ahead.
      const earlyMs = tick - clock.now();
      if (earlyMs <= 0 || earlyMs > batchInterval) return this.#launch();
      this.#cancelTimer = clock.schedule(earlyMs, onTimer);
      return undefined;
    };
    this.#cancelTimer = clock.schedule(Math.max(0, tick - clock.now()), onTimer);
  }

  /** Resolves when the input that waits now has been processed, though a fast receiver may keep the batches coming. */
  #launch(): Promise<void> {
    const caughtUp = deferred();
    this.#running = this.#runBatches(caughtUp).catch(this.#parts.onError).finally(caughtUp.resolve);
    return caughtUp.promise;
  }

  async #runBatches(caughtUp: Deferred<void>): Promise<void> {
    const { runner, received, queues, settings, once } = this.#parts;
    let backlogEnd: number | undefined;
    while (!this.#isStopped) {
      if (queues.isAnyFull) {
        await runner.commitDeliveries();
        if (this.#isStopped) return;
        if (!once) return this.#awaitTickAfter(settings.clock.now());
        await queues.drainSome('not full', this.#stopping.signal);
        continue;
      }
      const startedAt = settings.clock.now();
      const outcome = await runner.next();
      this.#watchExpiry(outcome);
      backlogEnd ??= received.end;
      if (this.#isStopped) return;
      if (outcome.cut) {
        if (!outcome.sourceCut && received.start > backlogEnd) caughtUp.resolve();
      } else if (!once) return this.#awaitTickAfter(startedAt);
      else if (!this.#hasMoreNow()) return;
    }
  }

  /** For a job that runs once. If nothing can be read now, it arranges to wait or to end. */
  #hasMoreNow(): boolean {
    const { sources, settings, onDone } = this.#parts;
    const waitMs = Math.min(...sources.flatMap((source) => source.msUntilMore?.() ?? []));
    if (waitMs === Number.POSITIVE_INFINITY) onDone();
    else if (waitMs > 0) this.#cancelTimer = settings.clock.schedule(waitMs, () => this.#launch());
    return waitMs <= 0;
  }

  #watchExpiry({ cut, holdsExpiry }: BatchOutcome): void {
    const { clock, logger } = this.#parts.settings;
    if (!cut && !holdsExpiry) this.#held = undefined;
    if (!holdsExpiry) return;
    this.#held ??= { since: clock.now(), batches: 0, hasWarned: false };
    const held = this.#held;
    if (held.hasWarned || (++held.batches < HELD_BATCHES_MAX && clock.now() - held.since < HELD_MS_MAX)) return;
    held.hasWarned = true;
    logger.warn(
      { batches: held.batches },
      "The job is behind its input, so expiry is held: no key times out until it catches up, since the key's record may be in the backlog. If this lasts, make the job faster or the input slower.",
    );
  }
}
