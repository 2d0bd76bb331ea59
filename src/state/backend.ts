import { oneOf, textSchema, wholeNumber } from '../base/options.js';
import type { ResumePoint } from '../checkpoint/recovery.js';
import type { RowSink } from '../checkpoint/replay.js';
import { isDrop, type Piece } from '../checkpoint/rows.js';
import type { MillpondError } from '../errors.js';
import type { Table } from './table.js';

export interface BackendOptions {
  /** Where state lives while it is in use: all in memory (the default), or on local disk behind a cache. */
  readonly stateBackend?: 'memory' | 'leveldb';
  /** For `'leveldb'`: the folder that holds the local copy. By default, `millpond` in the user's cache folder. */
  readonly stateDir?: string;
  /** For `'leveldb'`: how much state is kept in memory. 128 MiB by default. */
  readonly stateCacheBytes?: number;
}

export const backendOptionsShape = {
  stateBackend: oneOf('memory', 'leveldb').optional(),
  stateDir: textSchema.optional(),
  stateCacheBytes: wholeNumber('a whole number of bytes above 0', 1).optional(),
};

/** Where the tables live while a store is open. It is independent of where they are checkpointed. */
export interface StateBackend extends RowSink {
  /** The state's table, which is empty if it is new. */
  table(state: string): Table;
  drop(state: string): void;
  /** Unless `keep`, whatever it has not saved for the next run is given up. */
  close(keep?: boolean): Promise<void>;

  readonly failure: MillpondError | undefined;
  /** Before each commit. It throws if the back end has failed, and warns if it is about to. */
  check(): void;
  /** Its tables are not what was committed. It fails from now on, with the error that this returns. */
  distrust(problem: string): MillpondError;

  // The rest is for a back end that keeps rows outside memory.
  /** What its tables hold from an earlier run. */
  readonly resumePoint?: ResumePoint | undefined;
  /** Recovery is over. From now on `pointNow` tells which commits the tables hold. */
  follow?(pointNow: () => ResumePoint): void;
  /** Resolves once its memory is within bounds. */
  relieve?(): Promise<void>;
}

export function applyPiece(backend: StateBackend, piece: Piece): void {
  if (isDrop(piece)) {
    backend.drop(piece.state);
    return;
  }
  const table = backend.table(piece.state);
  table.apply(piece.rows);
  table.tidy();
}
