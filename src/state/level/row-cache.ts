import { NONE, Op, type Row, RowReader } from '../../checkpoint/rows.js';
import { NEVER } from '../deadlines.js';
import { type KeyBatch, slotsOfKeys, slotsOfRows } from '../key-batch.js';
import { RowTable } from '../row-table.js';
import { withRoom } from '../typed-arrays.js';
import { KeyFilter } from './key-filter.js';
import { decodeRow, encodeRow, indexKey, inSpace, NOTHING, type TableSpaces } from './layout.js';
import type { Change, LocalCopy } from './local-copy.js';
import { inRoughOrder } from './rough-order.js';

/** How a slot stands to the local copy. A new slot is `UNKNOWN`. */
const UNKNOWN = 0;
const CLEAN = 1;
const DIRTY = 2;
const WRITING = 3;

/** What a change costs in memory beyond its bytes. */
const CHANGE_BYTES = 256;
const NO_ROW: Row = { op: Op.delete, buffer: NOTHING, valueStart: 0, valueLength: 0, time: NONE, timeout: NONE };

/** The rows of one table that are in memory. A changed row stays until it has been written behind. */
export class RowCache {
  readonly rows = new RowTable();
  readonly spaces: TableSpaces;
  /** The default timeout that deadlines are worked out with. */
  timeout: number;
  hasRowsOnDisk: boolean;
  /** How often rows have been applied. */
  timesApplied = 0;
  /** No row that has been applied since this was last reset has an earlier deadline. */
  earliestApplied = NEVER;
  /** Entries of the index that belong to no row, for the next write to delete. */
  readonly staleEntries: Buffer[] = [];
  readonly #copy: LocalCopy;
  readonly #isNew: boolean;
  readonly #filterBytes: number;
  /** In a new table, a key that is neither here nor among those evicted is nowhere, and needs no read. */
  #evicted: KeyFilter | undefined;
  #marks = new Uint8Array(0);
  /** By slot: the deadline under which the row on disk is in the index. */
  #indexedAt = new Float64Array(0);
  #dirty: number[] = [];
  #writing: number[] = [];
  #evictFrom = 0;

  constructor(copy: LocalCopy, spaces: TableSpaces, isNew: boolean, filterBytes: number) {
    this.#copy = copy;
    this.spaces = spaces;
    this.timeout = spaces.indexedFor ?? NEVER;
    this.#isNew = isNew;
    this.#filterBytes = filterBytes;
    this.hasRowsOnDisk = !isNew;
  }

  get isComplete(): boolean {
    return this.#isNew && !this.#evicted;
  }

  get isDirty(): boolean {
    return this.#dirty.length > 0 || this.staleEntries.length > 0;
  }

