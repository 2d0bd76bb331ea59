import { isUtf8 } from 'node:buffer';
import type { BigIntStats } from 'node:fs';
import { type FileHandle, lstat, open, readdir, realpath, stat } from 'node:fs/promises';
import { basename, dirname, join, relative, sep } from 'node:path';
import { MIB } from '../../../base/limits.js';
import { systemCode } from '../../../errors.js';
import {
  type FileStatus,
  type Folder,
  type ListedFile,
  type Listing,
  type OpenFile,
  Unreadable,
  Vanished,
} from './folder.js';
import { BESIDE, basesOf } from './rotated-names.js';
import type { Selection } from './selection.js';
import { statEach } from './stat-each.js';

/** A folder on a local file system. Links are followed. */
export class LocalFolder implements Folder {
  /** Small enough for its memory to be reused, and to be in the processor's cache still when it is decoded. */
  readonly pieceBytes = 2 * MIB;
  readonly isImmutable = false;
  readonly #path: string;
  readonly #selection: Selection;

  constructor(path: string, selection: Selection) {
    this.#path = path;
    this.#selection = selection;
  }

  describe(name: string): string {
    return join(this.#path, name);
  }

  async list(): Promise<Listing> {
    const listing: Listing = new Map();
    const root = await stat(this.#path, { bigint: true }).catch(rethrow);
    await this.#walk('', new Set([placeOf(root)]), listing).catch(rethrow);
    return listing;
  }

  async withFile<T>(name: string, use: (file: OpenFile) => Promise<T>): Promise<T> {
    const handle = await open(this.#pathOf(name), 'r').catch(rethrow);
    try {
      const status = statusOf(await handle.stat({ bigint: true }).catch(rethrow));
      return await use({ status, read: (from, until) => readRange(handle, from, until).catch(rethrow) });
    } finally {
      await handle.close();
    }
  }

  async rotationsOf(name: string): Promise<{ files: ListedFile[]; isLink: boolean }> {
    const path = this.describe(name);
    const isLink = (await lstat(path).catch(() => undefined))?.isSymbolicLink() ?? false;
    const target = isLink ? await realpath(path).catch(() => path) : path;
    const files: ListedFile[] = [];
    for (const entry of await readdir(dirname(target)).catch(() => [])) {
      if (!basesOf(entry).includes(basename(target))) continue;
      const rotated = join(dirname(target), entry);
      const stats = await stat(rotated, { bigint: true }).catch(() => undefined);
      const way = relative(dirname(path), rotated).split(sep).join('/');
      if (stats?.isFile()) files.push({ name: name + BESIDE + way, status: statusOf(stats) });
    }
    return { files, isLink };
  }

  /** `visited` keeps a link to a folder from giving its files twice, or for ever. */
  async #walk(prefix: string, visited: Set<string>, listing: Listing): Promise<void> {
    const { wants, enters } = this.#selection;
    const entries = await readdir(this.#pathOf(prefix), { encoding: 'buffer' });
    const names = entries.map((entry) => prefix + nameOf(entry)).filter((name) => wants(name) || enters(name));
    const folders = new Map<string, string>();
    const noteFailure = (name: string, error: unknown): void => {
      if (systemCode(error) !== 'ENOENT') listing.set(name, error as Error);
    };
    const paths = names.map((name) => this.#pathOf(name));
    await statEach(this.#pathOf(prefix), paths, (stats, rank) => {
      const name = names[rank]!;
      if (stats instanceof Error) noteFailure(name, stats);
      else if (stats.isFile() && wants(name)) listing.set(name, statusOf(stats));
      else if (stats.isDirectory() && enters(name)) folders.set(name, placeOf(stats));
    });
    for (const name of [...folders.keys()].sort()) {
      if (visited.has(folders.get(name)!)) continue;
      visited.add(folders.get(name)!);
      await this.#walk(`${name}/`, visited, listing).catch((error) => noteFailure(name, error));
    }
  }

  #pathOf(name: string): string | Buffer {
    if (name.isWellFormed()) return name.includes(BESIDE) ? this.describe(name) : this.#path + sep + name;
    const parts = name.split('/').map((part) => Buffer.from(sep + part, part.isWellFormed() ? 'utf8' : 'latin1'));
    return Buffer.concat([Buffer.from(this.#path), ...parts]);
  }
}

function rethrow(error: unknown): never {
  throw systemCode(error) === 'ENOENT' ? new Vanished(error) : new Unreadable(error);
}

function placeOf({ dev, ino }: BigIntStats): string {
  return `${dev}:${ino}`;
}

/** A name that is not UTF-8 keeps its high bytes as lone surrogates, which `latin1` turns back into them. */
function nameOf(bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  return String.fromCharCode(...Array.from(bytes, (byte) => (byte < 0x80 ? byte : 0xdc00 + byte)));
}

function statusOf(stats: BigIntStats): FileStatus {
  return {
    size: Number(stats.size),
    modifiedMs: Number(stats.mtimeNs) / 1e6,
    changedMs: Number(stats.ctimeNs) / 1e6,
    bornMs: Number(stats.birthtimeNs) / 1e6,
    // The birth time tells apart two lives of one inode. The device's number may change at a reboot.
    identity: `${stats.ino}:${stats.birthtimeNs}`,
  };
}

async function readRange(handle: FileHandle, from: number, until: number): Promise<Buffer> {
  const bytes = Buffer.allocUnsafe(until - from);
  let length = 0;
  while (length < bytes.length) {
    const { bytesRead } = await handle.read(bytes, length, bytes.length - length, from + length);
    if (bytesRead === 0) break;
    length += bytesRead;
  }
  return bytes.subarray(0, length);
}
