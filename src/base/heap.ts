/** A binary heap, whose first item is the one that `compare` puts first. */
export class Heap<T> {
  readonly #items: T[] = [];
  readonly #compare: (a: T, b: T) => number;

  constructor(compare: (a: T, b: T) => number) {
    this.#compare = compare;
  }

  get first(): T | undefined {
    return this.#items[0];
  }

  push(item: T): void {
    const items = this.#items;
    let hole = items.length;
    for (; hole > 0 && this.#compare(item, items[(hole - 1) >> 1]!) < 0; hole = (hole - 1) >> 1) {
      items[hole] = items[(hole - 1) >> 1]!;
    }
    items[hole] = item;
  }

  shift(): T | undefined {
    const items = this.#items;
    const [first, last] = [items[0], items.pop()!];
    if (items.length === 0) return first;
    let hole = 0;
    for (let child = 1; child < items.length; child = 2 * hole + 1) {
      if (child + 1 < items.length && this.#compare(items[child + 1]!, items[child]!) < 0) child++;
      if (this.#compare(items[child]!, last) >= 0) break;
      items[hole] = items[child]!;
      hole = child;
    }
    items[hole] = last;
    return first;
  }
}
