/**
 * LevelDB's own lock belongs to the process: a refused open in the same process, even in another thread, releases it.
 * So a lock of ours stands in front, and nothing reaches LevelDB's without it.
 */
import { closeSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { sleep, systemClock } from '../../base/clock.js';
import { hasCode, MillpondError, systemCode } from '../../errors.js';
import type { Folder } from '../disk/folder.js';
import { type Lock, lockFile } from '../disk/lock.js';
import { ASK_THE_SERVICE } from '../errors.js';

export const LOCK_FILE = 'millpond-level.lock';
const GLANCE_MS = 25;

type TryLock = (fd: number, options: { shared: true }) => boolean;

export async function lockForWriting(folder: Folder, location: string): Promise<Lock> {
  try {
    return lockFile(folder.pathOf(LOCK_FILE), location);
  } catch (error) {
    if (!hasCode(error, 'LOCKED')) throw error;
    // It may only be a reader, which holds the lock for an instant to see that it is free.
    await sleep(systemClock, GLANCE_MS);
    return lockFile(folder.pathOf(LOCK_FILE), location);
  }
}

/** Needs no permission to write, and creates nothing. */
export function hasLiveWriter(folder: Folder): boolean {
  const { tryLock } = createRequire(import.meta.url)('fs-native-extensions') as { tryLock: TryLock };
  let fd: number | undefined;
  try {
    fd = openSync(folder.pathOf(LOCK_FILE), 'r');
    return !tryLock(fd, { shared: true });
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return false;
    // Windows reports a lock that is taken as an error.
    if (systemCode(error) === 'EBUSY') return true;
    throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

export function liveWriterError(location: string): MillpondError {
  return new MillpondError(
    'LOCKED',
    `${location} is in use by a writer, and a live LevelDB cannot be read from outside. Stop that job first, or use a plain folder or S3, which can be read while a job runs. ${ASK_THE_SERVICE}`,
  );
}
