import { keyDigest, type Tally, withTimes } from '../checkpoint/digest.js';
import { NONE, Op, type Row, type RowReader, type RowWriter } from '../checkpoint/rows.js';
import { copyBytes, equalBytes } from '../codec/bytes.js';
import { hashBytes } from '../codec/hash.js';
import { decodeKey } from '../codec/key.js';
import { Arena, type CellOwners } from './arena.js';
import { deadlineOf, NEVER } from './deadlines.js';
import { DENSE_SLOTS } from './drafts.js';
import { type KeyBatch, padded } from './key-batch.js';
import { withRoom } from './typed-arrays.js';

// A slot's fields lie side by side, in half a cache line: six integers and the time.
const PAGE = 0;
const OFFSET = 1;
const KEY_LENGTH = 2;
const VALUE_LENGTH = 3;
const DRAFT = 4;
const HASH = 5;
const INTS = 8;
const TIME = 3;
const FLOATS = 4;

/** A slot's fields, and its share of the index. */
const SLOT_BYTES = 64;
const DRAFT_BASE_MAX = 2 ** 30;
const ABSENT = -1;
/** A table this small stays in the processor's cache by itself. */
const CACHED_SLOTS = 2048;
/** Room for any number, so that a counter never moves. */
const VALUE_ROOM_MIN = 9;

/**
 * Committed rows in memory: a hash table over typed arrays, with no JavaScript object per key.
 * A key keeps its slot, a small number, for as long as it is in the table. A slot may be without a value.
 */
export class RowTable implements CellOwners {
  /** One past the highest slot ever used. */
  slotEnd = 0;
  /** The slots in use, with a value or without. */
  slotCount = 0;
  /** Of no use, but it keeps the compiler from dropping the reads of `warm`. */
  warmed = 0;
  readonly #arena = new Arena();
  /** Pairs of hash and slot + 1, probed linearly. */
  #index = new Int32Array(2 * 16);
  #ints = new Int32Array(INTS * 16);
  #floats = new Float64Array(this.#ints.buffer);
  /** Empty until some key has a timeout of its own. */
  #timeouts = new Float64Array(0);
  #draftBase = 0;
  /** Free slots are chained through their offset. */
  #firstFree = -1;

  get memoryBytes(): number {
    return this.#arena.bytes + this.#index.byteLength + this.#ints.byteLength + this.#timeouts.byteLength;
  }

  /** Roughly what the rows need, which removing some lowers at once. */
  get liveBytes(): number {
    return this.#arena.liveBytes + this.slotCount * SLOT_BYTES;
  }

