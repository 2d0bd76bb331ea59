import { checkArgument, checkOptions, nameSchema } from '../base/options.js';
import { readMoment, type Savepoint, savepointOf } from '../checkpoint/history.js';
import { withArchive } from '../checkpoint/open.js';
import { recover } from '../checkpoint/recovery.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { withWriter } from './access.js';
import { type WriteOptions, writeShape } from './options.js';

/** For a savepoint that is given no name. */
export function savepointNameFor(epochMs: number): string {
  return new Date(epochMs).toJSON().replace(/:|\.\d+/g, '');
}

/** Keeps the latest version under `name`, with its positions and timeouts. The job must be stopped. */
export async function createSavepoint(location: Location, name: string, options?: WriteOptions): Promise<Savepoint> {
  checkArgument("A savepoint's name", nameSchema, name);
  const checked = checkOptions('createSavepoint()', writeShape, options);
  return withWriter(resolveLocation(location), checked, async (writer, archive, catalog) =>
    savepointOf(
      await writer.createSavepoint(name, checked.clock.now(), (sink) => readMoment(archive, catalog, {}, sink)),
    ),
  );
}

export async function listSavepoints(location: Location): Promise<Savepoint[]> {
  const { catalog } = await withArchive(resolveLocation(location), { readOnly: true }, (archive) =>
    recover(archive, undefined),
  );
  return [...catalog.savepoints.values()].map(savepointOf);
}

export async function deleteSavepoint(location: Location, name: string, options?: WriteOptions): Promise<void> {
  const checked = checkOptions('deleteSavepoint()', writeShape, options);
  await withWriter(resolveLocation(location), checked, (writer) => writer.deleteSavepoint(name));
}