  /** The slots whose row may differ from the one on disk. */
  unwritten(): number[] {
    return [...this.#writing.filter((slot) => this.#marks[slot] === WRITING), ...this.#dirty];
  }

  indexedAt(slot: number): number {
    return this.#indexedAt[slot]!;
  }

  /** Gives each key a slot with its row. Returns how many had to be loaded. */
  locate(keys: KeyBatch): number {
    this.#addSlots(keys);
    let loaded = 0;
    for (let rank = 0; rank < keys.count; rank++) {
      if (this.#marks[keys.slots[rank]!] !== UNKNOWN) continue;
      this.#load(keys.slots[rank]!);
      loaded++;
    }
    return loaded;
  }

  /** The slot of each key, or -1. */
  find(keys: readonly Buffer[]): number[] {
    return slotsOfKeys(keys, (batch) => this.rows.lookUp(batch, false));
  }

  /** Adds to `missing` the keys that would have to be read from disk. */
  findMissing(keys: KeyBatch, missing: Buffer[]): void {
    this.rows.lookUp(keys, false);
    for (let rank = 0; rank < keys.count; rank++) {
      if (keys.slots[rank]! >= 0 || !this.#mayBeOnDisk(keys.hashes[rank]!)) continue;
      missing.push(
        inSpace(this.spaces.rows, keys.bytes.subarray(keys.starts[rank], keys.starts[rank]! + keys.lengths[rank]!)),
      );
    }
  }

  /** Takes in rows that were read from disk, for the keys that are not here yet. */
  admit(keys: readonly Buffer[], stored: readonly (Buffer | undefined)[]): void {
    for (const [rank, slot] of slotsOfKeys(keys, (batch) => this.#addSlots(batch)).entries()) {
      if (this.#marks[slot] === UNKNOWN) this.#fill(slot, stored[rank]);
    }
  }

  apply(bytes: Buffer, known: readonly number[] | undefined): void {
    const slots = known ?? slotsOfRows(bytes, (keys) => this.#addSlots(keys));
    const row = new RowReader(bytes);
    this.timesApplied++;
    for (let rank = 0; row.next(); rank++) {
      const slot = slots[rank]!;
      // Recovery replaces a row without reading it, and so may leave a stale entry in the index.
      if (this.#marks[slot] === UNKNOWN && row.op === Op.touch) this.#load(slot);
      else if (this.#marks[slot] === UNKNOWN) this.#indexedAt[slot] = NEVER;
      this.rows.apply(slot, row);
      this.earliestApplied = Math.min(this.earliestApplied, this.rows.deadline(slot, this.timeout));
      if (this.#marks[slot] !== DIRTY) this.#dirty.push(slot);
      this.#marks[slot] = DIRTY;
    }
  }

  release(slot: number): void {
    if (this.#marks[slot] === CLEAN && !this.rows.hasValue(slot) && this.rows.draft(slot) < 0) this.#remove(slot);
  }

  /** Looks at up to `slotsMax` slots in rotation, and evicts those that it can until `bytes` are free. */
  evict(bytes: number, slotsMax: number): void {
    const { rows } = this;
    const target = rows.liveBytes - bytes;
    for (let left = Math.min(slotsMax, rows.slotEnd); left > 0 && rows.liveBytes > target; left--) {
      const slot = this.#evictFrom++ % rows.slotEnd;
      if (this.#marks[slot] !== CLEAN || rows.draft(slot) >= 0) continue;
      if (this.#isNew) this.#evicted ??= new KeyFilter(this.#filterBytes);
      this.#evicted?.add(rows.hash(slot));
      this.#remove(slot);
    }
    this.#evictFrom %= Math.max(1, rows.slotEnd);
    rows.compact();
  }

  /** Starts a round of writing. Rows that change from now on belong to the next. */
  beginWriting(): void {
    this.#writing = inRoughOrder(this.rows, this.#dirty);
    this.#dirty = [];
    for (const slot of this.#writing) this.#marks[slot] = WRITING;
  }

  /** Writes the round's rows, as they are when their turn comes, in writes of about `bytesMax`. */
  async write(bytesMax: number, write: (changes: Change[]) => Promise<void>): Promise<void> {
    const slots = this.#writing;
    for (let from = 0, until = 0; from < slots.length || this.staleEntries.length > 0; from = until) {
      const changes = this.staleEntries.splice(0).map((key): Change => ({ type: 'del', key }));
      for (let bytes = 0; until < slots.length && bytes < bytesMax; until++)
        bytes += this.#addChanges(slots[until]!, changes);
      this.hasRowsOnDisk = true;
      await write(changes);
      for (const slot of slots.slice(from, until)) {
        if (this.#marks[slot] === WRITING) this.#marks[slot] = CLEAN;
        this.release(slot);
      }
    }
    this.#writing = [];
  }

  /** Deadlines go by another timeout from now on, in an index that will hold the rows on disk as they are. */
  reindex(timeout: number): void {
    this.timeout = timeout;
    this.staleEntries.length = 0;
    for (let slot = 0; slot < this.rows.slotEnd; slot++) {
      this.#indexedAt[slot] = this.#marks[slot] === CLEAN ? this.rows.deadline(slot, timeout) : NEVER;
    }
  }

  #addChanges(slot: number, changes: Change[]): number {
    const { rows, spaces } = this;
    const key = rows.keyBytes(slot);
    const [before, now] = [this.#indexedAt[slot]!, rows.deadline(slot, this.timeout)];
    if (before !== NEVER && before !== now) changes.push({ type: 'del', key: indexKey(spaces.index, before, key) });
    if (now !== NEVER) changes.push({ type: 'put', key: indexKey(spaces.index, now, key), value: NOTHING });
    this.#indexedAt[slot] = now;
    const value = rows.hasValue(slot) ? encodeRow(rows, slot) : undefined;
    changes.push(
      value ? { type: 'put', key: inSpace(spaces.rows, key), value } : { type: 'del', key: inSpace(spaces.rows, key) },
    );
    return CHANGE_BYTES + key.length + (value?.length ?? 0);
  }

  #addSlots(keys: KeyBatch): void {
    this.rows.lookUp(keys, true);
    this.#marks = withRoom(this.#marks, this.rows.slotEnd);
    this.#indexedAt = withRoom(this.#indexedAt, this.rows.slotEnd);
  }

  #mayBeOnDisk(hash: number): boolean {
    return !this.#isNew || (this.#evicted?.mayHave(hash) ?? false);
  }

  #load(slot: number): void {
    this.#fill(
      slot,
      !this.#mayBeOnDisk(this.rows.hash(slot))
        ? undefined
        : this.#copy.getSync(inSpace(this.spaces.rows, this.rows.keyBytes(slot))),
    );
  }

  #fill(slot: number, stored: Buffer | undefined): void {
    this.rows.apply(slot, stored ? this.#copy.guardedSync(() => decodeRow(stored)) : NO_ROW);
    this.#indexedAt[slot] = this.rows.deadline(slot, this.timeout);
    this.#marks[slot] = CLEAN;
  }

  #remove(slot: number): void {
    this.#marks[slot] = UNKNOWN;
    this.rows.remove(slot);
  }
}
