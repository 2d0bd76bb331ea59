import { copyValue } from '../../codec/copy.js';
import type { Draft } from '../drafts.js';
import { Slot } from './layout.js';
import type { TimedRows } from './timed-rows.js';

/** `null` is no key, so it ends the chain. */
type Head = [size: number, made: number, first: unknown, last: unknown];
/** `rank` is how many entries the map had had before this one. */
type Link = [rank: number, before: unknown, after: unknown];

/** A key's map, with a row for each value. Small rows beside those chain the keys in the order of their insertion. */
export class RowMap {
  readonly #rows: TimedRows;
  readonly #name: string;

  constructor(rows: TimedRows, name: string) {
    this.#rows = rows;
    this.#name = name;
  }

  get size(): number {
    return this.#read<Head>()?.[0] ?? 0;
  }

  find(key: unknown): Draft | undefined {
    return this.#rows.find(this.#name, Slot.entries, key);
  }

  /** The entry's row, which the caller must set. */
  open(key: unknown): Draft {
    const draft = this.#rows.open(this.#name, Slot.entries, key);
    if (this.#rows.state.exists(draft)) return draft;
    const own = copyValue(key);
    const [size, made, first, last] = this.#read<Head>() ?? [0, 0, null, null];
    this.#write([made, last, null] satisfies Link, own);
    if (last !== null) this.#write(this.#read<Link>(last)!.with(2, own), last);
    this.#write([size + 1, made + 1, first ?? own, own] satisfies Head);
    return draft;
  }

  delete(key: unknown): boolean {
    const { state } = this.#rows;
    const draft = this.find(key);
    if (draft === undefined) return false;
    const [, before, after] = this.#read<Link>(key)!;
    const [size, made, first, last] = this.#read<Head>()!;
    state.remove(draft);
    state.remove(this.#rows.open(this.#name, Slot.links, key));
    if (before !== null) this.#write(this.#read<Link>(before)!.with(2, after), before);
    if (after !== null) this.#write(this.#read<Link>(after)!.with(1, before), after);
    if (size === 1) state.remove(this.#rows.open(this.#name, Slot.links));
    else this.#write([size - 1, made, before === null ? after : first, after === null ? before : last] satisfies Head);
    return true;
  }

  /** In order. The map may be changed meanwhile. */
  *keys(): Generator<unknown> {
    for (let key: unknown = this.#read<Head>()?.[2] ?? null; key !== null; ) {
      const [rank, , after] = this.#read<Link>(key)!;
      const afterRank = after === null ? undefined : this.#read<Link>(after)![0];
      yield copyValue(key);
      const link = this.#read<Link>(key);
      if (link?.[0] === rank) key = link[2];
      else key = after !== null && this.#read<Link>(after)?.[0] === afterRank ? after : this.#firstAfter(rank);
    }
  }

  #firstAfter(rank: number): unknown {
    let found: unknown = null;
    for (let key: unknown = this.#read<Head>()?.[3] ?? null; key !== null; ) {
      const [own, before] = this.#read<Link>(key)!;
      if (own <= rank) break;
      [found, key] = [key, before];
    }
    return found;
  }

  /** The head, or with a key its link. */
  #read<T>(...key: [key?: unknown]): T | undefined {
    const draft = this.#rows.find(this.#name, Slot.links, ...key);
    return draft === undefined ? undefined : (this.#rows.get(draft) as T);
  }

  #write(value: unknown, ...key: [key?: unknown]): void {
    this.#rows.set(this.#rows.open(this.#name, Slot.links, ...key), value);
  }
}
