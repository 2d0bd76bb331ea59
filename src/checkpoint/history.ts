import { countSchema, nameSchema } from '../base/options.js';
import { preview } from '../base/text.js';
import { hasCode, MillpondError } from '../errors.js';
import type { Archive } from './archive.js';
import { type Catalog, type Manifest, type SavepointInfo, savepointSchema } from './records.js';
import { readManifests, recover } from './recovery.js';
import { checkRows, loadRows, type RowSink } from './replay.js';

/** A point in a store's past. With neither field it is the latest version. */
export interface Moment {
  readonly version?: number | undefined;
  readonly savepoint?: string | undefined;
}

export const momentShape = { version: countSchema.optional(), savepoint: nameSchema.optional() };

/** Whether it names a point in the past. */
export function checkMoment({ version, savepoint }: Moment): boolean {
  if (version === undefined || savepoint === undefined) return version !== undefined || savepoint !== undefined;
  throw new MillpondError('INVALID_ARGUMENT', 'Both a version and a savepoint were given. Give one of them.');
}

/** A named version that clean-up never removes. */
export interface Savepoint {
  readonly name: string;
  readonly version: number;
  /** Epoch milliseconds. */
  readonly createdAt: number;
}

export function savepointOf({ name, version, createdAt }: SavepointInfo): Savepoint {
  return { name, version, createdAt };
}

/** The oldest version that can still be read without a savepoint. */
export async function oldestVersion(archive: Archive, catalog: Catalog): Promise<number> {
  const manifests = await keptManifests(archive);
  return (await isTrimmed(archive, manifests))
    ? manifests[0]!.exactAt
    : Math.min(catalog.version, catalog.firstVersion);
}

/** Whether the log may be gone behind the first of the kept manifests. */
export async function isTrimmed(archive: Archive, manifests: readonly Manifest[]): Promise<boolean> {
  // The log is trimmed once there are two snapshots. With one, the other may have been lost since.
  return manifests.length > 1 || (manifests.length === 1 && !(await startsAtOne(archive)));
}

/** Oldest first. A write that lands late can bring back a third, whose parts and log are gone. */
export async function keptManifests(archive: Archive): Promise<Manifest[]> {
  return (await readManifests(archive, await archive.list(), [])).slice(-2);
}

async function startsAtOne(archive: Archive): Promise<boolean> {
  for await (const { index } of (await archive.commitLog()).entries(1)) return index === 1;
  return false;
}

export function findSavepoint(location: string, catalog: Catalog, name: string): SavepointInfo {
  const found = catalog.savepoints.get(name);
  if (found) return found;
  const known = [...catalog.savepoints.keys()].map(preview).join(', ');
  throw new MillpondError(
    'NOT_FOUND',
    `There is no savepoint ${preview(name)} in ${location}. ${known ? `Use one of: ${known}.` : 'It has none; make one with `millpond savepoint create`.'}`,
  );
}

/** Reads the store as it was at `moment`, and returns its catalog then. `latest` is its catalog now. */
export async function readMoment(
  archive: Archive,
  latest: Catalog,
  moment: Moment,
  sink: RowSink | undefined,
): Promise<Catalog> {
  const fixed = { ...moment, version: moment.version ?? latest.version };
  try {
    return await readKept(archive, latest, fixed, sink);
  } catch (error) {
    if (!hasCode(error, 'DAMAGED') || !archive.site.readOnly) throw error;
    // A live writer may have removed it meanwhile, which a second look reports as what it is.
    return readKept(archive, (await recover(archive, undefined)).catalog, fixed, sink);
  }
}

async function readKept(
  archive: Archive,
  latest: Catalog,
  { version, savepoint }: Moment & { readonly version: number },
  sink: RowSink | undefined,
): Promise<Catalog> {
  if (savepoint !== undefined)
    return readSavepoint(archive, findSavepoint(archive.location, latest, savepoint).object, sink);
  let oldest = await oldestVersion(archive, latest);
  if (version >= oldest && version <= latest.version) {
    try {
      return (await recover(archive, sink, { version })).catalog;
    } catch (error) {
      // Behind every snapshot, a gap is clean-up's work: the snapshot that allowed it has been lost since.
      const [first] = hasCode(error, 'DAMAGED') ? await keptManifests(archive) : [];
      if (!first || version >= first.exactAt) throw error;
      oldest = first.exactAt;
      await sink?.clear();
    }
  }
  const named = [...latest.savepoints.values()].find((info) => info.version === version);
  if (named) return readSavepoint(archive, named.object, sink);
  throw new MillpondError(
    'NOT_FOUND',
    `${archive.location} has no version ${version}. Use one from ${oldest} to ${latest.version}; only a savepoint keeps a version for good.`,
  );
}

export async function readSavepoint(archive: Archive, object: string, sink: RowSink | undefined): Promise<Catalog> {
  const { catalog, parts } = await archive.getValue(object, savepointSchema);
  if (sink) await loadRows(archive, parts, sink);
  checkRows(archive.describe(object), catalog, sink);
  return catalog;
}
