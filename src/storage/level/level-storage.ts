import nodeFs, { rmSync } from 'node:fs';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { checkArgument, textSchema } from '../../base/options.js';
import { Folder } from '../disk/folder.js';
import { holdsStore } from '../disk/ownership.js';
import { existsError } from '../errors.js';
import { memoryStorage } from '../memory.js';
import type { OpenStorage, Storage } from '../storage.js';
import { Blobs } from './blobs.js';
import { Database } from './database.js';
import { CURRENT_FILE, checkPresent, copyFiles, databaseFiles, holdsData, openCopy } from './files.js';
import { LevelLog } from './level-log.js';
import { hasLiveWriter, LOCK_FILE, liveWriterError, lockForWriting } from './lock.js';
import { WITNESS_FILE, Witness } from './witness.js';

const OBJECT_PREFIX = 'object/';
const TRIAL_FOLDER = 'millpond-trial';
/** None of LevelDB's, since even opening someone else's database would change it. */
const OWN_FILES = { marksStore: (name: string) => name === LOCK_FILE || name === WITNESS_FILE };
const RECURSIVE = { recursive: true, force: true };

/** A store in a LevelDB of its own. `level://path` as a location means this. */
export function levelStorage(path: string): Storage {
  const root = resolve(checkArgument('The path of levelStorage()', textSchema, path));
  const location = `level://${root}`;
  return {
    location,
    async open({ readOnly }) {
      const folder = new Folder(nodeFs, root);
      const isOurs = await holdsStore(folder, location, OWN_FILES);
      if (readOnly) return isOurs ? openToRead(folder, location) : openEmpty(location);
      if (!isOurs) await folder.create();
      const lock = await lockForWriting(folder, location);
      folder.lock = lock;
      try {
        return await openToWrite(folder);
      } catch (error) {
        lock.release();
        throw error;
      }
    },
  };
}

/** How many writes the database must have had, or `undefined` if its creation never finished. */
async function expectedWrites(folder: Folder, files: string[]): Promise<number | undefined> {
  return (await Witness.read(folder)) ?? ((await holdsData(folder, files)) ? 0 : undefined);
}

async function openToWrite(folder: Folder): Promise<OpenStorage> {
  // Power loss must not leave LevelDB's files without the lock file, which is what marks them as ours.
  await folder.sync();
  const files = await databaseFiles(folder);
  const writesMin = await expectedWrites(folder, files);
  // A crash during creation can leave it naming a manifest that was never synced.
  if (writesMin === undefined) await folder.remove(CURRENT_FILE);
  else await tryOnCopy(folder, files, writesMin);
  const database = await Database.open(folder.path, folder.path, writesMin === undefined);
  try {
    const blobs = await Blobs.load(database);
    const witness = await Witness.create(folder, blobs.writes);
    blobs.afterWrite = async (writes) => {
      await witness.record(writes);
      checkPresent(folder);
    };
    return opened(blobs, async () => {
      // All that was acknowledged is synced, so a failed close loses nothing and must not keep the lock.
      await Promise.allSettled([blobs.close(), witness.close()]);
      folder.lock?.release();
    });
  } catch (error) {
    await database.close();
    throw error;
  }
}

/** Looks for damage in a copy, because LevelDB's recovery would delete the damaged file and all that is in it. */
async function tryOnCopy(folder: Folder, files: string[], writesMin: number): Promise<void> {
  const trial = folder.pathOf(TRIAL_FOLDER);
  // A crash during the last trial leaves its folder.
  await rm(trial, RECURSIVE);
  await mkdir(trial);
  try {
    await copyFiles(folder, files, trial, true);
    await (await openCopy(folder, files, trial, writesMin)).close();
  } finally {
    await rm(trial, RECURSIVE);
  }
}

async function openToRead(folder: Folder, location: string): Promise<OpenStorage> {
  const files = await databaseFiles(folder);
  if (hasLiveWriter(folder)) throw liveWriterError(location);
  const writesMin = await expectedWrites(folder, files);
  if (writesMin === undefined) return openEmpty(location);
  const copy = await mkdtemp(join(tmpdir(), 'millpond-level-'));
  const removeCopy = (): void => {
    process.off('exit', removeCopy);
    rmSync(copy, RECURSIVE);
  };
  process.on('exit', removeCopy);
  try {
    await copyFiles(folder, files, copy, false).finally(async () => {
      // We hold no lock, so as to keep no job from starting. A writer that came and went has changed the names.
      const isTorn = hasLiveWriter(folder) || String(await databaseFiles(folder)) !== String(files);
      if (isTorn) throw liveWriterError(location);
    });
    const blobs = await openCopy(folder, files, copy, writesMin);
    return opened(blobs, () => blobs.close().finally(removeCopy));
  } catch (error) {
    removeCopy();
    throw error;
  }
}

function openEmpty(location: string): Promise<OpenStorage> {
  return memoryStorage(location).open({ readOnly: true });
}

function opened(blobs: Blobs, close: () => Promise<void>): OpenStorage {
  const beingPut = new Set<string>();
  const describe = (name: string): string => blobs.describe(OBJECT_PREFIX + name);
  return {
    async put(name, bytes) {
      if (beingPut.has(name) || blobs.has(OBJECT_PREFIX + name)) throw existsError(describe(name));
      beingPut.add(name);
      await blobs.put(OBJECT_PREFIX + name, bytes).finally(() => beingPut.delete(name));
    },
    get: (name) => blobs.get(OBJECT_PREFIX + name),
    list: async (prefix) => blobs.list(OBJECT_PREFIX).filter((name) => name.startsWith(prefix)),
    delete: (names) => blobs.delete(names.map((name) => OBJECT_PREFIX + name)),
    openLog: async (name) => new LevelLog(blobs, name),
    describe,
    close,
  };
}
