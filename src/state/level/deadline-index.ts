import { RowReader } from '../../checkpoint/rows.js';
import { decodeKey } from '../../codec/key.js';
import { handled } from '../../errors.js';
import { deadlineOf, NEVER, UNSTAMPED } from '../deadlines.js';
import { slotsOfKeys } from '../key-batch.js';
import type { Pages, Table } from '../table.js';
import { Cursor } from './cursor.js';
import type { TableHost } from './host.js';
import { decodeRow, indexKey, inSpace, NOTHING, parseIndexKey, SPACE_BYTES } from './layout.js';
import type { Change, KeyValue } from './local-copy.js';
import type { RowCache } from './row-cache.js';

/** One table's keys by deadline, on disk. An entry may be stale, so each is checked against its row. */
export class DeadlineIndex {
  readonly #host: TableHost;
  readonly #cache: RowCache;
  readonly #table: Pick<Table, 'scan'>;
  /** No row had an earlier deadline when the index was last read. Until it is passed, the index is left alone. */
  #earliest = UNSTAMPED;
  #rebuilding: Promise<void> | undefined;

  constructor(host: TableHost, cache: RowCache, table: Pick<Table, 'scan'>) {
    this.#host = host;
    this.#cache = cache;
    this.#table = table;
  }

  get hasDeadlines(): boolean {
    return Math.min(this.#earliest, this.#cache.earliestApplied) !== NEVER;
  }

  due(time: number, timeout: number): Pages<unknown[]> {
    let pages: Pages<unknown[]> | undefined;
    const isAnyDue = (): boolean => Math.min(this.#earliest, this.#cache.earliestApplied) < time;
    return {
      next: async () => {
        if (!pages) {
          while (!this.#isBuiltFor(timeout)) await this.#rebuilding;
          if (!isAnyDue()) return undefined;
          await this.#host.flush();
          pages = this.#fromIndex(time);
        }
        return pages.next();
      },
      nextSync: () => {
        if (!pages && !this.#isBuiltFor(timeout)) pages = this.#fromScan(time, timeout);
        if (!pages) {
          if (!isAnyDue()) return undefined;
          pages = this.#fromIndex(time);
          // Keeps the unwritten rows few, since each call looks at them all.
          handled(this.#host.flush());
        }
        return pages.nextSync();
      },
    };
  }

  /** If it is not, a rebuild is under way when this returns. */
  #isBuiltFor(timeout: number): boolean {
    const { spaces } = this.#cache;
    if (this.#rebuilding) return false;
    if (spaces.indexedFor === timeout) return true;
    if (!this.#cache.hasRowsOnDisk) {
      this.#restart(timeout);
      spaces.indexedFor = timeout;
      return true;
    }
    this.#rebuilding = handled(this.#rebuild(timeout));
    return false;
  }

  #restart(timeout: number): void {
    this.#cache.reindex(timeout);
    this.#earliest = UNSTAMPED;
  }

  async #rebuild(timeout: number): Promise<void> {
    const { spaces } = this.#cache;
    const { copy } = this.#host;
    await this.#host.afterFlush(async (write) => {
      spaces.indexedFor = undefined;
      spaces.index = this.#host.replaceSpace(spaces.index);
      this.#restart(timeout);
      const cursor = new Cursor(copy, { gte: inSpace(spaces.rows), lt: inSpace(spaces.rows + 1) });
      for (let page = await cursor.next(); page.length > 0; page = await cursor.next()) {
        const changes = page.flatMap(([key, value]): Change[] => {
          const row = copy.guardedSync(() => decodeRow(value));
          const deadline = deadlineOf(row.time, row.timeout, timeout);
          if (deadline === NEVER) return [];
          return [{ type: 'put', key: indexKey(spaces.index, deadline, key.subarray(SPACE_BYTES)), value: NOTHING }];
        });
        await write(changes);
      }
      spaces.indexedFor = timeout;
      await write([]);
    });
    this.#rebuilding = undefined;
  }

  #fromIndex(time: number): Pages<unknown[]> {
    const cache = this.#cache;
    const { rows, spaces, timeout } = cache;
    // Starting at the bound steps over the entries that were deleted before it, which LevelDB would have to read.
    this.#earliest = Math.min(this.#earliest, cache.earliestApplied);
    cache.earliestApplied = NEVER;
    const range = { gte: indexKey(spaces.index, this.#earliest), lt: inSpace(spaces.index + 1) };
    const cursor = new Cursor(this.#host.copy, cache.hasRowsOnDisk ? range : undefined);
    let earliest = NEVER;
    let isDone = false;
    let unwritten: unknown[] | undefined = cache.unwritten().flatMap((slot) => {
      earliest = Math.min(earliest, rows.deadline(slot, timeout));
      return rows.deadline(slot, timeout) < time ? [rows.key(slot)] : [];
    });

    const convert = (page: KeyValue[]): unknown[] => {
      const entries = page.map(([entry]) => ({ entry, ...parseIndexKey(entry) }));
      const due = entries.filter(({ deadline }) => deadline < time);
      const slots = slotsOfKeys(
        due.map(({ key }) => key),
        (keys) => cache.locate(keys),
      );
      const keys = unwritten ?? [];
      for (const [rank, { entry, deadline }] of due.entries()) {
        const slot = slots[rank]!;
        if (rows.deadline(slot, timeout) === deadline) {
          keys.push(rows.key(slot));
          earliest = Math.min(earliest, deadline);
        } else if (cache.indexedAt(slot) !== deadline) cache.staleEntries.push(entry);
      }
      for (const slot of slots) cache.release(slot);
      unwritten = undefined;
      isDone = page.length === 0 || due.length < page.length;
      if (isDone) this.#earliest = Math.min(earliest, entries[due.length]?.deadline ?? NEVER);
      return keys;
    };
    return {
      next: async () => (isDone ? undefined : convert(await cursor.next())),
      nextSync: () => (isDone ? undefined : convert(cursor.nextSync())),
    };
  }

  /** For a caller that cannot wait for the index. */
  #fromScan(time: number, timeout: number): Pages<unknown[]> {
    const pages = this.#table.scan();
    const convert = (page: Buffer | undefined): unknown[] | undefined => {
      if (!page) return undefined;
      const keys: unknown[] = [];
      for (const row = new RowReader(page); row.next(); ) {
        if (deadlineOf(row.time, row.timeout, timeout) < time)
          keys.push(decodeKey(page, row.keyStart, row.keyStart + row.keyLength));
      }
      return keys;
    };
    return { next: async () => convert(await pages.next()), nextSync: () => convert(pages.nextSync()) };
  }
}
