import { preview } from '../base/text.js';
import type { StateInfo } from '../checkpoint/records.js';
import { NONE, RowReader } from '../checkpoint/rows.js';
import { copyValue } from '../codec/copy.js';
import { decodeValue } from '../codec/decode.js';
import { decodeKey } from '../codec/key.js';
import { KeyMap } from '../codec/key-map.js';
import { Unstorable } from '../codec/unstorable.js';
import { encodeChanges, explainValue, type StateChanges } from './changes.js';
import { deadlineOf } from './deadlines.js';
import { Drafts, EXISTS, LOADED } from './drafts.js';
import { KeyBatch, slotsOfRows } from './key-batch.js';
import type { RowTable } from './row-table.js';
import type { Pages, Table } from './table.js';

/** A rough cost in memory of a draft, and of a decoded value for each of its bytes. */
const DRAFT_BYTES = 64;
const DECODED_FACTOR = 3;
const ADDED_KEYS_PER_PAGE = 4096;

export type Entry = [key: unknown, value: unknown];

/**
 * One named state: committed rows, and over them a draft for each key touched since.
 * `open` gives a key's draft, which the other methods take. It is valid until the store commits or relieves itself.
 */
export class KeyedState {
  readonly name: string;
  readonly kind: string;
  readonly table: Table;
  /** The number of keys, drafts included. */
  size: number;
  readonly #rows: RowTable;
  readonly #drafts = new Drafts();
  readonly #keys = new KeyBatch();
  #committedKeys: number;
  #committedBytes: number;
  #loadedBytes = 0;
  /** How often drafts have been applied. */
  #generation = 0;

  constructor(info: StateInfo, table: Table) {
    this.name = info.name;
    this.kind = info.kind;
    this.table = table;
    this.size = info.keys;
    this.#rows = table.rows;
    this.#committedKeys = info.keys;
    this.#committedBytes = info.bytes;
  }

