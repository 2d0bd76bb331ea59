import { type Clock, sleep } from '../base/clock.js';
import { KIB } from '../base/limits.js';
import type { Logger } from '../base/logger.js';
import type { KeyedState } from '../state/keyed-state.js';
import type { Block } from '../wal/block.js';
import type { ReceivedLog } from '../wal/received-log.js';
import type { BadRecord, OnBadRecord } from './bad-records.js';
import type { Emit } from './events.js';
import type { Place } from './marks.js';

/** How much input goes through the steps at a time. It is small so that records die young. */
export const CHUNK_BYTES = 32 * KIB;

/** How long a user's code may take to stop before the job carries on without it. */
const STOP_MS_MAX = 10_000;

/** Settles as `stopping` does, or rejects when its time is up. */
export async function withinStopLimit(clock: Clock, stopping: unknown): Promise<void> {
  const timer = new AbortController();
  await Promise.race([Promise.resolve(stopping).finally(() => timer.abort()), sleep(clock, STOP_MS_MAX, timer.signal)]);
  if (!timer.signal.aborted) throw new Error(`it has not ended after ${STOP_MS_MAX / 1000} seconds`);
}

/**
 * Where records come from. A source either logs them, as blocks under its name, which the batch then takes from the
 * received log, or can read them again, and has `read` and `replay`.
 */
export interface Source {
  /** What it reads: first in brief, as it stays when that is moved, and then in full. It tells unnamed sources apart. */
  readonly subject?: readonly unknown[];
  /** Set if a cluster can share it out. */
  readonly partitioned?: Partitioned;
  /** After recovery, and before any batch. What it sets in its state is committed before the job has started. */
  open(host: SourceHost): void | Promise<void>;
  /** Begins to receive. A job that runs once never calls it. */
  start?(): void;
  /** Before each new batch: logs what it has at hand. Returns true if back-pressure makes it keep some back. */
  flush?(): boolean;
  /**
   * Pushes up to about `bytesMax` of new input, and moves its position in its state to match.
   * If its records get event times, it is given `timeOf`, and should read the lanes that are furthest behind first.
   */
  read?(push: Push, bytesMax: number, timeOf?: LaneTime): Promise<SourceRead>;
  /** Does exactly what the `read` that returned `range` did, or rejects with `INPUT_CHANGED`. */
  replay?(push: Push, range: unknown): Promise<void>;
  /** The batch of that time has taken these blocks of its own. What it sets in its state commits with that batch. */
  took?(blocks: readonly Block[], time: number): Promise<void>;
  /** A batch has committed. */
  committed?(): void;
  /** In a job that runs once: how long until more of the input that waited at the start can be read, if any is left. */
  msUntilMore?(): number | undefined;
  /** How far each partition's committed position was from its end, when that was last seen. */
  lag?(): readonly PartitionLag[];
  /** What it has seen and not yet read, if neither the log nor `lag` shows that. */
  backlog?(): Backlog;
  /** Takes nothing more from outside, and logs what it holds. It never rejects. */
  stop?(): void | Promise<void>;
  /** After the last batch of a clean stop. What it sets in its state is committed. */
  leave?(): void;
}

export interface Partitioned {
  readonly topics: readonly string[];
  /** Whether the job carries on past records that its broker has lost. */
  readonly skipsLosses: boolean;
  /** Before `open`: makes the source read this partition alone. One that was added is read from its beginning. */
  narrow(topic: string, partition: number, wasAdded: boolean): void;
}

export interface PartitionLag {
  readonly topic: string;
  readonly partition: number;
  readonly committed: number;
  readonly offsets: number;
}

export interface Backlog {
  /** An estimate. */
  readonly records: number;
  readonly files?: number;
  readonly bytes?: number;
  /** The age of the oldest unread record. */
  readonly behindMs?: number;
}

export type Push = (records: readonly unknown[], place?: Place) => Promise<void>;

/** The greatest event time that a lane has given, or `-Infinity`. */
export type LaneTime = (lane: string) => number;

export interface SourceRead {
  /** What was read, for the plan. `undefined` if there was nothing to do. */
  readonly range: unknown;
  /** Whether `bytesMax` left input behind. */
  readonly cut: boolean;
  /** Whether input may be left that cannot be read yet, by a rate limit or an outage. No key times out meanwhile. */
  readonly stalled?: boolean;
  /** The lanes that have input left, if it knows. Otherwise all may have, if it is `cut` or `stalled`. */
  readonly waiting?: readonly string[] | undefined;
  /** Records that came after this time may still be on their way to the source. */
  readonly horizon?: number;
}

/** From a source that has stopped, in a batch that drains the log. Its input may hold a key's next record. */
export const LEFT_UNREAD: SourceRead = { range: undefined, cut: true };

export interface SourceHost {
  readonly name: string;
  /** The source's own table, if its step keeps one. */
  readonly state: KeyedState | undefined;
  readonly received: ReceivedLog;
  readonly backlogBytesMax: number;
  readonly once: boolean;
  readonly clock: Clock;
  readonly random: () => number;
  readonly logger: Logger;
  readonly emit: Emit;
  /** Whether the job has a stream of dead letters. */
  readonly hasDeadLetters: boolean;
  /** Follows `policy`, or during a batch makes a dead letter. It throws what stops the job. */
  onBad(policy: OnBadRecord, bad: BadRecord): void;
  /** Stops the job. */
  fail(error: unknown): void;
}
