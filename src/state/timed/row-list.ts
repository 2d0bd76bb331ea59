import type { Draft } from '../drafts.js';
import type { Path } from './layout.js';
import type { TimedRows } from './timed-rows.js';

/** The items are numbered from `first` to before `end`. Some between may have been removed. */
type Head = [first: number, end: number, count: number];

/** A key's list at one path, with a row for each item. An empty list has no row at all. */
export class RowList {
  readonly #rows: TimedRows;
  readonly #path: Path;

  constructor(rows: TimedRows, ...path: Path) {
    this.#rows = rows;
    this.#path = path;
  }

  get length(): number {
    return this.#head()?.[2] ?? 0;
  }

  /** The number of a new last item, whose row the caller must set. */
  add(): number {
    const rows = this.#rows;
    const draft = rows.open(...this.#path);
    const [first, end, count] = (rows.get(draft) as Head | undefined) ?? [0, 0, 0];
    rows.set(draft, [first, end + 1, count + 1] satisfies Head);
    return end;
  }

  open(index: number): Draft {
    return this.#rows.open(...this.#path, index);
  }

  /** Of an item that is there. */
  remove(index: number): void {
    const rows = this.#rows;
    const draft = rows.open(...this.#path);
    let [first, end, count] = rows.get(draft) as Head;
    rows.state.remove(this.open(index));
    if (--count === 0) rows.state.remove(draft);
    else {
      if (index === first) while (rows.find(...this.#path, first) === undefined) first++;
      rows.set(draft, [first, end, count] satisfies Head);
    }
  }

  /** Each item's number, in order. The list may be changed meanwhile. */
  *indexes(): Generator<number> {
    for (let index = 0, head = this.#head(); head && index < head[1]; index++, head = this.#head()) {
      index = Math.max(index, head[0]);
      if (this.#rows.find(...this.#path, index) !== undefined) yield index;
    }
  }

  clear(): void {
    for (const index of this.indexes()) this.remove(index);
  }

  #head(): Head | undefined {
    const draft = this.#rows.find(...this.#path);
    return draft === undefined ? undefined : (this.#rows.get(draft) as Head);
  }
}
