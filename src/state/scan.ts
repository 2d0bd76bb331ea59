import { RowReader } from '../checkpoint/rows.js';
import { decodeKey } from '../codec/key.js';
import { KeyMap } from '../codec/key-map.js';
import { slotsOfRows } from './key-batch.js';
import type { Entry, KeyedState } from './keyed-state.js';
import type { Pages } from './table.js';

const ADDED_KEYS_PER_PAGE = 4096;

/** First the table's rows as the drafts have them, then the keys that only the drafts had when the scan began. */
export function scanState(state: KeyedState, withValues: boolean, prefix: Buffer | undefined): Pages<Entry[]> {
  const { table, draftsEnded } = state;
  const pages = table.scan(prefix);
  const added = state.draftKeys(
    (_, slot) => !table.rows.hasValue(slot) && (!prefix || table.rows.keyStartsWith(slot, prefix)),
  );
  let addedSet: KeyMap<unknown> | undefined;
  let addedFrom = 0;
  const convert = (page: Buffer | undefined): Entry[] | undefined => {
    if (page) {
      // Once applied, the added keys are rows too, and must not come twice.
      if (draftsEnded !== state.draftsEnded && added.length > 0) addedSet ??= KeyMap.of(added);
      const entries = entriesOfPage(state, page, withValues);
      return addedSet ? entries.filter(([key]) => addedSet!.find(key) < 0) : entries;
    }
    if (addedFrom >= added.length) return undefined;
    addedFrom += ADDED_KEYS_PER_PAGE;
    const entries = added.slice(addedFrom - ADDED_KEYS_PER_PAGE, addedFrom).map((key) => state.peek(key, withValues));
    return entries.filter((entry) => entry !== undefined);
  };
  return {
    next: async () => convert(addedFrom > 0 ? undefined : await pages.next()),
    nextSync: () => convert(addedFrom > 0 ? undefined : pages.nextSync()),
  };
}

function entriesOfPage(state: KeyedState, page: Buffer, withValues: boolean): Entry[] {
  const entries: Entry[] = [];
  const slots = state.nextDraft > 0 ? slotsOfRows(page, (keys) => state.table.rows.lookUp(keys, false)) : undefined;
  for (let row = new RowReader(page), rank = 0; row.next(); rank++) {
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
