import { checkOptions } from '../base/options.js';
import { checkMoment, momentShape, readMoment } from '../checkpoint/history.js';
import type { Catalog } from '../checkpoint/records.js';
import { dropPiece } from '../checkpoint/rows.js';
import { storedJob } from '../engine/job-records.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { withWriter } from './access.js';
import { jobAfter } from './job-time.js';
import { type WriteOptions, writeShape } from './options.js';

export interface RestoreResult {
  /** The new commit, which holds what version `restoredVersion` held. */
  readonly version: number;
  readonly restoredVersion: number;
  /** Restore this savepoint to undo the restore. */
  readonly undoSavepoint: string;
  /** Logged records that had been processed, and whose effect is gone. They cannot be read again. */
  readonly recordsUndone: number;
  /** Logged records that still wait, and are kept. */
  readonly waitingRecords: number;
  /** The time of an unfinished batch that will now not run again. */
  readonly abandonedBatch: number | undefined;
}

type Ranges = Catalog['undone'];

/** Takes state and positions back to a savepoint or a kept version, as a new commit. Versions and batch times go on. */
export async function restore(
  location: Location,
  options: WriteOptions & { readonly savepoint?: string; readonly version?: number },
): Promise<RestoreResult> {
  const checked = checkOptions('restore()', { ...momentShape, ...writeShape }, options);
  if (!checkMoment(checked))
    throw new MillpondError('INVALID_ARGUMENT', 'restore() needs a savepoint or a version. Give one.');
  return withWriter(resolveLocation(location), checked, async (writer, archive, now) => {
    // Finds a wrong name before anything is written.
    await readMoment(archive, now, checked, undefined);
    let undoSavepoint = `before-restore-${now.version}`;
    // A restore that was killed may have made it already.
    while ((now.savepoints.get(undoSavepoint)?.version ?? now.version) !== now.version) undoSavepoint += '+';
    if (!now.savepoints.has(undoSavepoint)) {
      await writer.createSavepoint(undoSavepoint, checked.clock.now(), (sink) => readMoment(archive, now, {}, sink));
    }

    const dropped = [...now.states.keys()];
    const past = await readMoment(archive, now, checked, writer.stager(dropped.map(dropPiece)));
    const undone: Ranges =
      past.processed < now.processed ? [...past.undone, [past.processed, now.processed]] : past.undone;
    const result = {
      restoredVersion: past.version,
      undoSavepoint,
      recordsUndone: overlap(undone, undone) - overlap(undone, now.undone),
      waitingRecords: writer.received.countBefore(writer.received.end),
      abandonedBatch: storedJob(archive.location, now).plan?.time,
    };
    const version = await writer.commit({
      ...{ committedAt: checked.clock.now(), dropped, states: [...past.states.values()], undone },
      ...{
        positions: past.positions,
        replacesPositions: true,
        job: jobAfter(archive.location, past, now),
        endsPlan: true,
      },
    });
    return { version, ...result };
  });
}

/** How many records are in both. The ranges of each do not overlap. */
function overlap(first: Ranges, second: Ranges): number {
  let count = 0;
  for (const [a, b] of first) for (const [c, d] of second) count += Math.max(0, Math.min(b, d) - Math.max(a, c));
  return count;
}
