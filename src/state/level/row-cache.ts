import { Tally } from '../../checkpoint/digest.js';
import { NONE, Op, type Row, RowReader } from '../../checkpoint/rows.js';
import { NEVER } from '../deadlines.js';
import { type KeyBatch, slotsOfKeys, slotsOfRows } from '../key-batch.js';
import { RowTable } from '../row-table.js';
import { withRoom } from '../typed-arrays.js';
import { indexKey, inSpace, NOTHING, SPACE_BYTES, type TableStamp } from './layout.js';
import type { Change, LocalCopy } from './local-copy.js';
import { inRoughOrder } from './rough-order.js';
import { Space } from './space.js';
import { StoredRows } from './stored-rows.js';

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
  /** Of the table's rows, here or on disk. */
  readonly tally = new Tally();
  readonly stored: StoredRows;
  /** The rows on disk by deadline. */
  index: Space;
  /** The default timeout that the index is built for. Without one it is not kept up. */
  indexedFor: number | undefined;
  /** The default timeout that deadlines are worked out with. */
  timeout: number;
  /** Whether every row is in memory. */
  isComplete = true;
  /** How often rows have been applied. */
  timesApplied = 0;
  /** No row that has been applied since this was last reset has an earlier deadline. */
  earliestApplied = NEVER;
  readonly #copy: LocalCopy;
  #marks = new Uint8Array(0);
  /** By slot: the deadline under which the row on disk is in the index. */
  #indexedAt = new Float64Array(0);
  #dirty: number[] = [];
  #writing: number[] = [];
  #evictFrom = 0;

  constructor(copy: LocalCopy, { rows, index, indexedFor }: TableStamp) {
    this.#copy = copy;
    this.stored = new StoredRows(copy, rows.id);
    this.index = new Space(copy, index.id);
    this.indexedFor = indexedFor;
    this.timeout = indexedFor ?? NEVER;
  }

  /** What is on disk, once the write that is about to begin has ended. */
  get stamp(): TableStamp {
    const { stored, index, indexedFor } = this;
    return {
      rows: { id: stored.space.id, sum: stored.tally.sum },
      index: { id: index.id, sum: index.sum },
      indexedFor,
    };
  }

  get isDirty(): boolean {
    return this.#dirty.length > 0;
  }

  /** Takes over what an earlier run has left on disk, or throws if that is not what its stamp says. */
  async adopt({ rows, index }: TableStamp): Promise<void> {
    await Promise.all([this.stored.survey(), this.index.survey()]);
    const { sum, keys } = this.stored.tally;
    if (sum !== rows.sum || this.index.sum !== index.sum)
      throw this.#copy.damaged('its rows are not those last written');
    this.tally.add(sum, keys);
    this.isComplete = keys === 0;
  }

  /** What the rows on disk must add up to, for the table to add up to `tally`. */
  tallyOnDisk(): Tally {
    const tally = this.tally.copy();
    for (const slot of this.unwritten()) {
      const stored = this.#storedDigest(slot);
      if (this.rows.hasValue(slot)) tally.remove(this.rows.digest(slot));
      if (stored !== undefined) tally.add(stored);
    }
    return tally;
  }

  /** The slots whose row may differ from the one on disk. */
  unwritten(): number[] {
    return [...this.#writing.filter((slot) => this.#marks[slot] === WRITING), ...this.#dirty];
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
    const { bytes, starts, lengths } = keys;
    for (let rank = 0; rank < keys.count; rank++) {
      if (keys.slots[rank]! >= 0 || this.stored.digestAt(bytes, starts[rank]!, lengths[rank]!) === undefined) continue;
      missing.push(inSpace(this.stored.space.id, bytes.subarray(starts[rank], starts[rank]! + lengths[rank]!)));
    }
  }

  /** Takes in what was read from disk under these keys of its space, for those that are not here yet. */
  admit(keys: readonly Buffer[], values: readonly (Buffer | undefined)[]): void {
    const bare = keys.map((key) => key.subarray(SPACE_BYTES));
    for (const [rank, slot] of slotsOfKeys(bare, (batch) => this.#addSlots(batch)).entries()) {
      if (this.#marks[slot] === UNKNOWN) this.#fill(slot, this.stored.checked(keys[rank]!, values[rank]));
    }
  }

  apply(bytes: Buffer, known: readonly number[] | undefined): void {
    const slots = known ?? slotsOfRows(bytes, (keys) => this.#addSlots(keys));
    const row = new RowReader(bytes);
    this.timesApplied++;
    for (let rank = 0; row.next(); rank++) {
      const slot = slots[rank]!;
      if (this.#marks[slot] === UNKNOWN) this.#beforeReplacing(slot, row.op);
      this.rows.count(slot, row, this.tally);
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
      this.isComplete = false;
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
    for (let from = 0, until = 0; from < slots.length; from = until) {
      const changes: Change[] = [];
      for (let bytes = 0; until < slots.length && bytes < bytesMax; until++)
        bytes += this.#addChanges(slots[until]!, changes);
      await write(changes);
      await Promise.all([this.stored.space.settle(), this.index.settle()]);
      for (const slot of slots.slice(from, until)) {
        if (this.#marks[slot] === WRITING) this.#marks[slot] = CLEAN;
        this.release(slot);
      }
    }
    this.#writing = [];
  }

  /** Deadlines go by another timeout from now on, in an index that is empty so far. */
  reindex(timeout: number, index: Space): void {
    this.timeout = timeout;
    this.index = index;
    this.#indexedAt.fill(NEVER);
  }

  /** What enters a row that is on disk in the index. `slot` is -1 if the key is not here. */
  entryFor(key: Buffer, slot: number, deadline: number): Change {
    if (slot >= 0) this.#indexedAt[slot] = deadline;
    const entry = indexKey(this.index.id, deadline, key);
    this.index.add(entry);
    return { type: 'put', key: entry, value: NOTHING };
  }

  #addChanges(slot: number, changes: Change[]): number {
    const { rows, index } = this;
    const [before, now] = [this.#indexedAt[slot]!, rows.deadline(slot, this.timeout)];
    if (before !== now && this.indexedFor !== undefined) {
      if (before !== NEVER) {
        const key = indexKey(index.id, before, rows.keyBytes(slot));
        index.remove(key);
        changes.push({ type: 'del', key });
      }
      if (now !== NEVER) changes.push(this.entryFor(rows.keyBytes(slot), slot, now));
      this.#indexedAt[slot] = now;
    }
    const change = this.stored.changeFor(rows, slot);
    if (change) changes.push(change);
    return CHANGE_BYTES + rows.keyLength(slot) + Math.max(0, rows.valueLength(slot));
  }

  #addSlots(keys: KeyBatch): void {
    this.rows.lookUp(keys, true);
    this.#marks = withRoom(this.#marks, this.rows.slotEnd);
    this.#indexedAt = withRoom(this.#indexedAt, this.rows.slotEnd);
  }

  #storedDigest(slot: number): number | undefined {
    const { rows } = this;
    return this.stored.digestAt(rows.bufferOf(slot), rows.keyStart(slot), rows.keyLength(slot));
  }

  /** Recovery replaces rows that are not here. They are read only if their value or their deadline is needed. */
  #beforeReplacing(slot: number, op: Op): void {
    if (op === Op.touch || !this.index.isEmpty) {
      this.#load(slot);
      return;
    }
    const digest = this.isComplete ? undefined : this.#storedDigest(slot);
    if (digest !== undefined) this.tally.remove(digest);
    this.#indexedAt[slot] = NEVER;
  }

  #load(slot: number): void {
    const { rows } = this;
    const row = this.isComplete
      ? undefined
      : this.stored.get(rows.bufferOf(slot), rows.keyStart(slot), rows.keyLength(slot));
    this.#fill(slot, row ?? NO_ROW);
  }

  #fill(slot: number, row: Row): void {
    this.rows.apply(slot, row);
    this.#indexedAt[slot] = this.rows.deadline(slot, this.timeout);
    this.#marks[slot] = CLEAN;
  }

  #remove(slot: number): void {
    this.#marks[slot] = UNKNOWN;
    this.rows.remove(slot);
  }
}
