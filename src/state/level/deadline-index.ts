import { RowReader } from '../../checkpoint/rows.js';
import { decodeKey } from '../../codec/key.js';
import { handled } from '../../errors.js';
import { deadlineOf, NEVER, UNSTAMPED } from '../deadlines.js';
import { slotsOfKeys } from '../key-batch.js';
import { type Due, eachPage, type Pages, type Table } from '../table.js';
import type { TableHost } from './host.js';
import { indexKey, inSpace, parseIndexKey, SPACE_BYTES } from './layout.js';
import type { RowCache } from './row-cache.js';
import { type Listed, Space } from './space.js';

/** One table's keys by deadline, on disk. A row in the cache may have changed since, so each entry is checked. */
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

  due(time: number, timeout: number): Pages<Due[]> {
    let pages: Pages<Due[]> | undefined;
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
    const cache = this.#cache;
    if (this.#rebuilding) return false;
    if (cache.indexedFor === timeout) return true;
    if (cache.stored.space.isEmpty && cache.index.isEmpty) {
      this.#restart(timeout, cache.index);
      cache.indexedFor = timeout;
      return true;
    }
    this.#rebuilding = handled(this.#rebuild(timeout));
    return false;
  }

  #restart(timeout: number, index: Space): void {
    this.#cache.reindex(timeout, index);
    this.#earliest = UNSTAMPED;
  }

  async #rebuild(timeout: number): Promise<void> {
    const cache = this.#cache;
    const { stored } = cache;
    await this.#host.afterFlush(async (write) => {
      cache.indexedFor = undefined;
      this.#restart(timeout, new Space(this.#host.copy, this.#host.replaceSpace(cache.index.id)));
      for await (const page of eachPage(stored.space.read(inSpace(stored.space.id), true))) {
        const keys = page.map(([key]) => key.subarray(SPACE_BYTES));
        const changes = cache.find(keys).flatMap((slot, rank) => {
          const key = keys[rank]!;
          const row = stored.current(...page[rank]!) ?? stored.get(key, 0, key.length)!;
          const deadline = deadlineOf(row.time, row.timeout, timeout);
          return deadline === NEVER ? [] : [cache.entryFor(key, slot, deadline)];
        });
        await write(changes);
        await cache.index.settle();
      }
      cache.indexedFor = timeout;
      await write([]);
    });
    this.#rebuilding = undefined;
  }

  #fromIndex(time: number): Pages<Due[]> {
    const cache = this.#cache;
    const { rows, index, timeout } = cache;
    this.#earliest = Math.min(this.#earliest, cache.earliestApplied);
    cache.earliestApplied = NEVER;
    const cursor = index.read(indexKey(index.id, this.#earliest), false);
    let earliest = NEVER;
    let isDone = false;
    let unwritten: Due[] | undefined = cache.unwritten().flatMap((slot) => {
      const deadline = rows.deadline(slot, timeout);
      earliest = Math.min(earliest, deadline);
      return deadline < time ? [{ key: rows.key(slot), deadline }] : [];
    });

    const convert = (page: Listed[] | undefined): Due[] => {
      const entries = page?.map(([entry]) => parseIndexKey(entry)) ?? [];
      const due = entries.filter(({ deadline }) => deadline < time);
      const slots = slotsOfKeys(
        due.map(({ key }) => key),
        (keys) => cache.locate(keys),
      );
      const keys = unwritten ?? [];
      for (const [rank, { deadline }] of due.entries()) {
        if (rows.deadline(slots[rank]!, timeout) !== deadline) continue;
        keys.push({ key: rows.key(slots[rank]!), deadline });
        earliest = Math.min(earliest, deadline);
      }
      for (const slot of slots) cache.release(slot);
      unwritten = undefined;
      isDone = page === undefined || due.length < entries.length;
      if (isDone) this.#earliest = Math.min(earliest, entries[due.length]?.deadline ?? NEVER);
      return keys;
    };
    return {
      next: async () => (isDone ? undefined : convert(await cursor.next())),
      nextSync: () => (isDone ? undefined : convert(cursor.nextSync())),
    };
  }

  /** For a caller that cannot wait for the index. */
  #fromScan(time: number, timeout: number): Pages<Due[]> {
    const pages = this.#table.scan();
    const convert = (page: Buffer | undefined): Due[] | undefined => {
      if (!page) return undefined;
      const keys: Due[] = [];
      for (const row = new RowReader(page); row.next(); ) {
        const deadline = deadlineOf(row.time, row.timeout, timeout);
        if (deadline < time) keys.push({ key: decodeKey(page, row.keyStart, row.keyStart + row.keyLength), deadline });
      }
      return keys;
    };
    return { next: async () => convert(await pages.next()), nextSync: () => convert(pages.nextSync()) };
  }
}
