import { expecting } from '../base/options.js';
import type { MillpondError } from '../errors.js';
import type { Counters } from './counters.js';
import type { Origin } from './marks.js';
import { stepFailure, synchronous } from './step-errors.js';

/** Input that cannot become a record, or that a step cannot place. */
export interface BadRecord extends Origin {
  /** The name of the source or step that met it. */
  readonly step: string;
  /** What would have stopped the job. */
  readonly error: MillpondError;
  /** As much of it as could be read. */
  readonly record?: unknown;
}

/** Stop the job, leave the record out, or hand it to a synchronous function and leave it out. */
export type OnBadRecord = 'fail' | 'skip' | ((bad: BadRecord) => unknown);

export const onBadRecordSchema = expecting<OnBadRecord>(
  "'fail', 'skip' or a function",
  (value) => value === 'fail' || value === 'skip' || typeof value === 'function',
);

/** Throws, or counts the record as skipped. */
export function handleBadRecord(policy: OnBadRecord, bad: BadRecord, counters: Counters): void {
  if (policy === 'fail') throw bad.error;
  try {
    if (policy !== 'skip') synchronous(policy(bad));
  } catch (error) {
    throw stepFailure(bad.step, 'in its onBadRecord function', error);
  }
  counters.skipped++;
}
