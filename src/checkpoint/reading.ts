import type { Storage } from '../storage/storage.js';
import { withArchive } from './open.js';
import type { Catalog } from './records.js';
import { type Recovered, recover } from './recovery.js';

/** What a recovery would find now, apart from the rows. It fences nobody. */
export function readWithoutRows(storage: Storage): Promise<Recovered> {
  return withArchive(storage, { readOnly: true }, (archive) => recover(archive, undefined));
}

export async function readCatalog(storage: Storage): Promise<Catalog> {
  return (await readWithoutRows(storage)).catalog;
}
