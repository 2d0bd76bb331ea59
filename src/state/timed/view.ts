/** The rows of a step of `keyBy` as a person reads them: by the user's key, with values as they are stored. */
import { type Row, RowReader } from '../../checkpoint/rows.js';
import { decodeValue, setOwn } from '../../codec/decode.js';
import { decodeKey, encodeKey } from '../../codec/key.js';
import { Tag } from '../../codec/tags.js';
import type { StoredEntry } from '../committed.js';
import { eachPage, eachPageSync, type Table } from '../table.js';
import { Part, Slot } from './layout.js';
import { rowPrefixIn } from './row-prefixes.js';

/** What one row is of its key. The rows that only keep order have none. */
export type Place =
  | { readonly timer: number }
  | { readonly window: number; readonly end?: number; readonly part?: number }
  | { readonly pane: number; readonly end?: number }
  | { readonly side: 'left' | 'right'; readonly item: string; readonly time?: number }
  | { readonly seenAt?: number }
  | { readonly name: string; readonly item?: number; readonly entry?: unknown };

/** `time` is `NaN` in a row that is being deleted. */
export function placeOf([, part, first, second, third]: readonly unknown[], time: number): Place | undefined {
  const at = <Name extends string>(name: Name) =>
    Number.isNaN(time) ? {} : ({ [name]: time } as Record<Name, number>);
  if (typeof part === 'string') {
    if (first === undefined) return { name: part };
    if (second === undefined || first === Slot.links) return undefined;
    return first === Slot.list ? { name: part, item: second as number } : { name: part, entry: second };
  }
  if (part === Part.timer) return { timer: first as number };
  if (part === Part.window) return { window: first as number, ...at('end') };
  if (part === Part.pane) return { pane: first as number, ...at('end') };
  if (part === Part.seen) return at('seenAt');
  if (second === undefined || third !== undefined || part === Part.starts) return undefined;
  if (part === Part.sealed) return { window: first as number, part: second as number };
  return { side: part === Part.left ? 'left' : 'right', item: `${first}/${second}`, ...at('time') };
}

/** One key's rows, gathered. */
class KeyView {
  readonly key: unknown;
  bytes = 0;
  readonly #rows: { readonly path: readonly unknown[]; readonly value: unknown; readonly time: number }[] = [];

  constructor(key: unknown) {
    this.key = key;
  }

  add(path: readonly unknown[], { buffer, valueStart, valueLength, time }: Row): void {
    this.#rows.push({ path, value: decodeValue(buffer, valueStart, valueStart + valueLength), time });
    this.bytes += valueLength + 16;
  }

  get entry(): StoredEntry {
    const view: Record<string, unknown> = {};
    const state: Record<string, unknown> = {};
    const within = <T>(holder: Record<string, unknown>, name: string, empty: T): T => {
      if (!Object.hasOwn(holder, name)) setOwn(holder, name, empty);
      return holder[name] as T;
    };
    const sealed = new Map<number, unknown[]>();
    const rows = this.#ordered();
    for (const { path, value } of rows.filter((row) => row.path[1] === Part.sealed && row.path.length > 3)) {
      sealed.set(path[2] as number, [...(sealed.get(path[2] as number) ?? []), value]);
    }
    for (const { path, value, time } of rows) {
      const place = placeOf(path, time);
      if (!place || 'part' in place) continue;
      if ('name' in place) {
        view.state = state;
        if ('item' in place) within<unknown[]>(state, place.name, []).push(value);
        else if ('entry' in place) within(state, place.name, new Map()).set(place.entry, value);
        else setOwn(state, place.name, value);
      } else if ('timer' in place) within<number[]>(view, 'timers', []).push(place.timer);
      else if ('side' in place) within<unknown[]>(view, place.side, []).push({ time, record: value });
      else if ('window' in place || 'pane' in place) {
        const start = path[2] as number;
        const earlier = sealed.has(start) && { earlier: sealed.get(start) };
        within<unknown[]>(view, 'window' in place ? 'windows' : 'panes', []).push({
          start,
          end: time,
          total: value,
          ...earlier,
        });
      } else view.seenAt = time;
    }
    return { key: this.key, value: view, bytes: this.bytes };
  }

  /** Numbers do not sort as their bytes do, and a map's order is in its links. */
  #ordered() {
    const idOf = (path: readonly unknown[]): string => encodeKey([path[1], path[3]]).toString('latin1');
    const isMapRow = (path: readonly unknown[], slot: number): boolean =>
      typeof path[1] === 'string' && path[2] === slot && path.length > 3;
    const links = this.#rows.filter(({ path }) => isMapRow(path, Slot.links));
    const ranks = new Map(links.map(({ path, value }) => [idOf(path), (value as [number])[0]]));
    const ranked = this.#rows.map((row) => {
      const { path } = row;
      const last = isMapRow(path, Slot.entries) ? ranks.get(idOf(path)) : path[3];
      return { ...row, major: Number(path[2] ?? 0), minor: typeof last === 'number' ? last : 0 };
    });
    return ranked.sort((a, b) => a.major - b.major || a.minor - b.minor || 0);
  }
}

/** One key as committed, read at once. Past `rowsMax` rows the rest is left out, and the view says so. */
export function keyView(table: Table, prefix: Buffer, rowsMax = Number.POSITIVE_INFINITY): StoredEntry | undefined {
  let view: KeyView | undefined;
  let rows = 0;
  for (const page of eachPageSync(table.scanInOrder(prefix))) {
    for (const row = new RowReader(page); row.next(); ) {
      if (++rows > rowsMax) {
        const { entry } = view!;
        return { ...entry, value: { ...(entry.value as object), truncated: true } };
      }
      const path = decodeKey(page, row.keyStart, row.keyStart + row.keyLength) as unknown[];
      view ??= new KeyView(path[0]);
      view.add(path, row);
    }
  }
  return view?.entry;
}

/** Every committed key, of a table that does not change meanwhile. */
export async function* keyViews(table: Table): AsyncGenerator<StoredEntry[]> {
  let current: { readonly prefix: Buffer; readonly view: KeyView } | undefined;
  for await (const page of eachPage(table.scanInOrder(Buffer.of(Tag.arrayKey)))) {
    const entries: StoredEntry[] = [];
    for (const row = new RowReader(page); row.next(); ) {
      const bytes = page.subarray(row.keyStart, row.keyStart + row.keyLength);
      const path = decodeKey(bytes, 0, bytes.length) as unknown[];
      if (!current?.prefix.equals(bytes.subarray(0, current.prefix.length))) {
        if (current) entries.push(current.view.entry);
        current = { prefix: rowPrefixIn(bytes), view: new KeyView(path[0]) };
      }
      current.view.add(path, row);
    }
    if (entries.length > 0) yield entries;
  }
  if (current) yield [current.view.entry];
}
