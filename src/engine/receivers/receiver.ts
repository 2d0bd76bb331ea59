import { handled, MillpondError } from '../../errors.js';
import type { BadRecord, OnBadRecord } from '../bad-records.js';

/** The job's side of a receiver. */
export interface Supervisor {
  readonly isRunning: boolean;
  /** False once the job has let go of the receiver. */
  readonly isAttached: boolean;
  /** Where the receiver resumes, after all that it has offered. It is never empty. */
  bookmark: string | undefined;
  store(records: Iterable<unknown>): Promise<void>;
  /** For a caller that heeds `room`. It throws if a record cannot be stored. */
  offer(records: readonly unknown[]): Promise<void>;
  /** A promise while too much is on its way to the log. */
  room(): Promise<void> | undefined;
  /** Follows `policy`. False if that stops the job, and a promise of the write if it logs a dead letter. */
  skip(policy: OnBadRecord, bad: Omit<BadRecord, 'step'>): boolean | Promise<void>;
  /** Stops the job. */
  fail(error: unknown): void;
  restart(message: string, error: unknown, delayMs: number | undefined): void;
  end(message: string | undefined, error: unknown): void;
  report(message: string, error: unknown): void;
}

/** Outside the class, so that a subclass is free to name its own fields. */
export const supervisors = new WeakMap<Receiver<unknown>, Supervisor>();

/** A source that is pushed to. Extend it, and hand an instance to `receiverStream`. */
export abstract class Receiver<T> {
  /** Begins to receive. It may be async and run until `isStopped()`. If it fails, the receiver is restarted. */
  abstract onStart(): unknown;

  /** Stops receiving, and lets go of what `onStart` took. `onStart` may follow again. */
  abstract onStop(): unknown;

  /**
   * Resolves once the record is in the write-ahead log, and so will be counted whatever happens.
   * It takes longer while the job is behind, so awaiting it is how a receiver is slowed down.
   */
  store(record: T): Promise<void> {
    return this.storeAll([record]);
  }

  /** As `store`, for all the records or none. They reach the same batch. */
  storeAll(records: Iterable<T>): Promise<void> {
    const supervisor = supervisors.get(this);
    if (supervisor) return supervisor.store(records);
    const problem = 'A receiver stored records before its job had started it. Store from onStart() on.';
    return handled(Promise.reject(new MillpondError('INVALID_CALL', problem)));
  }

  /** Calls `onStop`, and then `onStart` after `delayMs`, or after a wait that grows with each failure in a row. */
  restart(message = 'it asked to', error?: unknown, delayMs?: number): void {
    supervisors.get(this)?.restart(message, error, delayMs);
  }

  /** Ends this receiver for as long as the job runs. The job goes on. */
  stop(message?: string, error?: unknown): void {
    supervisors.get(this)?.end(message, error);
  }

  /** Logs a problem and emits `receiverError`. The receiver goes on. */
  reportError(message: string, error?: unknown): void {
    supervisors.get(this)?.report(message, error);
  }

  isStarted(): boolean {
    return !this.isStopped();
  }

  /** True from just before `onStop` until just before the next `onStart`. */
  isStopped(): boolean {
    return !supervisors.get(this)?.isRunning;
  }
}
