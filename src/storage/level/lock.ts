/**
 * LevelDB's own lock belongs to the process: a refused open in the same process, even in another thread, releases it.
 * So a lock of ours stands in front, and nothing reaches LevelDB's without it.
 */
import { sleep, systemClock } from '../../base/clock.js';
import { hasCode, MillpondError } from '../../errors.js';
import type { Folder } from '../disk/folder.js';
import { isLocked, type Lock, lockFile } from '../disk/lock.js';
import { ASK_THE_SERVICE } from '../errors.js';

export const LOCK_FILE = 'millpond-level.lock';
const GLANCE_MS = 25;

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

export function hasLiveWriter(folder: Folder): boolean {
  return isLocked(folder.pathOf(LOCK_FILE));
}

export function liveWriterError(location: string): MillpondError {
  return new MillpondError(
    'LOCKED',
    `${location} is in use by a writer, and a live LevelDB cannot be read from outside. Stop that job first, or use a plain folder or S3, which can be read while a job runs. ${ASK_THE_SERVICE}`,
  );
}