  /** Makes room for this many keys in one step, which costs less than growing to it. */
  reserve(keys: number): void {
    if (keys * INTS > this.#ints.length) this.#growSlots(keys);
    if (keys * 4 > this.#index.length) this.#growIndex(2 ** Math.ceil(Math.log2(keys * 4)));
  }

  /** Fills in `keys.slots`. A key that is not in the table gets -1, or with `add` a new slot without a value. */
  lookUp(keys: KeyBatch, add: boolean): void {
    const { count, slots } = keys;
    if (count > 1 && this.slotEnd > CACHED_SLOTS) this.#warmKeys(keys);
    for (let rank = this.#find(keys, 0); rank < count; rank = this.#find(keys, rank + 1)) {
      slots[rank] = add ? this.#add(slots[rank]!, keys, rank) : -1;
    }
  }

  /** The slot of the row's key if it is among the few after `slot`, or else -1. It needs no hash and no index. */
  findAfter(slot: number, { buffer, keyStart, keyLength }: RowReader): number {
    const ints = this.#ints;
    for (let next = slot + 1, end = Math.min(this.slotEnd, next + DENSE_SLOTS); next < end; next++) {
      const row = next * INTS;
      if (ints[row + KEY_LENGTH] !== keyLength || ints[row + PAGE]! < 0) continue;
      const stored = this.#arena.pages[ints[row + PAGE]!]!;
      const start = ints[row + OFFSET]!;
      // From the end, since keys tend to share their beginnings.
      let at = keyLength - 1;
      while (at >= 0 && stored[start + at] === buffer[keyStart + at]) at--;
      if (at < 0) return next;
    }
    return -1;
  }

  /**
   * Pulls these slots into the processor's cache. In a large table each costs two trips to main memory, and in short
   * loops like these the processor makes many trips at once.
   */
  warm(slots: ArrayLike<number>, from: number, until: number): void {
    const ints = this.#ints;
    const { words } = this.#arena;
    let sum = 0;
    // Both ends of each, since either may lie across two cache lines.
    for (let rank = from; rank < until; rank++) {
      const row = Math.max(0, slots[rank]!) * INTS;
      sum ^= ints[row]! ^ ints[row + INTS - 1]!;
    }
    for (let rank = from; rank < until; rank++) {
      const row = slots[rank]! * INTS;
      if (row < 0) continue;
      const page = words[ints[row + PAGE]!]!;
      const start = ints[row + OFFSET]! >> 2;
      sum ^= page[start - 1]! ^ page[start + (ints[row + KEY_LENGTH]! >> 2) + 2]!;
    }
    this.warmed = sum;
  }

  /** The buffer that holds the slot's key and value, until the table next changes. */
  bufferOf(slot: number): Buffer {
    return this.#arena.pages[this.#ints[slot * INTS + PAGE]!]!;
  }

  keyStart(slot: number): number {
    return this.#ints[slot * INTS + OFFSET]!;
  }

  keyLength(slot: number): number {
    return this.#ints[slot * INTS + KEY_LENGTH]!;
  }

  hash(slot: number): number {
    return this.#ints[slot * INTS + HASH]!;
  }

  key(slot: number): unknown {
    return decodeKey(this.bufferOf(slot), this.keyStart(slot), this.keyStart(slot) + this.keyLength(slot));
  }

  /** The key's bytes, until the table next changes. */
  keyBytes(slot: number): Buffer {
    return this.bufferOf(slot).subarray(this.keyStart(slot), this.keyStart(slot) + this.keyLength(slot));
  }

  keyStartsWith(slot: number, prefix: Buffer): boolean {
    return (
      this.keyLength(slot) >= prefix.length &&
      equalBytes(this.bufferOf(slot), this.keyStart(slot), prefix, 0, prefix.length)
    );
  }

  valueStart(slot: number): number {
    return this.keyStart(slot) + padded(this.keyLength(slot));
  }

  valueLength(slot: number): number {
    return this.#ints[slot * INTS + VALUE_LENGTH]!;
  }

  hasValue(slot: number): boolean {
    return this.valueLength(slot) !== ABSENT;
  }

  time(slot: number): number {
    return this.#floats[slot * FLOATS + TIME]!;
  }

  timeout(slot: number): number {
    return slot < this.#timeouts.length ? this.#timeouts[slot]! : NONE;
  }

  /** `NEVER` for a slot without a value. */
  deadline(slot: number, defaultTimeout: number): number {
    return this.hasValue(slot) ? deadlineOf(this.time(slot), this.timeout(slot), defaultTimeout) : NEVER;
  }

  /** False while no key has ever had a timeout of its own. */
  get hasTimeouts(): boolean {
    return this.#timeouts.length > 0;
  }

  /** The number of the key's uncommitted draft, or a negative one. */
  draft(slot: number): number {
    return this.#ints[slot * INTS + DRAFT]! - this.#draftBase;
  }

  setDraft(slot: number, draft: number): void {
    this.#ints[slot * INTS + DRAFT] = this.#draftBase + draft;
  }

  /** Ends all `count` drafts without visiting their slots, by counting the next ones from higher up. */
  endDrafts(count: number): void {
    this.#draftBase += count;
    if (this.#draftBase < DRAFT_BASE_MAX) return;
    this.#draftBase = 0;
    for (let slot = 0; slot < this.slotEnd; slot++) this.setDraft(slot, -1);
  }

  /** Applies a row to its key's slot. A deleted key keeps its slot until `remove`. */
  apply(slot: number, row: Row): void {
    if (row.op === Op.put) this.#setValue(slot, row.buffer, row.valueStart, row.valueLength);
    else if (row.op === Op.delete) this.#ints[slot * INTS + VALUE_LENGTH] = ABSENT;
    const present = this.hasValue(slot);
    this.#floats[slot * FLOATS + TIME] = present ? row.time : NONE;
    this.#setTimeout(slot, present ? row.timeout : NONE);
  }

  /** The digest of a slot that has a value. */
  digest(slot: number): number {
    const key = keyDigest(this.bufferOf(slot), this.keyStart(slot), this.keyLength(slot));
    return withTimes(this.#withValue(key, slot), this.time(slot), this.timeout(slot));
  }

  /** Before `apply`: moves `tally` past the row. Its new digest is that of the row as it is logged. */
  count(slot: number, row: RowReader, tally: Tally): void {
    const key = keyDigest(row.buffer, row.keyStart, row.keyLength);
    if (this.hasValue(slot)) {
      const content = this.#withValue(key, slot);
      tally.remove(withTimes(content, this.time(slot), this.timeout(slot)));
      if (row.op === Op.touch) tally.add(withTimes(content, row.time, row.timeout));
    }
    if (row.op === Op.put)
      tally.add(withTimes(hashBytes(key, row.buffer, row.valueStart, row.valueLength), row.time, row.timeout));
  }

  /** Writes the slot as a put. */
  write(slot: number, out: RowWriter): void {
    const buffer = this.bufferOf(slot);
    out.begin(Op.put, buffer, this.keyStart(slot), this.keyLength(slot));
    out.value(buffer, this.valueStart(slot), this.valueLength(slot));
    out.end(this.time(slot), this.timeout(slot));
  }

  /** Orders two slots as the bytes of their keys. */
  compareKeys(a: number, b: number): number {
    const first = this.bufferOf(a);
    const second = this.bufferOf(b);
    const shared = Math.min(this.keyLength(a), this.keyLength(b));
    for (let i = this.keyStart(a), j = this.keyStart(b), end = i + shared; i < end; i++, j++) {
      if (first[i] !== second[j]) return first[i]! - second[j]!;
    }
    return this.keyLength(a) - this.keyLength(b);
  }

  /** Frees the slot, unless it is free. */
  remove(slot: number): void {
    const row = slot * INTS;
    if (this.#ints[row + PAGE]! < 0) return;
    this.#unindex(slot);
    this.#arena.free(this.#ints[row + PAGE]!, this.#ints[row + OFFSET]!);
    this.#setTimeout(slot, NONE);
    this.#ints[row + PAGE] = -1;
    this.#ints[row + VALUE_LENGTH] = ABSENT;
    this.#ints[row + OFFSET] = this.#firstFree;
    this.#firstFree = slot;
    this.slotCount--;
  }

  /** Gives back the memory of removed and outgrown rows. */
  compact(): void {
    this.#arena.compact(this);
  }

  owns(slot: number, page: number, offset: number): boolean {
    return this.#ints[slot * INTS + PAGE] === page && this.keyStart(slot) === offset;
  }

  relocate(slot: number): void {
    const valueLength = Math.max(0, this.valueLength(slot));
    this.#move(slot, valueLength, padded(this.keyLength(slot)) + valueLength);
  }

  #withValue(key: number, slot: number): number {
    return hashBytes(key, this.bufferOf(slot), this.valueStart(slot), this.valueLength(slot));
  }

  /** Warms the index, and then the slots that the keys' hashes alone point to. */
  #warmKeys({ count, hashes, slots }: KeyBatch): void {
    const index = this.#index;
    const mask = index.length - 2;
    for (let rank = 0; rank < count; rank++) slots[rank] = index[((hashes[rank]! << 1) & mask) + 1]!;
    for (let rank = 0; rank < count; rank++) {
      let at = (hashes[rank]! << 1) & mask;
      while (index[at] !== hashes[rank] && index[at + 1] !== 0) at = (at + 2) & mask;
      slots[rank] = index[at + 1]! - 1;
    }
    this.warm(slots, 0, count);
  }

  /** Finds keys from `from` on. It stops at one that is missing, with its place in the index instead of a slot. */
  #find({ count, hashes, lengths, starts, words, slots }: KeyBatch, from: number): number {
    const index = this.#index;
    const ints = this.#ints;
    const pages = this.#arena.words;
    const mask = index.length - 2;
    for (let rank = from; rank < count; rank++) {
      const hash = hashes[rank]!;
      const length = lengths[rank]!;
      for (let at = (hash << 1) & mask; ; at = (at + 2) & mask) {
        const slot = index[at + 1]! - 1;
        if (slot < 0) {
          slots[rank] = at;
          return rank;
        }
        const row = slot * INTS;
        if (index[at] !== hash || ints[row + KEY_LENGTH] !== length) continue;
        const stored = pages[ints[row + PAGE]!]!;
        let word = starts[rank]! >> 2;
        const shift = (ints[row + OFFSET]! >> 2) - word;
        const end = word + ((length + 3) >> 2);
        while (word < end && words[word] === stored[word + shift]) word++;
        if (word < end) continue;
        slots[rank] = slot;
        break;
      }
    }
    return count;
  }

  #add(at: number, keys: KeyBatch, rank: number): number {
    const hash = keys.hashes[rank]!;
    const length = keys.lengths[rank]!;
    const slot = this.#takeSlot();
    const row = slot * INTS;
    this.#arena.allocate(slot, padded(length) + VALUE_ROOM_MIN);
    const { words } = keys;
    const cell = this.#arena.words[this.#arena.page]!;
    const shift = (this.#arena.offset - keys.starts[rank]!) >> 2;
    for (let word = keys.starts[rank]! >> 2, end = word + (padded(length) >> 2); word < end; word++) {
      cell[word + shift] = words[word]!;
    }
    this.#ints[row + PAGE] = this.#arena.page;
    this.#ints[row + OFFSET] = this.#arena.offset;
    this.#ints[row + KEY_LENGTH] = length;
    this.#ints[row + VALUE_LENGTH] = ABSENT;
    this.#ints[row + DRAFT] = -1;
    this.#ints[row + HASH] = hash;
    this.#floats[slot * FLOATS + TIME] = NONE;
    this.#index[at] = hash;
    this.#index[at + 1] = slot + 1;
    // At most half full.
    if (++this.slotCount * 4 > this.#index.length) this.#growIndex(this.#index.length * 2);
    return slot;
  }

  #takeSlot(): number {
    const free = this.#firstFree;
    if (free >= 0) {
      this.#firstFree = this.#ints[free * INTS + OFFSET]!;
      return free;
    }
    if (this.slotEnd * INTS === this.#ints.length) this.#growSlots(this.slotEnd + 1);
    return this.slotEnd++;
  }

  #growSlots(slots: number): void {
    this.#ints = withRoom(this.#ints, Math.max(slots, Math.ceil((this.#ints.length / INTS) * 1.5)) * INTS);
    this.#floats = new Float64Array(this.#ints.buffer);
  }

  #growIndex(length: number): void {
    const old = this.#index;
    const index = new Int32Array(length);
    const mask = index.length - 2;
    for (let from = 0; from < old.length; from += 2) {
      if (old[from + 1] === 0) continue;
      let at = (old[from]! << 1) & mask;
      while (index[at + 1] !== 0) at = (at + 2) & mask;
      index[at] = old[from]!;
      index[at + 1] = old[from + 1]!;
    }
    this.#index = index;
  }

  /** Shifts later entries back into the hole, so that the index needs no tombstones. */
  #unindex(slot: number): void {
    const index = this.#index;
    const mask = index.length - 2;
    let hole = (this.#ints[slot * INTS + HASH]! << 1) & mask;
    while (index[hole + 1] !== slot + 1) hole = (hole + 2) & mask;
    for (let at = (hole + 2) & mask; index[at + 1] !== 0; at = (at + 2) & mask) {
      const home = (index[at]! << 1) & mask;
      if (((at - home) & mask) < ((at - hole) & mask)) continue;
      index[hole] = index[at]!;
      index[hole + 1] = index[at + 1]!;
      hole = at;
    }
    index[hole + 1] = 0;
  }

  #setValue(slot: number, from: Buffer, start: number, length: number): void {
    const keyLength = padded(this.keyLength(slot));
    const room = this.#arena.sizeOf(this.#ints[slot * INTS + PAGE]!, this.keyStart(slot)) - keyLength;
    if (length > room || room > 2 * length + padded(VALUE_ROOM_MIN)) {
      // A value that has grown is likely to grow again.
      this.#move(slot, this.hasValue(slot) ? length + (length >> 3) : length, keyLength);
    }
    copyBytes(from, start, length, this.bufferOf(slot), this.valueStart(slot));
    this.#ints[slot * INTS + VALUE_LENGTH] = length;
  }

  /** Gives the slot a new cell, which starts with `keptBytes` of the old one. */
  #move(slot: number, valueRoom: number, keptBytes: number): void {
    const arena = this.#arena;
    const row = slot * INTS;
    arena.allocate(slot, padded(this.keyLength(slot)) + Math.max(VALUE_ROOM_MIN, valueRoom));
    copyBytes(this.bufferOf(slot), this.keyStart(slot), keptBytes, arena.pages[arena.page]!, arena.offset);
    arena.free(this.#ints[row + PAGE]!, this.keyStart(slot));
    this.#ints[row + PAGE] = arena.page;
    this.#ints[row + OFFSET] = arena.offset;
  }

  #setTimeout(slot: number, timeout: number): void {
    if (!Number.isNaN(timeout)) this.#timeouts = withRoom(this.#timeouts, slot + 1, NONE);
    if (slot < this.#timeouts.length) this.#timeouts[slot] = timeout;
  }
}
