import { preview } from '../../base/text.js';
import { UsageError } from '../exit.js';

export const WORKERS_MAX = 64;

export interface RunFlags {
  readonly checkpoint?: string;
  readonly once?: boolean;
  readonly flush?: boolean;
  readonly deadLetters?: string;
  readonly restart?: boolean;
  readonly http?: string;
  readonly dropState?: string[];
  /** `--workers` implies it. */
  readonly cluster?: boolean;
  readonly workers?: number;
  readonly tasks?: number;
  readonly sessionTimeout?: number;
}

/** What must hold before any process is started. */
export function checkFlags(flags: RunFlags, stray: string | undefined): void {
  const { cluster, workers = 1, tasks, sessionTimeout } = flags;
  if (flags.flush && !flags.once)
    throw new UsageError('--flush ends a run that has read all its input. Add --once, or leave it out.');
  if (stray !== undefined) {
    throw new UsageError(
      `run takes one job file, and not also ${preview(stray)}. Put --checkpoint before a location, or -- before the job's own arguments.`,
    );
  }
  if (workers < 1 || workers > WORKERS_MAX) {
    throw new UsageError(`--workers takes a number from 1 to ${WORKERS_MAX}, not ${workers}. Give one for each core.`);
  }
  if (cluster || (tasks ?? sessionTimeout) === undefined) return;
  const flag = tasks === undefined ? '--session-timeout' : '--tasks';
  throw new UsageError(`${flag} is for a job that is shared out. Add --cluster or --workers N, or leave it out.`);
}
