import { KIB, MIB } from '../../base/limits.js';
import type { Logger } from '../../base/logger.js';
import type { Archive } from '../../checkpoint/archive.js';
import type { Tally } from '../../checkpoint/digest.js';
import type { ResumePoint } from '../../checkpoint/recovery.js';
import type { Piece } from '../../checkpoint/rows.js';
import { handled, type MillpondError } from '../../errors.js';
import { closedError } from '../../storage/errors.js';
import { applyPiece, type BackendOptions, type StateBackend } from '../backend.js';
import { NEVER } from '../deadlines.js';
import { claimFolder } from './folder.js';
import type { TableHost } from './host.js';
import type { Stamp } from './layout.js';
import { LevelTable } from './level-table.js';
import { type Change, copyError, LocalCopy } from './local-copy.js';

const CACHE_BYTES = 128 * MIB;
/** Small, so that a write's objects die young. */
const WRITE_BYTES = 512 * KIB;
/** As shares of the cache: writing behind starts at the first, and eviction goes down to the second. */
const WRITE_FROM = 0.8;
const EVICT_TO = 0.7;

/**
 * `stateBackend: 'leveldb'`. Rows are written to the local copy only when the cache fills, a scan begins or the store
 * closes, so the copy is a mix of versions. Each write says which, and recovery replays the log over it.
 */
export class LevelBackend implements StateBackend, TableHost {
  readonly copy: LocalCopy;
  resumePoint: ResumePoint | undefined;
  readonly cacheBytes: number;
  readonly #tables = new Map<string, LevelTable>();
  readonly #storeId: string;
  #lastSpace = 0;
  #garbage: number[] = [];
  /** The version whose changes are all on disk. */
  #completeTo: number | undefined;
  #pointNow: (() => ResumePoint) | undefined;
  #queue: Promise<unknown> = Promise.resolve();
  /** A flush that has not begun, which later callers can share. */
  #nextFlush: Promise<void> | undefined;
  #isWriting = false;
  #isClosed = false;

  private constructor(copy: LocalCopy, storeId: string, cacheBytes: number) {
    this.copy = copy;
    this.#storeId = storeId;
    this.cacheBytes = cacheBytes;
  }

