import { isUtf8 } from 'node:buffer';
import type { BigIntStats } from 'node:fs';
import { type FileHandle, open, readdir, stat } from 'node:fs/promises';
import { join, sep } from 'node:path';
import { readAhead } from '../../base/async.js';
import { systemCode } from '../../errors.js';

const STATS_IN_FLIGHT = 32;
/** Hidden files, and those that copying tools and editors write before they rename. */
const SKIPPED_NAME = /^[._]|(~|\.tmp|\.temp|\.part|\.partial|\.crdownload|\.swp|\._COPYING_)$/i;

export interface FileStatus {
  readonly size: number;
  readonly modifiedMs: number;
  readonly changedMs: number;
  /** Which file this is to the file system, under any name. The birth time tells apart two lives of one inode. */
  readonly identity: string;
}

/** By name. An error stands for a file that is there but could not be looked at. */
export type Listing = Map<string, FileStatus | Error>;

/** The files of one folder on a local file system. */
export class Folder {
  readonly path: string;

  constructor(path: string) {
    this.path = path;
  }

  describe(name: string): string {
    return join(this.path, name);
  }

  async list(): Promise<Listing> {
    const names = (await readdir(this.path, { encoding: 'buffer' }))
      .map(nameOf)
      .filter((name) => !SKIPPED_NAME.test(name));
    const listing: Listing = new Map();
    const look = async (name: string): Promise<void> => {
      try {
        const stats = await stat(this.#pathOf(name), { bigint: true });
        if (stats.isFile()) listing.set(name, statusOf(stats));
      } catch (error) {
        if (systemCode(error) !== 'ENOENT') listing.set(name, error as Error);
      }
    };
    for await (const _done of readAhead(names, STATS_IN_FLIGHT, look));
    return listing;
  }

  /** Calls `use` with the open file, so that all its reads see one file whatever happens to the name. */
  async withFile<T>(name: string, use: (file: OpenFile) => Promise<T>): Promise<T> {
    const handle = await open(this.#pathOf(name), 'r');
    try {
      const status = statusOf(await handle.stat({ bigint: true }));
      return await use({ status, read: (from, until) => readRange(handle, from, until) });
    } finally {
      await handle.close();
    }
  }

  #pathOf(name: string): string | Buffer {
    if (name.isWellFormed()) return join(this.path, name);
    return Buffer.concat([Buffer.from(this.path + sep), Buffer.from(name, 'latin1')]);
  }
}

export interface OpenFile {
  readonly status: FileStatus;
  /** The bytes in the range, or fewer if the file ends first. */
  read(from: number, until: number): Promise<Buffer>;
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
    // Without the device's number, which may change at a reboot.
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
