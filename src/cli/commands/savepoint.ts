import type { Savepoint } from '../../admin/index.js';
import { savepointNameFor } from '../../admin/savepoints.js';
import { operationsOn } from '../operations.js';
import { dateOf, type Flags, report, table } from '../report.js';
import { plain } from '../terminal.js';

export function savepointTable(savepoints: readonly Savepoint[]): string[] {
  return table(
    ['savepoint', 'version', 'created'],
    savepoints.map(({ name, version, createdAt }) => [name, version, dateOf(createdAt)]),
  );
}

export async function create(location: string, name: string | undefined, flags: Flags): Promise<void> {
  const chosen = name ?? savepointNameFor(Date.now());
  await report(
    flags,
    async (onProgress) =>
      (await operationsOn(location)).createSavepoint(chosen, { takeOver: flags.takeOver, onProgress }),
    ({ version }) => [`Created the savepoint ${plain(chosen)} at version ${version}.`],
  );
}

export async function list(location: string, flags: Flags): Promise<void> {
  await report(
    flags,
    async () => (await operationsOn(location)).listSavepoints(),
    (savepoints) => (savepoints.length > 0 ? savepointTable(savepoints) : ['There are no savepoints.']),
  );
}

export async function remove(location: string, name: string, flags: Flags): Promise<void> {
  await report(
    flags,
    async () =>
      (await operationsOn(location))
        .deleteSavepoint(name, { takeOver: flags.takeOver })
        .then(() => ({ deleted: name })),
    () => [`Deleted the savepoint ${plain(name)}.`],
  );
}
