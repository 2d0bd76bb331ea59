import { type Clock, eitherClock } from '../base/clock.js';
import { MIB } from '../base/limits.js';
import type { Logger } from '../base/logger.js';
import { heapLimitBytes } from '../base/memory.js';
import {
  clockSchema,
  durationSchema,
  expecting,
  loggerSchema,
  nameSchema,
  tuningSchema,
  wholeNumber,
} from '../base/options.js';
import type { Tuning } from '../base/tuning.js';
import { type BackendOptions, backendOptionsShape } from '../state/backend.js';
import type { Environment } from './environment.js';
import type { Waits } from './step.js';

/** How a job is run. None of it is stored, so all may change at a restart. */
export interface RunOptions extends BackendOptions {
  /** The system's by default. */
  readonly clock?: Clock;
  /** By default, warnings and errors go to stderr. */
  readonly logger?: Logger;
  /** The most input that a batch takes from one source. A larger backlog becomes several batches. */
  readonly maxBatchBytes?: number;
  /** Receivers are slowed down while this much waits in the log. 64 MiB by default. */
  readonly maxBacklogBytes?: number;
  /** A batch that takes longer than this many milliseconds stops the job. There is no limit by default. */
  readonly batchTimeout?: number;
  /** Stored states to drop for good if no step claims them. */
  readonly dropState?: readonly string[];
  /** @internal */
  readonly tuning?: Partial<Tuning>;
}

/** The options of `new StreamingContext`. */
export interface ContextOptions extends RunOptions {
  /** Milliseconds between batches. */
  readonly batchInterval: number;
}

export type Settings = Required<Omit<ContextOptions, keyof BackendOptions | 'batchTimeout'>> &
  Pick<RunOptions, keyof BackendOptions | 'batchTimeout'> &
  Environment &
  Waits & { readonly systemTime: () => number; readonly hasOwnClock: boolean };

const sizeSchema = wholeNumber('a whole number of bytes from 1 to 1 GiB', 1, 1024 * MIB);

export const runOptionsShape = {
  tuning: tuningSchema,
  clock: clockSchema.optional(),
  logger: loggerSchema.optional(),
  ...backendOptionsShape,
  maxBatchBytes: sizeSchema.optional(),
  maxBacklogBytes: sizeSchema.optional(),
  batchTimeout: durationSchema.optional(),
  dropState: expecting<readonly string[]>(
    'an array of state names',
    (value) => Array.isArray(value) && value.every((name) => nameSchema.safeParse(name).success),
  ).optional(),
};

export const contextOptionsShape = { batchInterval: durationSchema, ...runOptionsShape };

/** The context's own options come before those of whoever runs it. */
export function settle(environment: Environment, runner: RunOptions, own: ContextOptions): Settings {
  const clock = own.clock ?? runner.clock ?? environment.clock;
  const hasOwnClock = clock !== environment.clock;
  const tuning = own.tuning ?? runner.tuning;
  return {
    // What reaches an output is held on the heap, and may be many times the input.
    maxBatchBytes: Math.min(16 * MIB, Math.floor(heapLimitBytes() / 256 / MIB) * MIB || MIB),
    maxBacklogBytes: 64 * MIB,
    tuning: {},
    ...environment,
    random: tuning?.random ?? environment.random,
    ...runner,
    ...own,
    systemTime: () => environment.clock.now(),
    hasOwnClock,
    timers: hasOwnClock && !tuning?.isSimulated ? eitherClock(clock, environment.clock) : clock,
    dropState: [...(runner.dropState ?? []), ...(own.dropState ?? [])],
  };
}

/** The latest tick at or before `time`. */
export function tickAt(time: number, batchInterval: number): number {
  return Math.floor(time / batchInterval) * batchInterval;
}