  /** What the table holds, without the drafts. */
  get info(): StateInfo {
    return { name: this.name, kind: this.kind, keys: this.#committedKeys, bytes: this.#committedBytes };
  }

  /** An estimate of the memory that the drafts hold. */
  get draftBytes(): number {
    const averageBytes = this.#committedBytes / Math.max(1, this.#committedKeys);
    return (
      this.#drafts.count * DRAFT_BYTES + DECODED_FACTOR * Math.max(this.#loadedBytes, this.#drafts.count * averageBytes)
    );
  }

  open(key: unknown): number {
    return this.#draftOf(this.#locate(key));
  }

  /** Adds a key to those that `openQueued` opens, up to `KEY_BATCH_SIZE`. That is far quicker than one by one. */
  queue(key: unknown): void {
    try {
      this.#keys.add(key);
    } catch (error) {
      this.#keys.clear();
      if (!(error instanceof Unstorable)) throw error;
      throw error.explain(`The key ${preview(key)} of state ${preview(this.name)}`, 'key', 'INVALID_KEY');
    }
  }

  /** The drafts of the queued keys, in an array that the next call reuses. */
  openQueued(): Int32Array {
    const { count, slots } = this.#keys;
    this.#locateQueued();
    for (let rank = 0; rank < count; rank++) slots[rank] = this.#draftOf(slots[rank]!);
    return slots;
  }

  exists(draft: number): boolean {
    return (this.#drafts.flags[draft]! & EXISTS) !== 0;
  }

  /** The value, decoded on first use. An object is the draft's own, and is saved if changed in place. */
  get(draft: number): unknown {
    const drafts = this.#drafts;
    if (drafts.flags[draft] === EXISTS) {
      const slot = drafts.slots[draft]!;
      drafts.values[draft] = this.#decode(slot);
      drafts.flags[draft] = EXISTS | LOADED;
      this.#loadedBytes += this.#rows.valueLength(slot);
    }
    return drafts.values[draft];
  }

  /** Whether `value` is the very object that the draft holds. */
  holds(draft: number, value: object): boolean {
    return this.#drafts.values[draft] === value;
  }

  set(draft: number, value: unknown): void {
    if (!this.exists(draft)) this.size++;
    this.#drafts.flags[draft] = EXISTS | LOADED;
    this.#drafts.values[draft] = value;
  }

  remove(draft: number): void {
    if (this.exists(draft)) this.size--;
    this.#drafts.flags[draft] = 0;
    this.#drafts.values[draft] = undefined;
    this.#drafts.times[draft] = NONE;
    this.#drafts.timeouts[draft] = NONE;
  }

  /** Sets the time from which the key's timeout counts. */
  setTime(draft: number, time: number): void {
    this.#drafts.times[draft] = time;
  }

  setOwnTimeout(draft: number, timeoutMs: number): void {
    this.#drafts.timeouts[draft] = timeoutMs;
  }

  deadline(draft: number, defaultTimeout: number): number {
    return deadlineOf(this.#drafts.times[draft]!, this.#drafts.timeouts[draft]!, defaultTimeout);
  }

  /** A deep copy of one of this state's values. */
  copy(key: unknown, value: unknown): unknown {
    try {
      return copyValue(value);
    } catch (error) {
      throw explainValue(error, this.name, key);
    }
  }

  /** Every key with a copy of its value, drafts included, in no set order. */
  entries(): Pages<Entry[]> {
    return this.#scan(true);
  }

  /** As `entries`, without the values. The caller may change the keys that it has been given. */
  keys(): Pages<Entry[]> {
    return this.#scan(false);
  }

  /** Encodes and checks what has changed. */
  prepare(pieceBytes: number): StateChanges {
    return encodeChanges(this.name, this.#drafts, this.#rows, pieceBytes);
  }

  /** Moves prepared changes into the table, and ends the drafts. */
  apply(changes: StateChanges): void {
    for (const { rows, slots } of changes.pieces) this.table.apply(rows, slots);
    this.#committedKeys = this.size;
    this.#committedBytes += changes.bytes;
    this.#generation++;
    this.discard();
  }

  /** Ends the drafts. */
  discard(): void {
    const drafts = this.#drafts;
    for (let draft = 0; draft < drafts.count; draft++) {
      const slot = drafts.slots[draft]!;
      this.#rows.setDraft(slot, -1);
      this.table.release(slot);
    }
    drafts.clear();
    this.table.tidy();
    this.size = this.#committedKeys;
    this.#loadedBytes = 0;
  }

  #locate(key: unknown): number {
    this.queue(key);
    this.#locateQueued();
    return this.#keys.slots[0]!;
  }

  #locateQueued(): void {
    try {
      this.table.locate(this.#keys);
    } finally {
      this.#keys.clear();
    }
  }

  #draftOf(slot: number): number {
    const rows = this.#rows;
    let draft = rows.draft(slot);
    if (draft < 0) {
      draft = this.#drafts.add(slot, rows.hasValue(slot), rows.time(slot), rows.timeout(slot));
      rows.setDraft(slot, draft);
    }
    return draft;
  }

  #decode(slot: number): unknown {
    const start = this.#rows.valueStart(slot);
    return decodeValue(this.#rows.bufferOf(slot), start, start + this.#rows.valueLength(slot));
  }

  /** The slot's entry as its draft has it, or else its row. */
  #entryOf(key: unknown, slot: number, withValue: boolean): Entry | undefined {
    const draft = this.#rows.draft(slot);
    if (!(draft < 0 ? this.#rows.hasValue(slot) : this.exists(draft))) return undefined;
    if (!withValue) return [key, undefined];
    const isLoaded = draft >= 0 && this.#drafts.flags[draft]! & LOADED;
    return [key, isLoaded ? this.copy(key, this.#drafts.values[draft]) : this.#decode(slot)];
  }

  /** First the table's rows, then the keys that only the drafts had when the scan began. */
  #scan(withValues: boolean): Pages<Entry[]> {
    const pages = this.table.scan();
    const added = this.#addedKeys();
    const generation = this.#generation;
    let addedSet: KeyMap<unknown> | undefined;
    let addedFrom = 0;
    const convert = (page: Buffer | undefined): Entry[] | undefined => {
      if (page) {
        // Once applied, the added keys are rows too, and must not come twice.
        if (generation !== this.#generation && added.length > 0) addedSet ??= KeyMap.of(added);
        const entries = this.#entriesOfPage(page, withValues);
        return addedSet ? entries.filter(([key]) => addedSet!.find(key) < 0) : entries;
      }
      if (addedFrom >= added.length) return undefined;
      addedFrom += ADDED_KEYS_PER_PAGE;
      return this.#entriesOfKeys(added.slice(addedFrom - ADDED_KEYS_PER_PAGE, addedFrom), withValues);
    };
    return {
      next: async () => convert(addedFrom > 0 ? undefined : await pages.next()),
      nextSync: () => convert(addedFrom > 0 ? undefined : pages.nextSync()),
    };
  }

  #addedKeys(): unknown[] {
    const rows = this.#rows;
    const keys: unknown[] = [];
    for (let draft = 0; draft < this.#drafts.count; draft++) {
      const slot = this.#drafts.slots[draft]!;
      if (!this.exists(draft) || rows.hasValue(slot)) continue;
      keys.push(rows.key(slot));
    }
    return keys;
  }

  #entriesOfPage(page: Buffer, withValues: boolean): Entry[] {
    const entries: Entry[] = [];
    const slots = this.#drafts.count > 0 ? slotsOfRows(page, (keys) => this.#rows.lookUp(keys, false)) : undefined;
    for (let row = new RowReader(page), rank = 0; row.next(); rank++) {
      const key = decodeKey(page, row.keyStart, row.keyStart + row.keyLength);
      const slot = slots?.[rank] ?? -1;
      const entry: Entry | undefined =
        slot >= 0
          ? this.#entryOf(key, slot, withValues)
          : [key, withValues ? decodeValue(page, row.valueStart, row.valueStart + row.valueLength) : undefined];
      if (entry) entries.push(entry);
    }
    return entries;
  }

  #entriesOfKeys(keys: unknown[], withValues: boolean): Entry[] {
    const entries: Entry[] = [];
    for (const key of keys) {
      const slot = this.#locate(key);
      const entry = this.#entryOf(key, slot, withValues);
      if (this.#rows.draft(slot) < 0) this.table.release(slot);
      if (entry) entries.push(entry);
    }
    return entries;
  }
}
