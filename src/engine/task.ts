import type { StateInfo } from '../checkpoint/records.js';
import { MillpondError } from '../errors.js';
import type { Store } from '../state/store.js';

/** What the engine knows of the part of a job that it runs, when a cluster has shared that job out. */
export interface Task {
  /** Safe in a path, and the same on whichever member runs it. */
  readonly id: string;
  /** Whether its records have crossed a hop. */
  readonly isBehindHop: boolean;
  owns(key: unknown): boolean;
  /** Whether this stored state stays, although none of this task's steps claims it. */
  retains(state: StateInfo): boolean;
  /** With the store open, and before it is changed. It rejects if the task must not run. */
  admit(store: Store): Promise<void>;
}

/** The error for what would mean something else in a cluster than on one process. */
export class Unshareable extends MillpondError {
  constructor(what: string, reason: string, advice: string) {
    super(
      'INVALID_JOB',
      `${what} cannot be shared out, since ${reason}. ${advice}, or run the job without --cluster or --workers.`,
    );
  }
}

export const NEEDS_WHOLE_BATCH = 'it needs a whole batch, and each task has only a part';
