import os from 'node:os';
import { randomId, type Tuning, tuned } from '../base/tuning.js';
import { hasCode, MillpondError } from '../errors.js';
import { openStorage } from '../storage/guard.js';
import type { Storage, StorageLog } from '../storage/storage.js';
import { Archive, type Site } from './archive.js';
import { findGenerations, prefixOf } from './generations.js';
import { Meter } from './meter.js';
import { names } from './names.js';
import { labelSchema } from './records.js';

export interface OpenOptions {
  readonly readOnly: boolean;
  readonly tuning?: Partial<Tuning> | undefined;
  readonly onProgress?: Site['onProgress'];
}

async function openSite(place: Storage, { readOnly, tuning, onProgress }: OpenOptions): Promise<Site> {
  // Keys, floats and typed arrays are stored as they lie in memory.
  if (os.endianness() !== 'LE') {
    throw new MillpondError('UNSUPPORTED', 'Millpond does not run on a big-endian processor. Use x64 or arm64.');
  }
  const meter = new Meter();
  const storage = meter.around(await openStorage(place, readOnly));
  const logs = new Map<string, Promise<StorageLog>>();
  const openLog = (name: string): Promise<StorageLog> => {
    if (readOnly || !logs.has(name)) logs.set(name, storage.openLog(name));
    return logs.get(name)!;
  };
  return { location: place.location, storage, readOnly, tuning: tuned(tuning), meter, openLog, onProgress };
}

/** A writer creates the store if the location is empty. A reader gets `NOT_FOUND`. */
export async function openArchive(place: Storage, options: OpenOptions): Promise<Archive> {
  const site = await openSite(place, options);
  try {
    return await findOrCreate(site);
  } catch (error) {
    const explained = await explainFailure(site, error);
    await site.storage.close().catch(() => {});
    throw explained;
  }
}

/** Runs `use` on an open location, and closes it. */
export async function withSite<T>(place: Storage, options: OpenOptions, use: (site: Site) => Promise<T>): Promise<T> {
  const site = await openSite(place, options);
  try {
    return await use(site);
  } catch (error) {
    throw await explainFailure(site, error);
  } finally {
    await site.storage.close();
  }
}

export function withArchive<T>(
  place: Storage,
  options: OpenOptions,
  use: (archive: Archive) => Promise<T>,
): Promise<T> {
  return withSite(place, options, async (site) => use(await findOrCreate(site)));
}

async function findOrCreate(site: Site): Promise<Archive> {
  const archive = (await findArchive(site)) ?? (await createArchive(site));
  if (!site.readOnly) site.storage.depend!(prefixOf(archive.generation) + names.label);
  return archive;
}

/** To a writer that has been taken over, its successor's work looks like damage. */
export async function explainFailure(site: Site, error: unknown): Promise<unknown> {
  if (site.readOnly || !(error instanceof MillpondError) || error.code === 'STORAGE_FAILED') return error;
  return site.storage.checkWriter!().then(
    () => error,
    (reason: MillpondError) => (reason.code === 'FENCED' ? reason : error),
  );
}

export function noStoreError(location: string): MillpondError {
  return new MillpondError('NOT_FOUND', `There is no Millpond store at ${location}. Check the location's spelling.`);
}

/** The label is read before all else, so that a newer format is refused untouched. */
export async function findArchive(site: Site): Promise<Archive | undefined> {
  const listing = await site.storage.list('');
  let { current, unfinished } = findGenerations(listing);
  if (current === undefined && unfinished.length > 0) {
    throw new MillpondError('DAMAGED', `${site.location} holds a copy that did not finish. Run the copy again.`, {
      object: site.location,
    });
  }
  if (current === undefined) {
    if (!(await hasEntries(await site.openLog('commits'))) && !(await hasEntries(await site.openLog('received')))) {
      return undefined;
    }
    // Either the label is lost, or a writer has created the store since we looked.
    current = 0;
  }
  // The label is all there is, so another, with another id, may be on its way from a second writer that was taken over.
  if (!site.readOnly && listing.length === 1 && listing[0] === names.label) await site.storage.pin!(names.label);
  const { id } = await new Archive(site, current, '').getWithId(names.label, labelSchema);
  return new Archive(site, current, id);
}

async function createArchive(site: Site): Promise<Archive> {
  if (site.readOnly) throw noStoreError(site.location);
  const archive = new Archive(site, 0, randomId(site.tuning.random));
  try {
    await archive.putWithId(names.label, {});
    return archive;
  } catch (error) {
    // The label of a writer that this one has taken over from may land late. Its store is as empty as ours.
    if (hasCode(error, 'ALREADY_EXISTS')) return (await findArchive(site))!;
    throw error;
  }
}

async function hasEntries(log: StorageLog): Promise<boolean> {
  for await (const { bytes } of log.read(1)) if (bytes) return true;
  return false;
}
