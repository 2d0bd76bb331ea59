import { KIB } from '../../base/limits.js';
import { RowWriter } from '../../checkpoint/rows.js';
import type { Pages } from '../table.js';
import type { TableHost } from './host.js';
import { inSpace, SPACE_BYTES } from './layout.js';
import type { RowCache } from './row-cache.js';
import type { Listed } from './space.js';

const PAGE = { keys: 2048, bytes: 256 * KIB };

/**
 * A table's rows in the order of their keys. Given time, it has the changed rows written first. Otherwise it merges
 * their keys into those on disk.
 */
export function scanRows(host: TableHost, cache: RowCache, prefix: Buffer | undefined): Pages<Buffer> {
  const { rows, stored } = cache;
  const start = inSpace(stored.space.id, prefix);
  const onDisk = stored.space.read(start, true);
  /** Both are in descending order. `queued` is all that is left up to the last key that was read from disk. */
  let unwritten: Listed[] | undefined;
  let queued: Listed[] = [];
  let isDiskDone = false;

  const listUnwritten = (): Listed[] =>
    cache
      .unwritten()
      .filter((slot) => !prefix || rows.keyStartsWith(slot, prefix))
      .sort((a, b) => rows.compareKeys(b, a))
      .map((slot) => [inSpace(stored.space.id, rows.keyBytes(slot)), undefined]);

  const enqueue = (page: Listed[] | undefined): void => {
    const listed = page?.filter(([key]) => !prefix || key.subarray(0, start.length).equals(start)) ?? [];
    isDiskDone = page === undefined || listed.length < page.length;
    const last = listed.at(-1)?.[0];
    if (!isDiskDone && !last) return;
    const from = isDiskDone ? 0 : unwritten!.findLastIndex(([key]) => key.compare(last!) > 0) + 1;
    queued = listed.reverse();
    if (from === unwritten!.length) return;
    const merged = queued.concat(unwritten!.splice(from)).sort(([a], [b]) => b.compare(a));
    queued = merged.filter(([key], rank) => rank === 0 || !key.equals(merged[rank - 1]![0]));
  };

  /** Each row as the cache has it, or else as it is on disk now. */
  const take = (): Buffer | undefined => {
    const out = new RowWriter();
    while (queued.length > 0 && out.bytes === 0) {
      const next = queued.slice(-PAGE.keys).reverse();
      const keys = next.map(([key]) => key.subarray(SPACE_BYTES));
      for (const [rank, slot] of cache.find(keys).entries()) {
        if (out.bytes >= PAGE.bytes) break;
        const key = keys[rank]!;
        const row = slot < 0 && (stored.current(...next[rank]!) ?? stored.get(key, 0, key.length));
        if (row) out.add(key, row);
        else if (slot >= 0 && rows.hasValue(slot)) rows.write(slot, out);
        queued.pop();
      }
    }
    return out.bytes > 0 ? out.take() : undefined;
  };

  return {
    async next() {
      unwritten ??= await host.flush().then(listUnwritten);
      for (;;) {
        const page = take();
        if (page || isDiskDone) return page;
        enqueue(await onDisk.next());
      }
    },
    nextSync() {
      unwritten ??= listUnwritten();
      for (;;) {
        const page = take();
        if (page || isDiskDone) return page;
        enqueue(onDisk.nextSync());
      }
    },
  };
}
