/** Whether an operation may write to a store, and how it becomes its writer. */
import { quietLogger } from '../base/logger.js';
import { Archive, type Site } from '../checkpoint/archive.js';
import { findGenerations } from '../checkpoint/generations.js';
import { findArchive, noStoreError, withSite } from '../checkpoint/open.js';
import { isClosedCleanly } from '../checkpoint/recovery.js';
import { asWriter, type Writing } from '../checkpoint/writing.js';
import { hasCode, MillpondError } from '../errors.js';
import { ASK_THE_SERVICE } from '../storage/errors.js';
import type { Storage } from '../storage/storage.js';
import type { WriteOptions } from './options.js';

/** Whether the location holds a store, found without creating or fencing anything. */
export async function holdsStore(storage: Storage): Promise<boolean> {
  try {
    return await withSite(storage, { readOnly: true }, hasStore);
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) return false;
    throw error;
  }
}

/** A damaged store is one too. What an unfinished copy has left is not. */
export async function hasStore(site: Site): Promise<boolean> {
  const { current, unfinished } = findGenerations(await site.storage.list(''));
  if (current !== undefined || unfinished.length > 0) return current !== undefined;
  return findArchive(site).then(Boolean, (error) => hasCode(error, 'DAMAGED') || Promise.reject(error));
}

/** False while a job runs, and after a crash. */
export function wasClosedCleanly(storage: Storage): Promise<boolean> {
  return withSite(storage, { readOnly: true }, async (site) => {
    const { current = 0 } = findGenerations(await site.storage.list(''));
    return isClosedCleanly(await new Archive(site, current, '').list());
  });
}

/** Where a new writer takes over, opening to write would stop a live job, so that must be asked for. */
export async function checkNoLiveJob(storage: Storage, { takeOver }: WriteOptions): Promise<void> {
  if (!storage.takesOver || takeOver || (await wasClosedCleanly(storage))) return;
  throw new MillpondError(
    'LOCKED',
    `${storage.location} was not closed cleanly, so a job may still be running on it, and writing would stop that job. Stop it first, or if it has crashed, add --take-over (the option takeOver in code). ${ASK_THE_SERVICE}`,
  );
}

/** Becomes the writer of an existing store without loading its rows. */
export async function withWriter<T>(
  storage: Storage,
  options: WriteOptions,
  use: (writing: Writing) => Promise<T>,
): Promise<T> {
  if (!(await holdsStore(storage))) throw noStoreError(storage.location);
  await checkNoLiveJob(storage, options);
  return asWriter(storage, options, quietLogger, use);
}