  static async open(archive: Archive, options: BackendOptions, isKept: boolean, logger: Logger): Promise<LevelBackend> {
    const folder = await claimFolder(options.stateDir, archive.location, isKept).catch((error: unknown) => {
      throw copyError(options.stateDir ?? 'the cache folder', error);
    });
    const backend = new LevelBackend(new LocalCopy(folder), archive.id, options.stateCacheBytes ?? CACHE_BYTES);
    try {
      const problem = await backend.copy.open((stamp) => backend.#adopt(stamp));
      if (problem === undefined) return backend;
      logger.warn(
        { path: folder.path, problem },
        `The local copy of the state at ${folder.path} cannot be trusted (${problem}), so it is being rebuilt from the checkpoint. Nothing is lost. If this comes again, check that disk.`,
      );
      return backend;
    } catch (error) {
      await backend.copy.close();
      throw error;
    }
  }

  get failure(): MillpondError | undefined {
    return this.copy.failure;
  }

  table(state: string): LevelTable {
    if (!this.#tables.has(state)) {
      const [rows, index] = [++this.#lastSpace, ++this.#lastSpace];
      const stamp = { rows: { id: rows, sum: 0 }, index: { id: index, sum: 0 }, indexedFor: NEVER };
      this.#tables.set(state, new LevelTable(this, stamp));
    }
    return this.#tables.get(state)!;
  }

  drop(state: string): void {
    const cache = this.#tables.get(state)?.cache;
    if (cache) this.#garbage.push(cache.stored.space.id, cache.index.id);
    this.#tables.delete(state);
  }

  async apply(piece: Piece): Promise<void> {
    applyPiece(this, piece);
    await this.relieve();
  }

  clear(): Promise<void> {
    return this.#enqueue(async () => {
      if (this.#lastSpace > 0) await this.copy.reset();
      this.#tables.clear();
      this.#lastSpace = 0;
      this.#garbage = [];
      this.#completeTo = undefined;
    });
  }

  follow(pointNow: () => ResumePoint): void {
    this.#pointNow = pointNow;
    // So that the next start need not repeat this recovery.
    if (this.copy.folder.isKept) handled(this.flush());
  }

  tallyOf(state: string): Tally {
    return this.table(state).tally;
  }

  distrust(problem: string): MillpondError {
    return this.copy.damaged(problem);
  }

  check(): void {
    if (this.copy.failure) throw this.copy.failure;
  }

  async relieve(): Promise<void> {
    this.check();
    if (this.#liveBytes() < this.cacheBytes * WRITE_FROM) return;
    const isDirty = [...this.#tables.values()].some(({ cache }) => cache.isDirty);
    if (isDirty) handled(this.flush());
    if (this.#liveBytes() <= this.cacheBytes || !(isDirty || this.#isWriting)) return;
    this.trim(Number.POSITIVE_INFINITY);
    if (this.#liveBytes() <= this.cacheBytes) return;
    await this.flush();
    this.trim(Number.POSITIVE_INFINITY);
  }

  trim(slotsMax: number): void {
    const liveBytes = this.#liveBytes();
    if (liveBytes <= this.cacheBytes) return;
    const share = 1 - (this.cacheBytes * EVICT_TO) / liveBytes;
    for (const { cache } of this.#tables.values()) cache.evict(cache.rows.liveBytes * share, slotsMax);
  }

  flush(): Promise<void> {
    this.#nextFlush ??= this.#enqueue(() => {
      this.#nextFlush = undefined;
      return this.#writeDirty();
    });
    return this.#nextFlush;
  }

  afterFlush(task: Parameters<TableHost['afterFlush']>[0]): Promise<void> {
    return this.#enqueue(() => this.#writeDirty().then(() => task(this.#write)));
  }

  replaceSpace(old: number): number {
    this.#garbage.push(old);
    return ++this.#lastSpace;
  }

  async close(keep = false): Promise<void> {
    if (keep && this.copy.folder.isKept) await this.flush().catch(() => {});
    this.#isClosed = true;
    await this.#queue;
    await this.copy.close();
  }

  /** Reads all that an earlier run has left, if it is of use, and throws unless it is what that run wrote. */
  async #adopt({ storeId, point, lastSpace, tables, garbage }: Stamp): Promise<boolean> {
    if (storeId !== this.#storeId || !point) return false;
    const adopted = [...tables].map(([name, stamp]) => ({ name, stamp, table: new LevelTable(this, stamp) }));
    for (const { table, stamp } of adopted) await table.cache.adopt(stamp);
    for (const { name, table } of adopted) this.#tables.set(name, table);
    this.resumePoint = point;
    this.#completeTo = point.from;
    this.#lastSpace = lastSpace;
    this.#garbage = garbage;
    return true;
  }

  #liveBytes(): number {
    let bytes = 0;
    for (const { rows } of this.#tables.values()) bytes += rows.liveBytes;
    return bytes;
  }

  #enqueue(task: () => Promise<void>): Promise<void> {
    const done = this.#queue.then(task);
    this.#queue = done.catch(() => {});
    return done;
  }

  async #writeDirty(): Promise<void> {
    const version = this.#pointNow?.().from;
    const garbage = [...this.#garbage];
    const caches = [...this.#tables.values()].map(({ cache }) => cache).filter((cache) => cache.isDirty);
    if (caches.length === 0 && garbage.length === 0 && version === this.#completeTo) return;
    for (const cache of caches) cache.beginWriting();
    this.#isWriting = true;
    for (const cache of caches) await cache.write(WRITE_BYTES, this.#write);
    this.#isWriting = false;
    this.#completeTo = version;
    await this.#write([]);
    // Only now, or a kill could leave a stamp that still names a table which is half gone.
    for (const space of garbage) await this.copy.empty(space);
    this.#garbage.splice(0, garbage.length);
  }

  readonly #write = async (changes: Change[]): Promise<void> => {
    if (this.#isClosed) throw closedError(this.copy.folder.path);
    const [from, now] = [this.#completeTo, this.#pointNow?.()];
    // During recovery it is not known which commits are in it, so a kill then makes it be rebuilt.
    const point = now && from !== undefined ? { from, reaches: now.reaches } : undefined;
    const tables = new Map([...this.#tables].map(([name, { cache }]) => [name, cache.stamp]));
    const stamp = { storeId: this.#storeId, point, lastSpace: this.#lastSpace, tables, garbage: this.#garbage };
    await this.copy.write(changes, stamp);
  };
}
