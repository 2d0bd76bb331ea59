/**
 * Named byte strings in LevelDB, with the checks that it lacks: it reads tables without their checksums, and passes
 * over a damaged or missing part of its log.
 *
 *   <name>/<write>/<length>/<chunk>   up to 1 MiB of a blob; <write> makes the key one that is never used again
 *   tally                             how many writes there have been, f64 | the sum of all other keys' crc32 mod 2^32, f64
 *
 * Each value is wrapped, and each write updates the tally, so a write that is lost before a later one shows.
 */
import { crc32 } from 'node:zlib';
import { readAhead } from '../../base/async.js';
import { MIB } from '../../base/limits.js';
import { damaged } from '../../errors.js';
import { encodeNumber, unwrap, wrap } from '../wrapping.js';
import type { Change, Database } from './database.js';

const TALLY_KEY = 'tally';
/** LevelDB holds a write in memory several times over, and never splits a value between tables. */
const CHUNK_BYTES = MIB;
const CHUNKS_PER_WRITE = 4;
/** More than LevelDB adds to a key, so that a store with nothing to free never looks wasteful. */
const KEY_OVERHEAD_BYTES = 256;
const WASTE_BYTES_MIN = 16 * MIB;

interface Stored {
  readonly length: number;
  readonly keys: string[];
}

export class Blobs {
  /** How many writes the database has had. */
  writes = 0;
  /** Awaited after each write, before it counts as done. */
  afterWrite: (writes: number) => Promise<void> = async () => {};
  readonly #database: Database;
  readonly #stored = new Map<string, Stored>();
  /** The keys of blobs that a crash left unfinished. */
  readonly #remains: string[] = [];
  #keySum = 0;
  #liveBytes = 0;
  #lastWrite: Promise<void> = Promise.resolve();
  #compaction: Promise<void> | undefined;

  private constructor(database: Database) {
    this.#database = database;
  }

  /** Rejects with `DAMAGED` unless the keys are exactly those that the last write left. */
  static async load(database: Database): Promise<Blobs> {
    const blobs = new Blobs(database);
    const allKeys = await database.keys();
    const keys = allKeys.filter((key) => key !== TALLY_KEY);
    if (allKeys.length > 0) {
      const tally = await blobs.#read(TALLY_KEY);
      blobs.writes = tally.readDoubleLE(0);
      blobs.#keySum = tally.readDoubleLE(8);
    }
    if (addKeys(0, keys, 1) !== blobs.#keySum) {
      // A key that has changed fails its value's checksum, which names it.
      for (const key of keys) await blobs.#read(key);
      throw damaged(database.describe(TALLY_KEY), 'keys are missing, or deleted ones are back');
    }
    blobs.#index(keys);
    return blobs;
  }

  has(name: string): boolean {
    return this.#stored.has(name);
  }

