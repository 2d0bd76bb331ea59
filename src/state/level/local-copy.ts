import { existsSync, writeFileSync } from 'node:fs';
import { readdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { Level } from 'level';
import { readAhead } from '../../base/async.js';
import { KIB, MIB } from '../../base/limits.js';
import { decodeChecked } from '../../checkpoint/records.js';
import { Malformed } from '../../codec/bytes.js';
import { encodeValue } from '../../codec/encode.js';
import { damageOf, handled, hasCode, MillpondError, messageOf } from '../../errors.js';
import { isSoundJournal, JOURNAL_FILE } from '../../storage/level/journal.js';
import { passesChecksums, TABLE_FILE } from '../../storage/level/table.js';
import { seal, unseal } from '../../wal/envelope.js';
import { type CopyFolder, remove } from './folder.js';
import { inSpace, LAYOUT, STAMP_KEY, type Stamp, stampSchema } from './layout.js';
import { SyncReader } from './sync-reader.js';

export type Change = { type: 'put'; key: Buffer; value: Buffer } | { type: 'del'; key: Buffer };
export type KeyValue = [key: Buffer, value: Buffer];

/** Keys from `gte`, and before `lt`. */
export interface Range {
  readonly gte: Buffer;
  readonly lt: Buffer;
}

/** The first entries of a range, up to so many and about so large. */
export interface PageRequest extends Range {
  readonly values: boolean;
  readonly limit: number;
  readonly highWaterMarkBytes: number;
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
const PAGE = { entries: 2048, bytes: 256 * KIB };
/** Within the database's folder. A copy without it is of another release, or was never whole. */
const LAYOUT_FILE = `layout-${LAYOUT}`;

/** The LevelDB that holds state outside memory. Nothing in it is synced: what is lost or damaged is rebuilt. */
export class LocalCopy {
  readonly folder: CopyFolder;
  /** Set by the first failure. The copy is then removed when it closes. */
  failure: MillpondError | undefined;
  /** While this file exists, the copy is not to be opened. It holds the reason. */
  readonly #suspicion: string;
  #db!: Level<Buffer, Buffer>;
  #reader: SyncReader | undefined;

  constructor(folder: CopyFolder) {
    this.folder = folder;
    this.#suspicion = `${folder.path}-suspect`;
  }

  /**
   * Opens what an earlier run has left, for `adopt` to check. Unless that takes it, the copy starts afresh.
   * Resolves to what was wrong with it, if anything.
   */
  async open(adopt: (stamp: Stamp) => Promise<boolean>): Promise<string | undefined> {
    let problem = await readFile(this.#suspicion, 'utf8').catch(() => undefined);
    let isAdopted = false;
    if (problem === undefined && existsSync(join(this.folder.path, LAYOUT_FILE))) {
      // Damage can abort the process inside LevelDB, which must not happen at every start.
      await this.#guarded(() => writeFile(this.#suspicion, 'the last start ended while it was being checked'));
      try {
        const stamp = await this.#openExisting();
        isAdopted = stamp !== undefined && (await adopt(stamp));
      } catch (error) {
        problem = reasonOf(error);
        this.failure = undefined;
      }
    }
    if (!isAdopted) await this.reset();
    // Only now: a kill before this must not leave a damaged copy to be opened again.
    await remove(this.#suspicion);
    return problem;
  }

  reset(): Promise<void> {
    return this.#guarded(async () => {
      await this.#closeDb();
      // First, so that what a kill leaves of the rest is not taken for damage.
      await remove(join(this.folder.path, LAYOUT_FILE));
      await remove(this.folder.path);
      await this.#openDb(true);
      await writeFile(join(this.folder.path, LAYOUT_FILE), '');
    });
  }

  write(changes: Change[], stamp: Stamp): Promise<void> {
    changes.push({ type: 'put', key: STAMP_KEY, value: seal(LAYOUT_FILE, [encodeValue(stamp)]) });
    return this.#guarded(() => this.#db.batch(changes));
  }

  getSync(key: Buffer): Buffer | undefined {
    return this.guardedSync(() => this.#db.getSync(key));
  }

  getMany(keys: Buffer[]): Promise<(Buffer | undefined)[]> {
    return this.#guarded(() => this.#db.getMany(keys));
  }

  /** It reads the database as it is during the call. */
  page(request: PageRequest): Promise<KeyValue[]> {
    return this.#guarded(() => {
      const iterator = this.#db.iterator({ ...request, fillCache: false });
      return iterator.nextv(request.limit).finally(() => iterator.close());
    });
  }

  pageSync({ gte, lt, ...rest }: PageRequest): KeyValue[] {
    return this.guardedSync(() => {
      this.#reader ??= new SyncReader(this.folder.path, OPTIONS);
      return this.#reader.read({ gte: new Uint8Array(gte), lt: new Uint8Array(lt), ...rest, fillCache: false });
    });
  }

  /** The whole range as it is during the call, unchecked. */
  pages(range: Range, values: boolean): AsyncGenerator<KeyValue[]> {
    const options = { ...range, values, highWaterMarkBytes: PAGE.bytes, fillCache: false };
    const iterator = this.guardedSync(() => this.#db.iterator(options));
    const read = (): Promise<KeyValue[]> => handled(this.#guarded(() => iterator.nextv(PAGE.entries)));
    return (async function* () {
      let next = read();
      try {
        for (let page = await next; page.length > 0; page = await next) {
          next = read();
          yield page;
        }
      } finally {
        await Promise.allSettled([next]);
        await iterator.close();
      }
    })();
  }

  empty(space: number): Promise<void> {
    return this.#guarded(() => this.#db.clear({ gte: inSpace(space), lt: inSpace(space + 1) }));
  }

  async close(): Promise<void> {
    await this.#closeDb().catch(() => {});
    if (this.failure) await remove(this.folder.path).catch(() => {});
    await this.folder.release();
  }

  /** It does not hold what was written to it. Every call fails from now on, with the error that this returns. */
  damaged(problem: string): MillpondError {
    return this.#fail(new Malformed(problem));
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
    if (this.failure) return this.failure;
    this.failure = copyError(this.folder.path, error);
    try {
      // At once, since a kill may come before the copy is closed and removed.
      writeFileSync(this.#suspicion, reasonOf(error));
    } catch {
      // The next start checks the copy all the same.
    }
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
      if (!isSoundJournal(await readFile(join(path, name)))) throw new Malformed(`${name} is not a LevelDB log`);
    }
    await this.#openDb(false);
    const sealed = await this.#db.get(STAMP_KEY);
    if (sealed) return unseal(LAYOUT_FILE, sealed, 'its stamp', (payload) => decodeChecked(stampSchema, payload));
    if ((await this.#db.keys({ limit: 1 }).all()).length === 0) return undefined;
    throw new Malformed('its stamp is missing');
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
  const reason = reasonOf(error);
  const isFull = /no space|quota|too large/i.test(reason);
  return new MillpondError(
    isFull ? 'STORAGE_FULL' : 'STORAGE_FAILED',
    `The local copy of the state at ${path} failed (${reason}). It is only a cache: the checkpoint is intact, and the next start rebuilds the copy from it. ${isFull ? 'Free some space there' : 'Check that disk'}, or set the option stateDir to another folder, then start again.`,
    { cause: error },
  );
}

function reasonOf(error: unknown): string {
  if (error instanceof Malformed) return error.problem;
  if (hasCode(error, 'DAMAGED')) return `${error.object}: ${damageOf(error)}`;
  const { cause } = error as Error;
  return cause ? reasonOf(cause) : messageOf(error);
}
