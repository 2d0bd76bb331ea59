import nodeFs from 'node:fs';
import { resolve } from 'node:path';
import { checkArgument, checkOptions, expecting, hasMethods, textSchema, wholeNumber } from '../../base/options.js';
import { existsError } from '../errors.js';
import type { LogEntry, OpenStorage, Storage, StorageLog } from '../storage.js';
import { DiskLog, SEGMENT_BYTES, SEGMENT_SUFFIX, TIP_SUFFIX } from './disk-log.js';
import { type FileSystem, writeFully } from './file-system.js';
import { Folder } from './folder.js';
import { lockFile, lockInProcess } from './lock.js';
import { NeededFiles } from './needed-files.js';
import { holdsStore } from './ownership.js';
import { salvageLog } from './salvage.js';

const LOCK_FILE = 'millpond.lock';
const OBJECT_SUFFIX = '.pond';
const TEMP_SUFFIX = '.pondtmp';
const OWN_FILES = {
  marksStore: (name: string) =>
    [LOCK_FILE, OBJECT_SUFFIX, SEGMENT_SUFFIX, TIP_SUFFIX].some((end) => name.endsWith(end)),
  isRemains: (name: string) => name.endsWith(TEMP_SUFFIX),
};

/** The options of `diskStorage()`. */
export interface DiskStorageOptions {
  /** A stand-in for `node:fs`, such as memfs. Its lock then holds within this process only. */
  readonly fs?: FileSystem;
  /** The size at which a log starts a new file. 4 MiB by default. */
  readonly segmentBytes?: number;
}

const optionsShape = {
  fs: expecting<FileSystem>('an object like node:fs', (value) =>
    hasMethods((value as FileSystem | null)?.promises, 'open'),
  ).optional(),
  segmentBytes: wholeNumber('a whole number of bytes above 0', 1).default(SEGMENT_BYTES),
};

/** A store in one folder. A plain path as a location means this with default options. */
export function diskStorage(path: string, options: DiskStorageOptions = {}): Storage {
  const location = resolve(checkArgument('The path of diskStorage()', textSchema, path));
  const { fs = nodeFs, segmentBytes } = checkOptions('diskStorage()', optionsShape, options);
  return {
    location,
    within: (inner) => diskStorage(resolve(location, inner), options),
    async open({ readOnly }) {
      const folder = new Folder(fs, location);
      const isNew = !(await holdsStore(folder, location, OWN_FILES));
      const storage = new OpenDisk(folder, readOnly, segmentBytes);
      if (readOnly) return storage;
      if (isNew) await folder.create();
      folder.lock =
        fs.promises === nodeFs.promises
          ? lockFile(folder.pathOf(LOCK_FILE), location)
          : lockInProcess(fs, String(await fs.promises.realpath(location)), location);
      if (fs.promises === nodeFs.promises) folder.needed = new NeededFiles();
      try {
        await clearRemains(folder);
      } catch (error) {
        await storage.close();
        throw error;
      }
      return storage;
    },
  };
}

async function clearRemains(folder: Folder): Promise<void> {
  // A crash during `put` leaves its temporary file, which nothing refers to.
  for (const name of (await folder.list()) ?? []) if (name.endsWith(TEMP_SUFFIX)) await folder.remove(name);
  // A killed writer's last names may be in the page cache only. Power loss must not take them once we build on them.
  await folder.sync();
}

class OpenDisk implements OpenStorage {
  readonly #folder: Folder;
  readonly #readOnly: boolean;
  readonly #segmentBytes: number;
  readonly #logs: DiskLog[] = [];
  readonly #beingPut = new Set<string>();

  constructor(folder: Folder, readOnly: boolean, segmentBytes: number) {
    this.#folder = folder;
    this.#readOnly = readOnly;
    this.#segmentBytes = segmentBytes;
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    // `rename` overwrites, but under the lock only another call of ours could take the name after this check.
    if (this.#beingPut.has(name)) throw existsError(this.describe(name));
    this.#beingPut.add(name);
    try {
      if (await this.get(name)) throw existsError(this.describe(name));
      await this.#writeTemp(name + TEMP_SUFFIX, bytes);
      await this.#folder.rename(name + TEMP_SUFFIX, name + OBJECT_SUFFIX);
      // Guards against power loss undoing the rename after the caller has come to rely on the object.
      await this.#folder.sync();
    } finally {
      this.#beingPut.delete(name);
    }
  }

  get(name: string): Promise<Uint8Array | undefined> {
    return this.#folder.read(name + OBJECT_SUFFIX);
  }

  async list(prefix: string): Promise<string[]> {
    return ((await this.#folder.list()) ?? [])
      .filter((file) => file.endsWith(OBJECT_SUFFIX))
      .map((file) => file.slice(0, -OBJECT_SUFFIX.length))
      .filter((name) => name.startsWith(prefix))
      .sort();
  }

  async delete(names: readonly string[]): Promise<void> {
    for (const name of names) await this.#folder.remove(name + OBJECT_SUFFIX);
    // Otherwise power loss could bring back an object after a later delete has removed what it refers to.
    if (names.length > 0) await this.#folder.sync();
  }

  async openLog(name: string): Promise<StorageLog> {
    const log = new DiskLog(this.#folder, name, this.#segmentBytes);
    this.#logs.push(log);
    await log.open(this.#readOnly);
    return log;
  }

  salvageLog(name: string): AsyncIterable<LogEntry> {
    return salvageLog(this.#folder, name);
  }

  describe(name: string): string {
    return this.#folder.pathOf(name + OBJECT_SUFFIX);
  }

  depend(name: string): void {
    this.#folder.needed?.objects.add(this.describe(name));
  }

  async close(): Promise<void> {
    // All that was acknowledged is synced, so a failed close loses nothing and must not keep the lock.
    await Promise.allSettled(this.#logs.map((log) => log.close()));
    this.#folder.lock?.release();
    this.#folder.lock = undefined;
  }

  async #writeTemp(temp: string, bytes: Uint8Array): Promise<void> {
    const file = await this.#folder.open(temp, 'w');
    try {
      await writeFully(file, bytes, 0);
      // Guards against power loss leaving the final name on a file without its contents.
      await this.#folder.syncFile(file);
    } catch (error) {
      // On a full disk the half-written file would take the space that the log needs.
      await this.#folder.remove(temp).catch(() => {});
      throw error;
    } finally {
      await file.close();
    }
  }
}
