import { readdir, readFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Level } from 'level';
import { readAhead } from '../../base/async.js';
import { KIB, MIB } from '../../base/limits.js';
import { decodeChecked } from '../../checkpoint/records.js';
import { Malformed } from '../../codec/bytes.js';
import { encodeValue } from '../../codec/encode.js';
import { MillpondError, messageOf } from '../../errors.js';
import { isSoundJournal, JOURNAL_FILE } from '../../storage/level/journal.js';
import { passesChecksums, TABLE_FILE } from '../../storage/level/table.js';
import { type CopyFolder, remove } from './folder.js';
import { ANCHOR, inSpace, linkKey, NOTHING, type Stamp, stampSchema, writeOfLink } from './layout.js';
import { SyncReader } from './sync-reader.js';

export type Change = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };
export type KeyValue = [key: Buffer, value: Buffer];

/** Keys after `gt`, or from `gte`, and before `lt`. */
export interface Range {
  readonly gt?: Buffer;
  readonly gte?: Buffer;
  readonly lt: Buffer;
}

const OPTIONS = {
  keyEncoding: 'buffer',
  valueEncoding: 'buffer',
  multithreading: true,
  compression: false,
  writeBufferSize: 16 * MIB,
  // Open tables are mapped into memory, at 2 MiB each.
  maxOpenFiles: 100,
} as const;
const PAGE = { limit: 2048, highWaterMarkBytes: 256 * KIB, fillCache: false };

/** The LevelDB that holds state outside memory. Nothing in it is synced: what is lost or damaged is rebuilt. */
export class LocalCopy {
  readonly folder: CopyFolder;
  /** Set by the first failure. The copy is then removed when it closes. */
  failure: MillpondError | undefined;
  #db!: Level<Buffer, Buffer>;
  #reader: SyncReader | undefined;
  #writes = 0;

  constructor(folder: CopyFolder) {
    this.folder = folder;
  }

  /** Opens what is there and returns its stamp, or starts afresh if it is not whole. */
  async open(): Promise<Stamp | undefined> {
    const stamp = this.folder.isKept ? await this.#openExisting().catch(() => undefined) : undefined;
    if (!stamp) await this.reset();
    return stamp;
  }

  reset(): Promise<void> {
    return this.#guarded(async () => {
      await this.#closeDb();
      await remove(this.folder.path);
      await this.#openDb(true);
      this.#writes = 0;
      await this.#db.put(ANCHOR, NOTHING);
    });
  }

  /** LevelDB passes over a damaged write without a word. The link that it should have deleted then shows it. */
  write(changes: Change[], stamp: Stamp): Promise<void> {
    changes.push({ type: 'del', key: linkKey(this.#writes) });
    changes.push({ type: 'put', key: linkKey(++this.#writes), value: encodeValue(stamp) });
    return this.#guarded(() => this.#db.batch(changes));
  }

  getSync(key: Buffer): Buffer | undefined {
    return this.guardedSync(() => this.#db.getSync(key));
  }

  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.#guarded(() => this.#db.getMany(keys));
  }

  /** The first entries of the range. Only an empty page means its end. */
  page(range: Range): Promise<KeyValue[]> {
    return this.#guarded(() => {
      const iterator = this.#db.iterator({ ...range, ...PAGE });
      return iterator.nextv(PAGE.limit).finally(() => iterator.close());
    });
  }

  pageSync(range: Range): KeyValue[] {
    return this.guardedSync(() => {
      this.#reader ??= new SyncReader(this.folder.path, OPTIONS);
      const copies = Object.entries(range).map(([bound, key]) => [bound, new Uint8Array(key)]);
      return this.#reader.read({ ...Object.fromEntries(copies), ...PAGE });
    });
  }

  empty(space: number): Promise<void> {
    return this.#guarded(() => this.#db.clear({ gte: inSpace(space), lt: inSpace(space + 1) }));
  }

  async close(): Promise<void> {
    await this.#closeDb().catch(() => {});
    if (this.failure) await remove(this.folder.path).catch(() => {});
    await this.folder.release();
  }

  guardedSync<T>(call: () => T): T {
    if (this.failure) throw this.failure;
    try {
      return call();
    } catch (error) {
      throw this.#fail(error);
    }
  }

  async #guarded<T>(call: () => Promise<T>): Promise<T> {
    try {
      return await this.guardedSync(call);
    } catch (error) {
      throw this.#fail(error);
    }
  }

  #fail(error: unknown): MillpondError {
    this.failure ??= copyError(this.folder.path, error);
    return this.failure;
  }

  async #openExisting(): Promise<Stamp | undefined> {
    const { path } = this.folder;
    const tables = (await readdir(path)).filter((name) => TABLE_FILE.test(name)).map((name) => join(path, name));
    for await (const [table, bytes] of readAhead(tables, 2, async (table) => [table, await readFile(table)] as const)) {
      // A kill during a compaction leaves half a table that LevelDB never adopted. If it did, it now refuses to open.
      if (!passesChecksums(bytes)) await remove(table);
    }
    for (const name of (await readdir(path)).filter((each) => JOURNAL_FILE.test(each))) {
      if (!isSoundJournal(await readFile(join(path, name)))) return undefined;
    }
    await this.#openDb(false);
    const [anchor, link, extra] = await this.#db.iterator({ lt: inSpace(1), limit: 3 }).all();
    if (!anchor?.[0].equals(ANCHOR) || !link || extra) return undefined;
    this.#writes = writeOfLink(link[0]);
    return decodeChecked(stampSchema, link[1]);
  }

  async #openDb(createIfMissing: boolean): Promise<void> {
    this.#db = new Level(this.folder.path, { ...OPTIONS, createIfMissing });
    await this.#db.open();
  }

  async #closeDb(): Promise<void> {
    await this.#reader?.close();
    this.#reader = undefined;
    await this.#db?.close();
  }
}

export function copyError(path: string, error: unknown): MillpondError {
  if (error instanceof MillpondError && !(error instanceof Malformed)) return error;
  const reason = error instanceof Malformed ? error.problem : messageOf((error as Error).cause ?? error);
  const isFull = /no space|quota|too large/i.test(reason);
  return new MillpondError(
    isFull ? 'STORAGE_FULL' : 'STORAGE_FAILED',
    `The local copy of the state at ${path} failed (${reason}). It is only a cache, and the checkpoint is intact. ${isFull ? 'Free some space there' : 'Check that disk'}, or set the option stateDir to another folder, then start again.`,
    { cause: error },
  );
}
