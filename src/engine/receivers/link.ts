import { deferred } from '../../base/async.js';
import { handled, hasCode, MillpondError, messageOf } from '../../errors.js';
import type { BadRecord, OnBadRecord } from '../bad-records.js';
import { synchronous } from '../step-errors.js';
import type { Supervisor } from './receiver.js';

/** A message from outside, on its way to becoming a record. */
export interface Message<T> {
  /** Names it in an error, as in "Message 7 of the queue 'orders'". */
  describe(): string;
  /** What `onBadRecord` is shown. */
  readonly raw: unknown;
  /** Where to resume after it, for a receiver that keeps a bookmark. */
  readonly bookmark?: string | undefined;
  decode(): T;
  /** Called in the order of arrival, once it and all before it are logged or skipped. It may throw. */
  acknowledge?(wasSkipped: boolean): void;
}

/** The job, as one connection of a `LinkedReceiver` sees it. */
export class Link<T> {
  /** Aborts when the receiver is to stop. */
  readonly signal: AbortSignal;
  /** Set it once the server has let us in and has what we asked for. */
  isEstablished = false;
  /** Set it if the server has asked for a wait before the next connection. */
  retryAfterMs: number | undefined;
  readonly #ended = deferred();
  #hasEnded = false;
  readonly #supervisor: Supervisor;
  readonly #policy: OnBadRecord;
  /** It stays rejected after a failed write, so that nothing later is acknowledged. */
  #settled: Promise<unknown> = Promise.resolve();
  #lastLogged: Promise<void> | undefined;

  constructor(supervisor: Supervisor, policy: OnBadRecord, signal: AbortSignal) {
    this.#supervisor = supervisor;
    this.#policy = policy;
    this.signal = signal;
    this.onStop(() => this.end());
  }

  /** For a client that calls back: settles with the first `end`, or when the receiver is to stop. */
  get ended(): Promise<void> {
    return this.#ended.promise;
  }

  readonly end = (error?: unknown): void => {
    this.#hasEnded = true;
    if (error) this.#ended.reject(error);
    else this.#ended.resolve();
  };

  /** As `take`, for a client that calls back: a failure ends the link, and what comes after the end is left alone. */
  push(message: Message<T>): void {
    try {
      if (!this.#hasEnded) this.take(message);
    } catch (error) {
      this.end(error);
    }
  }

  /** That of the last message taken, also before a crash. */
  get bookmark(): string | undefined {
    return this.#supervisor.bookmark;
  }

  /** Hands records to the log, and throws if one cannot be stored. */
  store(records: readonly T[]): void {
    if (records.length === 0) return;
    const logged = this.#supervisor.offer(records);
    if (logged === this.#lastLogged) return;
    this.#lastLogged = logged;
    this.#settled = handled(this.#settled.then(() => logged));
  }

  /** Stores a message, or follows `onBadRecord`. If that stops the job, it throws, and never acknowledges. */
  take(message: Message<T>): void {
    let wasSkipped = false;
    let step = 'decoded';
    const before = this.bookmark;
    const after = message.bookmark ?? before;
    try {
      const record = synchronous(message.decode());
      step = 'stored';
      // First, since storing may seal the block.
      this.#supervisor.bookmark = after;
      this.store([record]);
    } catch (cause) {
      this.#supervisor.bookmark = before;
      // It would refuse every message, so it is never skipped.
      if (hasCode(cause, 'INVALID_JOB')) {
        const error = new MillpondError('INVALID_JOB', `${message.describe()} cannot be decoded. ${cause.message}`);
        this.fail(error);
        throw error;
      }
      const code = hasCode(cause, 'LIMIT_EXCEEDED') ? cause.code : 'BAD_RECORD';
      const problem = `${message.describe()} cannot be ${step}: ${messageOf(cause)}. Mend the sender, or set onBadRecord.`;
      const error = new MillpondError(code, problem, { cause });
      wasSkipped = this.skip({ error, record: message.raw });
      if (!wasSkipped) throw error;
      this.#supervisor.bookmark = after;
    }
    if (message.acknowledge) this.afterLogging(() => message.acknowledge!(wasSkipped));
  }

  /** Follows `onBadRecord`. False if that stops the job. */
  skip(bad: Omit<BadRecord, 'step'>): boolean {
    const outcome = this.#supervisor.skip(this.#policy, bad);
    if (typeof outcome !== 'boolean') this.#settled = handled(this.#settled.then(() => outcome));
    return outcome !== false;
  }

  /** Stops the job. */
  fail(error: unknown): void {
    this.#supervisor.fail(error);
  }

  /** Calls `acknowledge` once all that was stored so far is in the log. If it throws, no later one is called. */
  afterLogging(acknowledge: () => void): void {
    this.#settled = handled(this.#settled.then(acknowledge));
  }

  /** Back-pressure: if this gives a promise, await it before reading on. */
  room(): Promise<void> | undefined {
    return this.#supervisor.room();
  }

  /** Resolves once all that was stored is logged and acknowledged, or never will be. */
  async settled(): Promise<void> {
    await this.#settled.catch(() => {});
  }

  /** Calls `close` when the receiver is to stop, or now if it is already. */
  onStop(close: () => void): void {
    if (this.signal.aborted) close();
    else this.signal.addEventListener('abort', close, { once: true });
  }
}
