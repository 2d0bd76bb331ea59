import { preview } from '../../base/text.js';
import { borrowed } from '../../checkpoint/borrowed.js';
import { MillpondError } from '../../errors.js';
import { type Hides, hidesExpired, type StoredEntry, storedEntry } from '../../state/committed.js';
import { keyAfter } from '../../state/key-order.js';
import type { Store } from '../../state/store.js';
import type { Table } from '../../state/table.js';
import { TIMED } from '../../state/timed/layout.js';
import { rowPrefixes, rowPrefixOf } from '../../state/timed/row-prefixes.js';
import { keyView } from '../../state/timed/view.js';
import { openWithoutJob } from '../../state/without-job.js';
import { closedError } from '../../storage/errors.js';
import { KEY_ROWS_SHOWN, PAGE_BYTES } from '../limits.js';

/** What a state holds for one key, as of a version. */
export interface Lookup {
  readonly entry: StoredEntry | undefined;
  readonly version: number;
}

/** Which entries a page is to hold. */
export interface PageRequest {
  readonly prefix: Buffer;
  /** The `last` of the page before. */
  readonly after?: Buffer | undefined;
  readonly limit: number;
}

/** Entries in the order of their keys' bytes. */
export interface Page {
  readonly entries: StoredEntry[];
  /** Set if more may follow. */
  readonly last?: Buffer | undefined;
  readonly version: number;
}

/** One state as the checkpoint has it. */
interface Copy {
  readonly store: Promise<Store>;
  readers: number;
}

/**
 * Reads of committed, durable state. The tables hold a commit from its capture, so a read takes what they hold and
 * answers once that is durable, which waits for one write and never for an output. While a very large batch has put
 * uncommitted rows there, reads go to a copy that is loaded from the checkpoint.
 */
export class Reads {
  readonly #store: Store;
  readonly #copies = new Map<string, Copy>();
  readonly #hidesIn: (state: string) => Hides;

  constructor(store: Store, hidesIn = (_state: string): Hides => hidesExpired(store.clock.now())) {
    this.#hidesIn = hidesIn;
    this.#store = store;
    store.watchers.add(this.#retireCopies);
  }

  async key(state: string, key: Buffer): Promise<Lookup> {
    const read = (store: Store) => ({
      entry: entryOf(store, state, isTimed(store, state) ? rowPrefixOf(key) : key, this.#hidesIn(state)),
      version: store.madeVersion,
    });
    return this.#store.holdsUncommittedRows ? this.#fromCopy(state, read) : this.#onceDurable(read(this.#store));
  }

  async page(state: string, request: PageRequest): Promise<Page> {
    const store = this.#store;
    if (!store.holdsUncommittedRows) {
      const keys = await keysOf(store, state, request);
      if (!store.holdsUncommittedRows)
        return this.#onceDurable(pageOf(store, state, keys, request, this.#hidesIn(state)));
    }
    return this.#fromCopy(state, async (copy) =>
      pageOf(copy, state, await keysOf(copy, state, request), request, this.#hidesIn(state)),
    );
  }

  close(): void {
    this.#store.watchers.delete(this.#retireCopies);
    this.#retireCopies();
  }

  #onceDurable<T extends { version: number }>(result: T): T | Promise<T> {
    return result.version <= this.#store.catalog.version ? result : this.#store.flushed().then(() => result);
  }

  async #fromCopy<T>(state: string, read: (copy: Store) => T | Promise<T>): Promise<T> {
    tableOf(this.#store, state);
    const copy = this.#copies.get(state) ?? {
      store: openWithoutJob(borrowed(this.#store.archive.site), {
        readOnly: true,
        sizedFor: 0,
        only: { states: [state] },
      }),
      // The map counts as one.
      readers: 1,
    };
    this.#copies.set(state, copy);
    copy.readers++;
    try {
      const store = await copy.store.catch((error: unknown) => {
        this.#copies.delete(state);
        throw error;
      });
      return await read(store);
    } finally {
      release(copy);
    }
  }

  readonly #retireCopies = (): void => {
    for (const copy of this.#copies.values()) release(copy);
    this.#copies.clear();
  };
}

function release(copy: Copy): void {
  if (--copy.readers === 0) copy.store.then((store) => store.close()).catch(() => {});
}

function tableOf(store: Store, state: string): Table {
  if (store.isClosed) throw closedError(store.location);
  const table = store.tableOf(state);
  if (table) return table;
  if (!store.catalog.states.has(state)) return store.existingState(state).table;
  throw new MillpondError('NOT_FOUND', `The state ${preview(state)} is being dropped. Use another.`);
}

function isTimed(store: Store, state: string): boolean {
  return store.tableOf(state) !== undefined && store.state(state).info.kind === TIMED;
}

/** `key` is one that `keysOf` gives. */
function entryOf(store: Store, state: string, key: Buffer, hides: Hides): StoredEntry | undefined {
  const table = tableOf(store, state);
  return isTimed(store, state) ? keyView(table, key, KEY_ROWS_SHOWN) : storedEntry(table, key, hides);
}

/** One more than the page, to tell whether it is the last. */
async function keysOf(store: Store, state: string, { prefix, after, limit }: PageRequest): Promise<Buffer[]> {
  const table = tableOf(store, state);
  if (isTimed(store, state)) return rowPrefixes(table, prefix, after, limit + 1);
  const from = after && after.compare(prefix) >= 0 ? keyAfter(after) : prefix;
  const keys = await table.keysFrom(from, limit + 1);
  return prefix.length === 0 ? keys : keys.filter((key) => key.subarray(0, prefix.length).equals(prefix));
}

function pageOf(store: Store, state: string, keys: Buffer[], { limit }: PageRequest, hides: Hides): Page {
  const entries: StoredEntry[] = [];
  let taken = 0;
  for (let bytes = 0; taken < Math.min(limit, keys.length) && bytes < PAGE_BYTES; taken++) {
    const entry = entryOf(store, state, keys[taken]!, hides);
    if (entry) entries.push(entry);
    bytes += entry?.bytes ?? 0;
  }
  return { entries, last: taken < keys.length ? keys[taken - 1] : undefined, version: store.madeVersion };
}
