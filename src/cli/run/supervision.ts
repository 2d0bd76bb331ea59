import type { ErrorCode } from '../../errors.js';

/** Set for a job that `run --restart` has started. */
export const SUPERVISED = 'MILLPOND_SUPERVISED';

export function isSupervised(): boolean {
  return process.env[SUPERVISED] !== undefined && process.send !== undefined;
}

/** The supervisor's request for a graceful stop. A signal would count as the second, after a Ctrl-C that reached both. */
export const STOP = 'stop';

/** What a supervised job tells its supervisor before it exits with an error. */
export interface FailureMessage {
  readonly failed: ErrorCode;
}
