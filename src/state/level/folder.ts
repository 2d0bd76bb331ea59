import { createHash } from 'node:crypto';
import { mkdir, mkdtemp, readdir, rm, stat, utimes } from 'node:fs/promises';
import { homedir, tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { hours, minutes } from '../../base/durations.js';
import { hasCode } from '../../errors.js';
import { type Lock, lockFile } from '../../storage/disk/lock.js';

const KEPT = 'millpond-state-';
const TEMPORARY = 'millpond-scratch-';
/** In the default folder, a copy that nobody has used for this long is removed. */
const UNUSED_MS_MAX = hours(14 * 24);
/** A temporary copy this young may not be locked yet. */
const YOUNG_MS = minutes(1);

/** A locked folder of our own making, for one local copy. */
export interface CopyFolder {
  /** Where the database goes. */
  readonly path: string;
  readonly isKept: boolean;
  release(): Promise<void>;
}

/** The folder that `location` had before, if `isKept` and nobody else is in it, and otherwise a temporary one. */
export async function claimFolder(
  stateDir: string | undefined,
  location: string,
  isKept: boolean,
): Promise<CopyFolder> {
  const root = await makeRoot(stateDir);
  await removeAbandoned(root, stateDir === undefined);
  if (isKept && (stateDir !== undefined || root !== tmpdir())) {
    const home = join(root, KEPT + createHash('sha256').update(location).digest('hex').slice(0, 16));
    await mkdir(home, { recursive: true, mode: 0o700 });
    // On S3, the writer that this one has just fenced may be on the same machine.
    const lock = tryLock(home);
    if (lock) return { path: join(home, 'db'), isKept, release: () => touch(home).finally(lock.release) };
  }
  const home = await mkdtemp(join(root, TEMPORARY));
  const lock = tryLock(home)!;
  return { path: join(home, 'db'), isKept: false, release: () => remove(home).finally(lock.release) };
}

async function makeRoot(stateDir: string | undefined): Promise<string> {
  const root = resolve(stateDir ?? join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'millpond'));
  try {
    await mkdir(root, { recursive: true, mode: 0o700 });
    return root;
  } catch (error) {
    // A service may have no home. In the shared temporary folder, only a name that nobody can guess is safe.
    if (stateDir === undefined) return tmpdir();
    throw error;
  }
}

/** A kill leaves temporary copies behind, and a store that is deleted leaves its kept one. All can be rebuilt. */
async function removeAbandoned(root: string, isDefault: boolean): Promise<void> {
  for (const name of await readdir(root)) {
    const ageMaxMs = name.startsWith(TEMPORARY)
      ? YOUNG_MS
      : name.startsWith(KEPT) && isDefault
        ? UNUSED_MS_MAX
        : undefined;
    if (ageMaxMs === undefined) continue;
    try {
      const home = join(root, name);
      const lock = Date.now() - (await stat(home)).mtimeMs > ageMaxMs ? tryLock(home) : undefined;
      if (lock) await remove(home).finally(lock.release);
    } catch {
      // It is another user's, or another process is removing it.
    }
  }
}

function tryLock(home: string): Lock | undefined {
  try {
    return lockFile(join(home, 'lock'), home);
  } catch (error) {
    if (hasCode(error, 'LOCKED')) return undefined;
    throw error;
  }
}

export function remove(path: string): Promise<void> {
  return rm(path, { recursive: true, force: true });
}

async function touch(home: string): Promise<void> {
  await utimes(home, new Date(), new Date()).catch(() => {});
}