  /** What follows `prefix` in each name that starts with it, sorted. */
  list(prefix: string): string[] {
    const names = [...this.#stored.keys()].filter((name) => name.startsWith(prefix));
    return names.map((name) => name.slice(prefix.length)).sort();
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    const stored = this.#stored.get(name);
    if (!stored) return undefined;
    const bytes = Buffer.allocUnsafe(stored.length);
    let filled = 0;
    try {
      for await (const chunk of readAhead(stored.keys, 2, (key) => this.#read(key)))
        filled += chunk.copy(bytes, filled);
    } catch (error) {
      // Deleted while we read.
      if (this.#stored.get(name) !== stored) return undefined;
      throw error;
    }
    return bytes;
  }

  /** The blob exists once its last chunk does. The name must be free. */
  async put(name: string, bytes: Uint8Array): Promise<void> {
    const stem = `${name}/${this.writes}/${bytes.length}`;
    const keys = Array.from({ length: chunkCount(bytes.length) }, (_, chunk) => `${stem}/${chunk}`);
    for (let first = 0; first < keys.length; first += CHUNKS_PER_WRITE) {
      await this.#write(
        keys.slice(first, first + CHUNKS_PER_WRITE).map((key, rank) => {
          const start = (first + rank) * CHUNK_BYTES;
          return { type: 'put', key, value: wrap(key, bytes.subarray(start, start + CHUNK_BYTES)) };
        }),
      );
    }
    this.#remember(name, { length: bytes.length, keys });
  }

  /** Removes those that exist, and with them whatever a crash left unfinished. */
  async delete(names: readonly string[]): Promise<void> {
    const keys = [...this.#remains.splice(0), ...names.flatMap((name) => this.#forget(name))];
    if (keys.length === 0) return;
    await this.#write(keys.map((key) => ({ type: 'del', key })));
    // A failure here is LevelDB's own, and it reports that to the next write.
    this.#compaction ??= this.#freeSpace().catch(() => {});
  }

  describe(name: string): string {
    return this.#database.describe(name);
  }

  async close(): Promise<void> {
    await this.#compaction;
    await this.#database.close();
  }

  #index(keys: string[]): void {
    const found = new Map<string, string[]>();
    for (const key of keys) {
      const stem = key.slice(0, key.lastIndexOf('/'));
      found.set(stem, [...(found.get(stem) ?? []), key]);
    }
    for (const [stem, chunks] of found) {
      const parts = stem.split('/');
      const length = Number(parts.at(-1));
      if (chunks.length < chunkCount(length)) this.#remains.push(...chunks);
      else this.#remember(parts.slice(0, -2).join('/'), { length, keys: chunks.map((_, chunk) => `${stem}/${chunk}`) });
    }
  }

  #remember(name: string, stored: Stored): void {
    this.#stored.set(name, stored);
    this.#liveBytes += footprint(stored);
  }

  #forget(name: string): string[] {
    const stored = this.#stored.get(name);
    if (!stored) return [];
    this.#stored.delete(name);
    this.#liveBytes -= footprint(stored);
    return stored.keys;
  }

  async #read(key: string): Promise<Buffer> {
    const value = await this.#database.get(key);
    if (!value) throw damaged(this.describe(key), 'LevelDB has lost it');
    return unwrap(key, value, this.describe(key));
  }

  /** One at a time, for the tally. A failure stays in the chain, since nobody knows then what the tally should be. */
  #write(changes: Change[]): Promise<void> {
    this.#lastWrite = this.#lastWrite.then(async () => {
      for (const { type, key } of changes) this.#keySum = addKeys(this.#keySum, [key], type === 'put' ? 1 : -1);
      const tally = wrap(TALLY_KEY, encodeNumber(++this.writes), encodeNumber(this.#keySum));
      await this.#database.write([...changes, { type: 'put', key: TALLY_KEY, value: tally }]);
      await this.afterWrite(this.writes);
    });
    return this.#lastWrite;
  }

  /** LevelDB frees space only as new writes push old ones along, which may be never. */
  async #freeSpace(): Promise<void> {
    try {
      const wasteBytes = (await this.#database.tableBytes()) - this.#liveBytes;
      // A compaction rewrites all that is live, so it waits until there is as much to gain.
      if (wasteBytes > Math.max(WASTE_BYTES_MIN, this.#liveBytes)) await this.#database.compact();
    } finally {
      this.#compaction = undefined;
    }
  }
}

function chunkCount(length: number): number {
  return Math.max(1, Math.ceil(length / CHUNK_BYTES));
}

function footprint({ length, keys }: Stored): number {
  return length + keys.length * (keys[0]!.length + KEY_OVERHEAD_BYTES);
}

/** Modulo 2^32: over millions of keys a float would round, and the sum would then depend on their order. */
function addKeys(sum: number, keys: string[], sign: 1 | -1): number {
  return keys.reduce((total, key) => (total + sign * crc32(key)) >>> 0, sum);
}
