import type { Savepoint } from '../checkpoint/history.js';
import type { WatermarkInfo } from '../engine/events.js';

/** Of one source's positions. `state dump` gives them all. */
export const POSITIONS_SHOWN = 100;

/** What `inspect()` found. For a cluster, all tasks are shown as one. */
export interface Inspection {
  readonly location: string;
  readonly format: number;
  /** In a cluster, that of its record of the tasks. Each task has versions of its own. */
  readonly version: number;
  /** Every version from this one on can be read and restored. */
  readonly oldestVersion: number;
  readonly committedAt: number | undefined;
  /** False while a job runs, and after a crash. */
  readonly closedCleanly: boolean;
  /** `kind` is `keyed` for a user's state, and `timed` for a step of `keyBy`, whose `keys` count its rows. */
  readonly states: readonly {
    name: string;
    kind: string;
    keys: number;
    bytes: number;
    schemaVersion: number;
    eventTime?: number;
    /** Of `withEventTime` and the steps of `keyBy`. */
    progress?: WatermarkInfo;
  }[];
  /** Those committed through `millpond/state`. */
  readonly positions: Readonly<Record<string, unknown>>;
  /** By source: up to 100 of its positions, such as one for each file. */
  readonly sourcePositions: Readonly<Record<string, readonly { key: unknown; value: unknown }[]>>;
  readonly savepoints: readonly Savepoint[];
  /** By source: the records that are logged and not yet processed. */
  readonly waitingRecords: Readonly<Record<string, number>>;
  readonly lastBatch: number | undefined;
  /** What a start would do. */
  readonly recovery: {
    readonly snapshotVersion: number | undefined;
    readonly commitsToReplay: number;
    /** The time of the batch that it would run again. */
    readonly unfinishedBatch: number | undefined;
  };
  readonly cluster: ClusterInspection | undefined;
}

/** What `inspect()` adds for a job that is shared out. */
export interface ClusterInspection {
  /** The Kafka consumer group of its members. */
  readonly group: string;
  /** Parcels of records that one task has committed and the next has not. While members run, it is an estimate. */
  readonly parcelsUnderway: number;
  /** True from the start of a restore to its end. No member starts meanwhile. */
  readonly isRestoring: boolean;
  /** None until the first start has shared the state out. `keys` and `bytes` are those of the `keyed` states. */
  readonly tasks: readonly {
    readonly id: string;
    readonly version: number;
    readonly keys: number;
    readonly bytes: number;
    readonly lastBatch: number | undefined;
    readonly unfinishedBatch: number | undefined;
    readonly closedCleanly: boolean;
  }[];
}
