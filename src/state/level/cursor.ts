import type { KeyValue, LocalCopy, Range } from './local-copy.js';

/** Walks a range of the local copy page by page. It holds nothing open, so it may be abandoned. */
export class Cursor {
  readonly #copy: LocalCopy;
  #range: Range | undefined;

  /** Without a range it is at its end. */
  constructor(copy: LocalCopy, range: Range | undefined) {
    this.#copy = copy;
    this.#range = range;
  }

  /** An empty page is the end. */
  async next(): Promise<KeyValue[]> {
    return this.#passed(this.#range ? await this.#copy.page(this.#range) : []);
  }

  nextSync(): KeyValue[] {
    return this.#passed(this.#range ? this.#copy.pageSync(this.#range) : []);
  }

  #passed(page: KeyValue[]): KeyValue[] {
    const last = page.at(-1);
    this.#range = last && { gt: last[0], lt: this.#range!.lt };
    return page;
  }
}
