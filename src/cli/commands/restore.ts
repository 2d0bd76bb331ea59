import { restore as restoreLocation } from '../../admin/restore.js';
import type { RestoreResult } from '../../admin/restore-store.js';
import { counted } from '../../base/text.js';
import { UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { type Flags, report } from '../report.js';
import { plain } from '../terminal.js';

export async function restore(
  location: string,
  flags: Flags & { savepoint?: string; version?: number },
): Promise<void> {
  const { savepoint, version, takeOver } = flags;
  if (savepoint === undefined && version === undefined)
    throw new UsageError('restore needs --savepoint NAME or --version N.');
  await report(
    flags,
    (onProgress) => restoreLocation(parseLocation(location), { savepoint, version, takeOver, onProgress }),
    (done) => restoreLines(location, done),
  );
}

function restoreLines(location: string, done: RestoreResult): string[] {
  const { cluster, abandonedBatch, undoSavepoint } = done;
  const restored = cluster
    ? [`Restored ${counted(cluster.tasks, 'task')}. Kafka is read again from there.`]
    : [
        `Restored version ${done.restoredVersion} as version ${done.version}. Replayable sources are read again from there.`,
        `Of the logged records, ${counted(done.recordsUndone, 'processed one')} lost their effect, and ${counted(done.waitingRecords, 'waiting one')} stay.`,
      ];
  return [
    ...restored,
    ...(abandonedBatch === undefined ? [] : [`The unfinished batch of time ${abandonedBatch} is abandoned.`]),
    cluster?.parcelsDropped
      ? `This cannot be undone, with ${counted(cluster.parcelsDropped, 'parcel')} underway. The earlier state can be read at the savepoint ${undoSavepoint}.`
      : `To undo this: millpond restore ${plain(location)} --savepoint ${undoSavepoint}`,
  ];
}
