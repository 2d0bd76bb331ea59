import { sortable } from '../../base/text.js';
import type { LogEntry, StorageLog } from '../storage.js';
import type { Blobs } from './blobs.js';

/** A log as one blob for each entry. */
export class LevelLog implements StorageLog {
  next: number;
  readonly #blobs: Blobs;
  readonly #prefix: string;
  #first: number;

  constructor(blobs: Blobs, name: string) {
    this.#blobs = blobs;
    this.#prefix = `log/${name}/`;
    const indexes = blobs.list(this.#prefix);
    this.#first = Number(indexes[0] ?? 1);
    this.next = Number(indexes.at(-1) ?? 0) + 1;
  }

  async append(bytes: Uint8Array): Promise<void> {
    await this.#blobs.put(this.#nameOf(this.next), bytes);
    this.next++;
  }

  async *read(from: number): AsyncGenerator<LogEntry> {
    for (const index of range(Math.max(from, this.#first), this.next)) {
      const bytes = await this.#blobs.get(this.#nameOf(index));
      if (bytes) yield { index, bytes };
    }
  }

  async trim(before: number): Promise<void> {
    // The last entry always stays: after a crash, its name is all that tells `next`.
    const spent = [...range(this.#first, Math.min(before, this.next - 1))];
    this.#first += spent.length;
    await this.#blobs.delete(spent.map((index) => this.#nameOf(index)));
  }

  describe(index: number): string {
    return this.#blobs.describe(this.#nameOf(index));
  }

  #nameOf(index: number): string {
    return this.#prefix + sortable(index);
  }
}

function* range(start: number, end: number): Generator<number> {
  for (let index = start; index < end; index++) yield index;
}
