import { countWhile } from '../base/search.js';
import { RowReader } from '../checkpoint/rows.js';
import { decodeKey, encodeKey } from '../codec/key.js';
import { KeyMap } from '../codec/key-map.js';
import type { Hides } from './committed.js';
import { slotsOfRows } from './key-batch.js';
import type { Entry, KeyedState } from './keyed-state.js';
import type { Pages } from './table.js';

const ADDED_KEYS_PER_PAGE = 4096;

export interface ScanOptions {
  /** Of the keys' bytes. */
  readonly prefix?: Buffer | undefined;
  /** By the keys' bytes, which is the same on every back end and after any restart. Otherwise it is in no set order. */
  readonly inOrder?: boolean;
  /** For a state without drafts. */
  readonly hides?: Hides;
}

/** The table's rows as the drafts have them, and the keys that only the drafts had when the scan began. */
export function scanState(state: KeyedState, withValues: boolean, options: ScanOptions = {}): Pages<Entry[]> {
  const { table, draftsEnded } = state;
  const { rows } = table;
  const { prefix, inOrder, hides } = options;
  const slots = state.addedSlots().filter((slot) => !prefix || rows.keyStartsWith(slot, prefix));
  if (inOrder) slots.sort((a, b) => rows.compareKeys(a, b));
  const added = slots.map((slot) => rows.key(slot));
  const pages = inOrder ? table.scanInOrder(prefix) : table.scan(prefix);
  let addedSet: KeyMap<unknown> | undefined;
  let addedFrom = 0;
  /** The entries of the table's last page that have not been given yet. */
  let held: Entry[] = [];
  let isTableDone = false;

  const hold = (page: Buffer | undefined): void => {
    isTableDone = page === undefined;
    // Once applied, the added keys are rows too, and must not come twice.
    if (draftsEnded !== state.draftsEnded && added.length > 0) addedSet ??= KeyMap.of(added);
    held = page ? entriesOfPage(state, page, withValues, hides) : [];
    if (addedSet) held = held.filter(([key]) => addedSet!.find(key) < 0);
  };
  const takeAdded = (count: number): Entry[] => {
    addedFrom += count;
    const entries = added.slice(addedFrom - count, addedFrom).map((key) => state.peek(key, withValues));
    return entries.filter((entry) => entry !== undefined);
  };
  const take = (): Entry[] | undefined => {
    const room = Math.min(ADDED_KEYS_PER_PAGE, added.length - addedFrom);
    if (isTableDone) return room > 0 ? takeAdded(room) : undefined;
    if (!inOrder || room === 0 || held.length === 0) return held.splice(0);
    const last = encodeKey(held.at(-1)![0]);
    const count = countWhile(room, (rank) => encodeKey(added[addedFrom + rank]).compare(last) < 0);
    // If the page is full of added keys, the held entries after the last of them wait for the next.
    const bound = count === ADDED_KEYS_PER_PAGE ? encodeKey(added[addedFrom + count - 1]) : undefined;
    const until = bound ? countBefore(held, bound) : held.length;
    return merged(held.splice(0, until), takeAdded(count));
  };
  return {
    async next() {
      if (!isTableDone && held.length === 0) hold(await pages.next());
      return take();
    },
    nextSync() {
      if (!isTableDone && held.length === 0) hold(pages.nextSync());
      return take();
    },
  };
}

function countBefore(entries: readonly Entry[], key: Buffer, from = 0): number {
  return from + countWhile(entries.length - from, (rank) => encodeKey(entries[from + rank]![0]).compare(key) < 0);
}

/** Both are in order. Only the keys of the fewer, and those that a search meets, are encoded. */
function merged(some: Entry[], others: Entry[]): Entry[] {
  const [many, few] = some.length >= others.length ? [some, others] : [others, some];
  const all: Entry[] = [];
  let from = 0;
  for (const entry of few) {
    for (const until = countBefore(many, encodeKey(entry[0]), from); from < until; from++) all.push(many[from]!);
    all.push(entry);
  }
  return all.concat(many.slice(from));
}

function entriesOfPage(state: KeyedState, page: Buffer, withValues: boolean, hides: ScanOptions['hides']): Entry[] {
  const entries: Entry[] = [];
  const slots = state.nextDraft > 0 ? slotsOfRows(page, (keys) => state.table.rows.lookUp(keys, false)) : undefined;
  for (let row = new RowReader(page), rank = 0; row.next(); rank++) {
    if (hides?.(row.time, row.timeout)) continue;
    const key = decodeKey(page, row.keyStart, row.keyStart + row.keyLength);
    const slot = slots?.[rank] ?? -1;
    const entry: Entry | undefined =
      slot >= 0 ? state.entryAt(key, slot, withValues) : [key, withValues ? valueOfRow(state, key, row) : undefined];
    if (entry) entries.push(entry);
  }
  return entries;
}

function valueOfRow({ format }: KeyedState, key: unknown, row: RowReader): unknown {
  try {
    return format.read(row.buffer, row.valueStart, row.valueLength);
  } catch (error) {
    throw format.explain(error, key, 'read');
  }
}
