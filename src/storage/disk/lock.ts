import { closeSync, fstatSync, openSync } from 'node:fs';
import { createRequire } from 'node:module';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { lockedError } from '../errors.js';
import type { FileSystem } from './file-system.js';

export interface Lock {
  /** Throws if the lock no longer keeps other writers out. */
  check(): void;
  release(): void;
}

type TryLock = (fd: number) => boolean;

/** A lock held by the kernel on an open file: it refuses this process too, and ends with the process. */
export function lockFile(path: string, location: string): Lock {
  const tryLock = loadTryLock();
  const fd = openSync(path, 'a');
  try {
    if (!tryLock(fd)) throw lockedError(location);
  } catch (error) {
    closeSync(fd);
    // Windows reports a lock that is taken as an error.
    throw systemCode(error) === 'EBUSY' ? lockedError(location) : error;
  }
  return {
    check() {
      if (fstatSync(fd).nlink > 0) return;
      throw new MillpondError(
        'FENCED',
        `${path} was removed while this job was running, so another writer could have entered ${location}. Make sure that only one job uses it, then start again.`,
      );
    },
    release: () => closeSync(fd),
  };
}

const held = new WeakMap<FileSystem, Set<string>>();

/** For a file system that was passed in, which only this process can reach. */
export function lockInProcess(fs: FileSystem, realPath: string, location: string): Lock {
  const paths = held.get(fs) ?? new Set();
  if (paths.has(realPath)) throw lockedError(location);
  held.set(fs, paths.add(realPath));
  return { check() {}, release: () => paths.delete(realPath) };
}

function loadTryLock(): TryLock {
  try {
    // Pinned in package.json: 1.6.0 crashes Node 20.
    return (createRequire(import.meta.url)('fs-native-extensions') as { tryLock: TryLock }).tryLock;
  } catch (error) {
    throw new MillpondError(
      'UNSUPPORTED',
      `File locks are not available on this system (${messageOf(error)}). Use Linux with glibc, macOS or Windows, or a location that is not a plain folder.`,
      { cause: error },
    );
  }
}
