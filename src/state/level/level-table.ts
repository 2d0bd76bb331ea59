import { RowWriter } from '../../checkpoint/rows.js';
import { type KeyBatch, slotsOfKeys } from '../key-batch.js';
import type { RowTable } from '../row-table.js';
import type { Pages, Table } from '../table.js';
import { Cursor } from './cursor.js';
import { DeadlineIndex } from './deadline-index.js';
import type { TableHost } from './host.js';
import { afterPrefix, decodeRow, inSpace, SPACE_BYTES, type TableSpaces } from './layout.js';
import type { KeyValue } from './local-copy.js';
import { RowCache } from './row-cache.js';

/** How many rows are loaded between two looks at the cache's size, and how many slots one look may evict. */
const LOADS_PER_TRIM = 1024;
const SLOTS_PER_TRIM = 16 * LOADS_PER_TRIM;
/** The size of a table's filter of evicted keys, beside the cache's. */
const FILTER_SHARE = 1 / 8;
const UNWRITTEN_KEYS_PER_PAGE = 2048;

/** `stateBackend: 'leveldb'`: the rows are on local disk, behind a cache. */
export class LevelTable implements Table {
  readonly cache: RowCache;
  readonly rows: RowTable;
  readonly #host: TableHost;
  readonly #index: DeadlineIndex;
  #loads = 0;

  constructor(host: TableHost, spaces: TableSpaces, isNew: boolean) {
    this.cache = new RowCache(host.copy, spaces, isNew, host.cacheBytes * FILTER_SHARE);
    this.rows = this.cache.rows;
    this.#host = host;
    this.#index = new DeadlineIndex(host, this.cache, this);
  }

  get hasDeadlines(): boolean {
    return this.#index.hasDeadlines;
  }

  get readAhead(): Table['readAhead'] {
    return this.cache.isComplete ? undefined : this.#readAhead;
  }

  locate(keys: KeyBatch): void {
    if (this.#loads >= LOADS_PER_TRIM) {
      this.#loads = 0;
      this.#host.trim(SLOTS_PER_TRIM);
    }
    this.#loads += this.cache.locate(keys);
  }

  release(slot: number): void {
    this.cache.release(slot);
  }

  apply(rows: Buffer, slots?: readonly number[]): void {
    this.cache.apply(rows, slots);
  }

  tidy(): void {
    this.rows.compact();
  }

  due(time: number, defaultTimeout: number): Pages<unknown[]> {
    return this.#index.due(time, defaultTimeout);
  }

  async keysFrom(from: Buffer, count: number): Promise<Buffer[]> {
    await this.#host.flush();
    const space = this.cache.spaces.rows;
    const cursor = new Cursor(this.#host.copy, { gte: inSpace(space, from), lt: inSpace(space + 1) });
    const keys: Buffer[] = [];
    while (keys.length < count) {
      const page = await cursor.next();
      if (page.length === 0) break;
      for (const [key] of page.slice(0, count - keys.length)) keys.push(key.subarray(SPACE_BYTES));
    }
    return keys;
  }

  /** Given time, it has the changed rows written first. Otherwise it merges their keys into those on disk. */
  scan(prefix?: Buffer): Pages<Buffer> {
    let cursor: Cursor | undefined;
    let unwritten: Buffer[] = [];
    const begin = (): Cursor => {
      const start = inSpace(this.cache.spaces.rows, prefix);
      const slots = this.cache.unwritten().filter((slot) => !prefix || this.rows.keyStartsWith(slot, prefix));
      unwritten = slots
        .sort((a, b) => this.rows.compareKeys(b, a))
        .map((slot) => Buffer.from(this.rows.keyBytes(slot)));
      return new Cursor(this.#host.copy, this.cache.hasRowsOnDisk ? { gte: start, lt: afterPrefix(start) } : undefined);
    };
    const merge = (page: KeyValue[]): Buffer | undefined => {
      const last = page.at(-1)?.[0].subarray(SPACE_BYTES);
      if (!last && unwritten.length === 0) return undefined;
      const from = last ? unwritten.findLastIndex((key) => key.compare(last) > 0) + 1 : -UNWRITTEN_KEYS_PER_PAGE;
      return this.#rowsOf(page, unwritten.splice(from).reverse());
    };
    return withoutEmpty({
      next: async () => {
        cursor ??= await this.#host.flush().then(begin);
        return merge(await cursor!.next());
      },
      nextSync: () => {
        cursor ??= begin();
        return merge(cursor.nextSync());
      },
    });
  }

  /** The rows of a page from disk and of further keys, each once, and as the cache has it if it does. */
  #rowsOf(page: KeyValue[], further: Buffer[]): Buffer {
    const out = new RowWriter();
    const furtherSlots = new Set(slotsOfKeys(further, (keys) => this.cache.locate(keys)));
    const keys = page.map(([key]) => key.subarray(SPACE_BYTES));
    for (const [rank, slot] of this.cache.find(keys).entries()) {
      furtherSlots.delete(slot);
      if (slot >= 0) {
        if (this.rows.hasValue(slot)) this.rows.write(slot, out);
        continue;
      }
      const row = this.#host.copy.guardedSync(() => decodeRow(page[rank]![1]));
      out.add(keys[rank]!, row);
    }
    for (const slot of furtherSlots) if (this.rows.hasValue(slot)) this.rows.write(slot, out);
    return out.take();
  }

  /** In two halves, for two threads. */
  readonly #readAhead = async (batches: Iterable<KeyBatch>): Promise<void> => {
    const stored: Buffer[] = [];
    for (const keys of batches) this.cache.findMissing(keys, stored);
    if (stored.length === 0) return;
    const { timesApplied } = this.cache;
    const missing = stored.map((key) => key.subarray(SPACE_BYTES));
    const halves = [stored.splice(0, stored.length >> 1), stored];
    const found = (await Promise.all(halves.map((half) => this.#host.copy.getMany(half)))).flat();
    // A row that was applied meanwhile may have been written and evicted too, and what was read would be stale.
    if (timesApplied !== this.cache.timesApplied) return;
    this.#host.trim(SLOTS_PER_TRIM);
    this.cache.admit(missing, found);
  };
}

/** A piece without rows would mean that its state is dropped. */
function withoutEmpty(pages: Pages<Buffer>): Pages<Buffer> {
  return {
    async next() {
      for (;;) {
        const page = await pages.next();
        if (page?.length !== 0) return page;
      }
    },
    nextSync() {
      for (;;) {
        const page = pages.nextSync();
        if (page?.length !== 0) return page;
      }
    },
  };
}
