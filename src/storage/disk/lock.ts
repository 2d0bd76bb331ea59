import { closeSync, fstatSync, ftruncateSync, openSync, readFileSync, writeSync } from 'node:fs';
import { hostname } from 'node:os';
import { lazily } from '../../base/lazy.js';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { lockedError } from '../errors.js';
import type { FileSystem } from './file-system.js';

export interface Lock {
  /** Throws if the lock no longer keeps other writers out. */
  check(): void;
  release(): void;
}

type TryLock = (fd: number, options: { shared: boolean }) => boolean;

// Pinned in package.json: 1.6.0 crashes Node 20.
const extensions = lazily<{ tryLock: TryLock }>('fs-native-extensions');

/** A lock held by the kernel on an open file: it refuses this process too, and ends with the process. */
export function lockFile(path: string, location: string): Lock {
  const tryLock = loadTryLock();
  const fd = openSync(path, 'a');
  try {
    if (!takes(tryLock, fd, false)) throw lockedError(location, holderOf(path));
  } catch (error) {
    closeSync(fd);
    throw error;
  }
  sign(fd, `process ${process.pid} on ${hostname()}\n`);
  return {
    check() {
      if (fstatSync(fd).nlink > 0) return;
      throw new MillpondError(
        'FENCED',
        `${path} was removed while this job was running, so another writer could have entered ${location}. Make sure that only one job uses it, then start again.`,
      );
    },
    release() {
      sign(fd, '');
      closeSync(fd);
    },
  };
}

/** Only a message depends on it, so a full disk must not refuse the lock. */
function sign(fd: number, holder: string): void {
  try {
    ftruncateSync(fd);
    writeSync(fd, holder);
  } catch {}
}

/** Windows lets no other process read a locked file. */
function holderOf(path: string): string | undefined {
  try {
    return /^process \d+ on [\w.-]{1,255}(?=\n$)/.exec(readFileSync(path, 'latin1'))?.[0];
  } catch {
    return undefined;
  }
}

/** Whether `lockFile` holds this file now. It needs no permission to write, and creates nothing. */
export function isLocked(path: string): boolean {
  const tryLock = loadTryLock();
  let fd: number | undefined;
  try {
    fd = openSync(path, 'r');
    return !takes(tryLock, fd, true);
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return false;
    throw error;
  } finally {
    if (fd !== undefined) closeSync(fd);
  }
}

const held = new WeakMap<FileSystem, Set<string>>();

/** For a file system that was passed in, which only this process can reach. */
export function lockInProcess(fs: FileSystem, realPath: string, location: string): Lock {
  const paths = held.get(fs) ?? new Set();
  if (paths.has(realPath)) throw lockedError(location);
  held.set(fs, paths.add(realPath));
  return { check() {}, release: () => paths.delete(realPath) };
}

function takes(tryLock: TryLock, fd: number, shared: boolean): boolean {
  try {
    return tryLock(fd, { shared });
  } catch (error) {
    // Windows reports a lock that is taken as an error.
    if (systemCode(error) === 'EBUSY') return false;
    throw error;
  }
}

function loadTryLock(): TryLock {
  try {
    return extensions().tryLock;
  } catch (error) {
    throw new MillpondError(
      'UNSUPPORTED',
      `File locks are not available on this system (${messageOf(error)}). Use Linux with glibc, macOS or Windows, or a location that is not a plain folder.`,
      { cause: error },
    );
  }
}
