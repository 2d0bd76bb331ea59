import { expecting, hasMethods } from '../../base/options.js';

export type Awaitable<T> = T | Promise<T>;

/**
 * Input that can be read again from a position, such as a table by its ids. Positions and records are values that
 * state could hold. The job keeps the position, so the source need remember nothing.
 */
export interface ReplayableSource<T, P> {
  /** At each start, before any other call. */
  open?(): unknown;
  /** Where to begin. Only the job's first start asks, so "the latest" is fixed once and downtime loses nothing. */
  initialPosition(): Awaitable<P>;
  /** Where the input ends now. A job that runs once asks at its start, and passes the answer to `read`. */
  endPosition?(): Awaitable<P>;
  /** The next batch's records. It returns what is there, without waiting for more. */
  read(from: P, limits: ReadLimits<P>): Awaitable<SourceBatch<T, P>>;
  /** After a crash: the very records of the `read` that went from `from` to `until`. */
  replay(from: P, until: P): Awaitable<readonly T[]>;
  /** All before `position` is committed, and only a restore asks for it again. It may be told twice, or passed over. */
  acknowledge?(position: P): unknown;
  /** When the job stops, after the last `acknowledge`. */
  close?(): unknown;
}

/** How far one `read` of a `ReplayableSource` may go. */
export interface ReadLimits<P> {
  /** About how much to return at most: the job's `maxBatchBytes`. */
  readonly maxBytes: number;
  /** In a job that runs once, what `endPosition` said. Read no further. */
  readonly end?: P;
  /** Aborts when the job no longer waits for the answer. */
  readonly signal: AbortSignal;
}

/** What one `read` of a `ReplayableSource` gives. */
export interface SourceBatch<T, P> {
  readonly records: readonly T[];
  /** The position after them. */
  readonly until: P;
  /** True if a limit left records behind. The next batch then follows at once, and no key times out meanwhile. */
  readonly hasMore?: boolean;
}

export const replayableSourceSchema = expecting<ReplayableSource<unknown, unknown>>(
  'an object with the methods initialPosition, read and replay',
  (value) => hasMethods(value, 'initialPosition', 'read', 'replay'),
);
