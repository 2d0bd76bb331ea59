import * as admin from '../../admin/index.js';
import { savepointNameFor } from '../../admin/savepoints.js';
import { counted } from '../../base/text.js';
import { UsageError } from '../exit.js';
import { parseLocation } from '../location.js';
import { operationsOn } from '../operations.js';
import { dateOf, type Flags, report, table } from '../report.js';
import { plain } from '../terminal.js';

export function savepointTable(savepoints: readonly admin.Savepoint[]): string[] {
  return table(
    ['savepoint', 'version', 'created'],
    savepoints.map(({ name, version, createdAt }) => [name, version, dateOf(createdAt)]),
  );
}

export async function createSavepoint(location: string, name: string | undefined, flags: Flags): Promise<void> {
  const chosen = name ?? savepointNameFor(Date.now());
  await report(
    flags,
    async (onProgress) =>
      (await operationsOn(location)).createSavepoint(chosen, { takeOver: flags.takeOver, onProgress }),
    ({ version }) => [`Created the savepoint ${plain(chosen)} at version ${version}.`],
  );
}

export async function listSavepoints(location: string, flags: Flags): Promise<void> {
  await report(
    flags,
    async () => (await operationsOn(location)).listSavepoints(),
    (savepoints) => (savepoints.length > 0 ? savepointTable(savepoints) : ['There are no savepoints.']),
  );
}

export async function deleteSavepoint(location: string, name: string, flags: Flags): Promise<void> {
  await report(
    flags,
    async () =>
      (await operationsOn(location))
        .deleteSavepoint(name, { takeOver: flags.takeOver })
        .then(() => ({ deleted: name })),
    () => [`Deleted the savepoint ${plain(name)}.`],
  );
}

export async function restore(
  location: string,
  flags: Flags & { savepoint?: string; version?: number },
): Promise<void> {
  const { savepoint, version, takeOver } = flags;
  if (savepoint === undefined && version === undefined)
    throw new UsageError('restore needs --savepoint NAME or --version N.');
  await report(
    flags,
    (onProgress) => admin.restore(parseLocation(location), { savepoint, version, takeOver, onProgress }),
    (done) => [
      `Restored version ${done.restoredVersion} as version ${done.version}. Replayable sources are read again from there.`,
      `Of the logged records, ${counted(done.recordsUndone, 'processed one')} lost their effect, and ${counted(done.waitingRecords, 'waiting one')} stay.`,
      ...(done.abandonedBatch === undefined
        ? []
        : [`The unfinished batch of time ${done.abandonedBatch} is abandoned.`]),
      `To undo this: millpond restore ${plain(location)} --savepoint ${done.undoSavepoint}`,
    ],
  );
}

export async function copy(from: string, to: string, flags: Flags): Promise<void> {
  await report(
    flags,
    (onProgress) => admin.copy(parseLocation(from), parseLocation(to), { onProgress }),
    ({ version, keys, states, savepoints, waitingRecords }) => [
      `Copied version ${version}: ${counted(keys, 'key')} in ${counted(states, 'state')}, ${counted(savepoints, 'savepoint')} and ${counted(waitingRecords, 'waiting record')}.`,
    ],
  );
}
