import { type Clock, systemClock } from '../base/clock.js';
import { clockSchema, expecting, flagSchema, tuningSchema } from '../base/options.js';
import type { Tuning } from '../base/tuning.js';
import type { Progress } from '../checkpoint/archive.js';

/** The options of every operation that only reads. */
export interface ReadOptions {
  /** Called as long work goes on. */
  readonly onProgress?: (progress: Progress) => void;
  /** @internal */
  readonly tuning?: Partial<Tuning>;
}

/** The options of the operations that can go to the past. */
export interface MomentOptions extends ReadOptions {
  /** A kept version, or a savepoint, instead of the latest version. A cluster has savepoints only. */
  readonly version?: number;
  readonly savepoint?: string;
}

/** The options of every operation that writes. */
export interface WriteOptions extends ReadOptions {
  /** On S3 and HDFS, writes although the store was not closed cleanly, which stops a job that is still running there. */
  readonly takeOver?: boolean;
  /** @internal */
  readonly clock?: Clock;
}

export type CheckedWriteOptions = WriteOptions & { readonly clock: Clock };

/** @internal */
export const readShape = {
  onProgress: expecting<(progress: Progress) => void>('a function', (value) => typeof value === 'function').optional(),
  tuning: tuningSchema,
};
/** @internal */
export const writeShape = { ...readShape, takeOver: flagSchema.optional(), clock: clockSchema.default(systemClock) };
