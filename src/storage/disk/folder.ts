import { dirname, join } from 'node:path';
import { systemCode } from '../../errors.js';
import type { FileSystem, OpenFile } from './file-system.js';
import type { Lock } from './lock.js';
import type { NeededFiles } from './needed-files.js';

/** A store's folder. Every change goes through here, so that none follows a failed sync or a lost lock. */
export class Folder {
  readonly path: string;
  lock: Lock | undefined;
  /** Set for a writer on the real file system, which others can reach. */
  needed: NeededFiles | undefined;
  readonly #fs: FileSystem['promises'];
  #syncFailure: { readonly error: unknown } | undefined;

  constructor(fs: FileSystem, path: string) {
    this.#fs = fs.promises;
    this.path = path;
  }

  pathOf(name: string): string {
    return join(this.path, name);
  }

  /** The sorted names in the folder, or `undefined` if there is no such folder. */
  async list(): Promise<string[] | undefined> {
    return (await unlessMissing(this.#fs.readdir(this.path)))?.map(String).sort();
  }

  async read(name: string): Promise<Buffer | undefined> {
    return (await unlessMissing(this.#fs.readFile(this.pathOf(name)))) as Buffer | undefined;
  }

  async create(): Promise<void> {
    await this.#fs.mkdir(this.path, { recursive: true });
    // Power loss would drop a new folder, and all in it, unless each parent is synced. A writer that was killed
    // before doing so may have made any of them, so all are.
    for (let child = this.path; dirname(child) !== child; child = dirname(child)) {
      try {
        await this.#syncFolder(dirname(child));
      } catch (error) {
        // We made nothing in a folder that we may not open or that cannot be synced.
        if (!['EACCES', 'EPERM', 'EROFS', 'EINVAL'].includes(systemCode(error) ?? '')) throw error;
        return;
      }
    }
  }

  async open(name: string, flags: 'w' | 'wx' | 'r+'): Promise<OpenFile> {
    this.checkWritable();
    return this.#fs.open(this.pathOf(name), flags);
  }

  async rename(from: string, to: string): Promise<void> {
    this.checkWritable();
    await this.#fs.rename(this.pathOf(from), this.pathOf(to));
  }

  async remove(name: string): Promise<void> {
    this.checkWritable();
    this.needed?.segments.delete(this.pathOf(name));
    await unlessMissing(this.#fs.unlink(this.pathOf(name)));
  }

  /** Makes a file's contents durable. */
  syncFile(file: OpenFile): Promise<void> {
    return this.#syncOnce(() => file.datasync());
  }

  /** Makes the folder's names durable. */
  sync(): Promise<void> {
    return this.#syncOnce(() => this.#syncFolder(this.path));
  }

  checkWritable(): void {
    if (this.#syncFailure) throw this.#syncFailure.error;
    this.lock?.check();
  }

  /** After a failed sync the kernel may have dropped the pages, and a second one would falsely succeed. */
  async #syncOnce(sync: () => Promise<void>): Promise<void> {
    try {
      await sync();
    } catch (error) {
      this.#syncFailure ??= { error };
    }
    this.checkWritable();
  }

  async #syncFolder(path: string): Promise<void> {
    // Windows cannot open a folder, and NTFS journals its names.
    if (process.platform === 'win32') return;
    const folder = await this.#fs.open(path, 'r');
    try {
      await folder.sync();
    } finally {
      await folder.close();
    }
  }
}

async function unlessMissing<T>(result: Promise<T>): Promise<T | undefined> {
  try {
    return await result;
  } catch (error) {
    if (systemCode(error) === 'ENOENT') return undefined;
    throw error;
  }
}
