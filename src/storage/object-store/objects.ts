import { existsError } from '../errors.js';
import type { Fence } from './fence.js';
import { isOwnName, OBJECT_PREFIX } from './layout.js';
import type { RetryingStore } from './retrying-store.js';

interface Copy {
  /** The caller's name. */
  readonly name: string;
  readonly storedName: string;
  readonly epoch: number;
  readonly rank: number;
}

/**
 * The caller's objects. Each put gets a stored name that is never used again, because no check can stop a request that
 * is already on its way: this way a late delete cannot remove, nor a late put replace, a newer object of that name.
 */
export class Objects {
  readonly #store: RetryingStore;
  /** A reader has none. */
  readonly #fence: Fence | undefined;
  readonly #beingPut = new Set<string>();
  /** For messages only. */
  readonly #lastRead = new Map<string, string>();
  #puts = 0;

  constructor(store: RetryingStore, fence: Fence | undefined) {
    this.#store = store;
    this.#fence = fence;
  }

  async put(name: string, bytes: Uint8Array): Promise<void> {
    const fence = this.#fence!;
    if (this.#beingPut.has(name)) throw existsError(this.describe(name));
    this.#beingPut.add(name);
    try {
      const [copies] = await Promise.all([this.#copies(`${name}.`), fence.check()]);
      if (copies[0]) {
        // It may be the work of a successor that came after the check and before the list.
        await fence.check();
        throw existsError(this.#store.describe(copies[0].storedName));
      }
      await this.#putCopy(name, bytes);
    } finally {
      this.#beingPut.delete(name);
    }
  }

  /** A copy under this writer's epoch wins over that of any earlier one. */
  async pin(name: string): Promise<void> {
    const bytes = await this.get(name);
    if (!bytes) return;
    await this.#putCopy(name, bytes);
    // Only copies that ours outranks, and only once it has landed: after a crash or a late delete, one still wins.
    const outranked = (await this.#copies(`${name}.`)).filter(({ epoch }) => epoch < this.#fence!.epoch);
    if (outranked.length > 0) await this.#store.delete(outranked.map(({ storedName }) => storedName));
  }

  async get(name: string): Promise<Uint8Array | undefined> {
    // A copy that goes between the list and the read may have made way for a pinned one.
    for (let gone: string | undefined; ; ) {
      const newest = (await this.#copies(`${name}.`)).at(-1)?.storedName;
      if (newest === undefined || newest === gone) break;
      this.#lastRead.set(name, newest);
      const bytes = await this.#store.get(newest);
      if (bytes) return bytes;
      gone = newest;
    }
    // A writer must not report its successor's clean-up as a loss.
    await this.#fence?.check();
    return undefined;
  }

  async list(prefix: string): Promise<string[]> {
    return [...new Set((await this.#copies(prefix)).map(({ name }) => name))].sort();
  }

  async delete(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    const doomed = new Set(names);
    const copies = (await this.#copies('')).filter(({ name }) => doomed.has(name));
    // After the list, so that all in it is older than any successor, however late the delete lands.
    await this.#fence!.check();
    await this.#store.delete(copies.map(({ storedName }) => storedName));
    for (const name of names) this.#lastRead.delete(name);
  }

  describe(name: string): string {
    return this.#store.describe(this.#lastRead.get(name) ?? OBJECT_PREFIX + name);
  }

  async #putCopy(name: string, bytes: Uint8Array): Promise<void> {
    const fence = this.#fence!;
    // Nobody else uses this name, so if it is taken, an attempt whose reply was lost took it.
    await this.#store.create(`${OBJECT_PREFIX}${name}.${fence.epoch}-${++this.#puts}`, bytes);
    // A successor that opened meanwhile may have missed the object.
    await fence.check();
  }

  /** Oldest first. A name has several only while it is being pinned, or if a late put has landed beside a newer one. */
  async #copies(prefix: string): Promise<Copy[]> {
    const copies: Copy[] = [];
    for await (const { name: storedName } of this.#store.list(OBJECT_PREFIX + prefix)) {
      if (!isOwnName(storedName)) continue;
      const [name, suffix] = storedName.slice(OBJECT_PREFIX.length).split('.') as [string, string];
      const [epoch, rank] = suffix.split('-').map(Number) as [number, number];
      copies.push({ name, storedName, epoch, rank });
    }
    return copies.sort((a, b) => a.epoch - b.epoch || a.rank - b.rank);
  }
}
