import type { Tally } from '../../checkpoint/digest.js';
import { RowWriter } from '../../checkpoint/rows.js';
import type { KeyBatch } from '../key-batch.js';
import type { RowTable } from '../row-table.js';
import type { Due, Pages, Table } from '../table.js';
import { DeadlineIndex } from './deadline-index.js';
import type { TableHost } from './host.js';
import { decodeRow, inSpace, SPACE_BYTES, type TableStamp } from './layout.js';
import type { KeyValue } from './local-copy.js';
import { RowCache } from './row-cache.js';
import { scanRows } from './row-scan.js';

/** How many rows are loaded between two looks at the cache's size, and how many slots one look may evict. */
const LOADS_PER_TRIM = 1024;
const SLOTS_PER_TRIM = 16 * LOADS_PER_TRIM;

/** `stateBackend: 'leveldb'`: the rows are on local disk, behind a cache. */
export class LevelTable implements Table {
  readonly cache: RowCache;
  readonly rows: RowTable;
  readonly #host: TableHost;
  readonly #index: DeadlineIndex;
  #loads = 0;

  constructor(host: TableHost, stamp: TableStamp) {
    this.cache = new RowCache(host.copy, stamp);
    this.rows = this.cache.rows;
    this.#host = host;
    this.#index = new DeadlineIndex(host, this.cache, this);
  }

  get tally(): Tally {
    return this.cache.tally;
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

  due(time: number, defaultTimeout: number): Pages<Due[]> {
    return this.#index.due(time, defaultTimeout);
  }

  async keysFrom(from: Buffer, count: number): Promise<Buffer[]> {
    await this.#host.flush();
    const { space } = this.cache.stored;
    const pages = space.read(inSpace(space.id, from), false);
    const keys: Buffer[] = [];
    while (keys.length < count) {
      const page = await pages.next();
      if (!page) break;
      for (const [key] of page.slice(0, count - keys.length)) keys.push(key.subarray(SPACE_BYTES));
    }
    return keys;
  }

  scan(prefix?: Buffer): Pages<Buffer> {
    return scanRows(this.#host, this.cache, prefix);
  }

  scanInOrder(prefix?: Buffer): Pages<Buffer> {
    return this.scan(prefix);
  }

  /** What is on disk at one instant after a flush. The caller's sum is all the check that it needs. */
  async *copyOut(): AsyncGenerator<Buffer, Tally> {
    const { copy } = this.#host;
    let frozen!: { readonly pages: AsyncIterable<KeyValue[]>; readonly expected: Tally };
    await this.#host.afterFlush(async () => {
      frozen = { pages: copy.pages(this.cache.stored.space.range, true), expected: this.cache.tallyOnDisk() };
    });
    const out = new RowWriter();
    for await (const page of frozen.pages) {
      copy.guardedSync(() => {
        for (const [key, value] of page) out.add(key.subarray(SPACE_BYTES), decodeRow(value));
      });
      yield out.take();
    }
    return frozen.expected;
  }

  /** In two halves, for two threads. */
  readonly #readAhead = async (batches: Iterable<KeyBatch>): Promise<void> => {
    const missing: Buffer[] = [];
    for (const keys of batches) this.cache.findMissing(keys, missing);
    if (missing.length === 0) return;
    const { timesApplied } = this.cache;
    const halves = [missing.slice(0, missing.length >> 1), missing.slice(missing.length >> 1)];
    const found = (await Promise.all(halves.map((half) => this.#host.copy.getMany(half)))).flat();
    // A row that was applied meanwhile may have been written and evicted too, and what was read would be stale.
    if (timesApplied !== this.cache.timesApplied) return;
    this.#host.trim(SLOTS_PER_TRIM);
    this.cache.admit(missing, found);
  };
}
