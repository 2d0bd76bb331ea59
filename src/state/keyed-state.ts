import { preview } from '../base/text.js';
import type { StateInfo, StepProgress } from '../checkpoint/records.js';
import { NONE, Op } from '../checkpoint/rows.js';
import { ByteWriter } from '../codec/bytes.js';
import { Unstorable } from '../codec/unstorable.js';
import { encodeChanges, opFor, type StateChanges } from './changes.js';
import { deadlineOf } from './deadlines.js';
import { DraftScope, isUsersChange } from './draft-scope.js';
import { ASSIGNED, type Draft, Drafts, EXISTS, EXPIRED, LOADED } from './drafts.js';
import { Format } from './format.js';
import { inKeyBatches, KeyBatch } from './key-batch.js';
import type { RowTable } from './row-table.js';
import { type ScanOptions, scanState } from './scan.js';
import type { Pages, Table } from './table.js';

/** A rough cost in memory of a draft, and of a decoded value for each of its bytes. */
const DRAFT_BYTES = 64;
const DECODED_FACTOR = 3;
/** With fewer drafts, measuring one at each look would cost too much beside the batch. */
const SAMPLED_DRAFTS_MIN = 1024;

export type Entry = [key: unknown, value: unknown];

/**
 * One named state: committed rows, and over them a draft for each key touched since.
 * `open` gives a key's draft, which the other methods take. It is valid until the store commits or relieves itself.
 */
export class KeyedState {
  readonly name: string;
  readonly table: Table;
  /** What the table holds, without the drafts. */
  info: StateInfo;
  format: Format;
  /** The number of keys, drafts included. */
  size: number;
  /** The largest event time seen. It commits with the drafts. */
  eventTime: number | undefined;
  /** It is stored with the next change of the rows. */
  progress: StepProgress | undefined;
  /** If set, the time that the next commit gives a key whose value was changed in place. */
  changeTime: number | undefined;
  /** How often drafts have ended. */
  draftsEnded = 0;
  readonly #rows: RowTable;
  readonly #drafts = new Drafts();
  readonly #keys = new KeyBatch();
  #loadedBytes = 0;
  #scope: { readonly drafts: DraftScope; readonly size: number; readonly loadedBytes: number } | undefined;
  /** The first draft that may be used. Earlier ones are from before the open transaction. */
  #floor = 0;

  constructor(info: StateInfo, table: Table, format = new Format(info.name)) {
    this.name = info.name;
    this.table = table;
    this.info = info;
    this.format = format;
    this.size = info.keys;
    this.eventTime = info.eventTime;
    this.#rows = table.rows;
  }

  /** An estimate of the memory that the drafts hold. */
  get draftBytes(): number {
    const { count } = this.#drafts;
    if (count === 0) return 0;
    const averageBytes = Math.max(this.info.bytes / Math.max(1, this.info.keys), this.#sampleBytes());
    return count * DRAFT_BYTES + DECODED_FACTOR * Math.max(this.#loadedBytes, count * averageBytes);
  }

  /** Fetches the rows of these keys together, where they are not all in memory. */
  readAhead(keysOf: () => Iterable<unknown>): Promise<void> | undefined {
    return this.table.readAhead?.(inKeyBatches(keysOf));
  }

  open(key: unknown): Draft {
    return this.#draftOf(this.#locate(key));
  }

  /** As `open`, for a key's bytes. With `ifExists`, as `openExisting`. */
  openEncoded(key: ByteWriter, ifExists: boolean): Draft | undefined {
    this.#keys.addEncoded(key.buffer, 0, key.length);
    this.#locateQueued();
    return ifExists ? this.#draftIfAny(this.#keys.slots[0]!) : this.#draftOf(this.#keys.slots[0]!);
  }

  /** The key's draft if it has one or has a value. A key that is only asked about then costs nothing. */
  openExisting(key: unknown): Draft | undefined {
    return this.#draftIfAny(this.#locate(key));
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

  clearQueue(): void {
    this.#keys.clear();
  }

  /** The drafts of the queued keys, in an array that the next call reuses. */
  openQueued(): ArrayLike<Draft> {
    const { count, slots } = this.#keys;
    this.#locateQueued();
    for (let rank = 0; rank < count; rank++) slots[rank] = this.#draftOf(slots[rank]!);
    return slots as ArrayLike<number> as ArrayLike<Draft>;
  }

  /** The number that the next draft gets. */
  get nextDraft(): Draft {
    return this.#drafts.count as Draft;
  }

  /** Ends a draft that is the newest one. Unless `isUnchanged` vouches for it, it is kept if it differs from its row. */
  close(draft: Draft, isUnchanged: boolean): void {
    const drafts = this.#drafts;
    if (this.#scope || draft !== drafts.count - 1 || !(isUnchanged || this.#opOf(draft) === undefined)) return;
    const slot = drafts.slots[draft]!;
    if (drafts.flags[draft]! & LOADED) this.#loadedBytes -= this.#rows.valueLength(slot);
    drafts.pop();
    this.#rows.setDraft(slot, -1);
    this.table.release(slot);
  }

  exists(draft: Draft): boolean {
    return (this.#drafts.flags[draft]! & EXISTS) !== 0;
  }

  /** The value, decoded on first use. An object is the draft's own, and is saved if changed in place. */
  get(draft: Draft): unknown {
    const drafts = this.#drafts;
    if (drafts.flags[draft] === EXISTS) {
      const slot = drafts.slots[draft]!;
      drafts.values[draft] = this.#decode(slot);
      drafts.flags[draft] = EXISTS | LOADED;
      this.#loadedBytes += this.#rows.valueLength(slot);
    }
    return drafts.values[draft];
  }

  /** The value if it has been got or set, without decoding it. */
  loaded(draft: Draft): unknown {
    return this.#drafts.values[draft];
  }

  isLoaded(draft: Draft): boolean {
    return (this.#drafts.flags[draft]! & LOADED) !== 0;
  }

  flags(draft: Draft): number {
    return this.#drafts.flags[draft]!;
  }

  /** Puts back what `flags` and `loaded` gave. */
  restore(draft: Draft, flags: number, value: unknown): void {
    this.size += (flags & EXISTS) - Number(this.exists(draft));
    this.#drafts.flags[draft] = flags;
    this.#drafts.values[draft] = value;
  }

  /** The size of the committed value, while that has been neither got nor set. Otherwise 0. */
  untouchedBytes(draft: Draft): number {
    return this.#drafts.flags[draft] === EXISTS ? this.#rows.valueLength(this.#drafts.slots[draft]!) : 0;
  }

  keyOf(draft: Draft): unknown {
    return this.#rows.key(this.#drafts.slots[draft]!);
  }

  set(draft: Draft, value: unknown): void {
    if (!this.exists(draft)) this.size++;
    this.#drafts.flags[draft] = EXISTS | LOADED | ASSIGNED;
    this.#drafts.values[draft] = value;
  }

  remove(draft: Draft): void {
    if (this.exists(draft)) this.size--;
    this.#drafts.flags[draft] = 0;
    this.#drafts.values[draft] = undefined;
    this.#drafts.times[draft] = NONE;
    this.#drafts.timeouts[draft] = NONE;
  }

  /** As `remove`, for a key whose time has passed. */
  expire(draft: Draft): void {
    this.remove(draft);
    this.#drafts.flags[draft] = EXPIRED;
  }

  /** The time from which the key's timeout counts, or `NONE`. */
  time(draft: Draft): number {
    return this.#drafts.times[draft]!;
  }

  setTime(draft: Draft, time: number): void {
    this.#drafts.times[draft] = time;
  }

  ownTimeout(draft: Draft): number {
    return this.#drafts.timeouts[draft]!;
  }

  setOwnTimeout(draft: Draft, timeoutMs: number): void {
    this.#drafts.timeouts[draft] = timeoutMs;
  }

  deadline(draft: Draft, defaultTimeout: number): number {
    return deadlineOf(this.#drafts.times[draft]!, this.#drafts.timeouts[draft]!, defaultTimeout);
  }

  /** The drafts that have a value. They are only to be read: to change one, `open` its key. */
  *existingDrafts(): Generator<Draft> {
    const drafts = this.#drafts;
    for (let draft = 0 as Draft; draft < drafts.count; draft++) {
      if (this.exists(draft) && (!this.#scope || this.#rows.draft(drafts.slots[draft]!) === draft)) yield draft;
    }
  }

  /** The slots of the keys that have a value in their draft, and no row. */
  addedSlots(): number[] {
    const rows = this.#rows;
    const { slots } = this.#drafts;
    return Array.from(this.existingDrafts(), (draft) => slots[draft]!).filter((slot) => !rows.hasValue(slot));
  }

  /** Whether the user has changed any key, or this one, outside a transaction. */
  hasPendingChange(...only: [key?: unknown]): boolean {
    const end = this.#scope ? this.#floor : this.#drafts.count;
    const isPending = (draft: number): boolean =>
      draft >= 0 && draft < end && isUsersChange(this.#opOf(draft as Draft), this.#drafts.flags[draft]!);
    if (only.length === 0) return this.#drafts.slots.subarray(0, end).some((_, draft) => isPending(draft));
    const slot = this.#locate(only[0]);
    if (this.#rows.draft(slot) < 0) this.table.release(slot);
    return isPending(this.#rows.draft(slot));
  }

  /** A deep copy of one of this state's values. */
  copy(key: unknown, value: unknown): unknown {
    try {
      return this.format.copy(value);
    } catch (error) {
      throw this.format.explain(error, key);
    }
  }

  /** Every key with a copy of its value, drafts included. */
  entries(options?: ScanOptions): Pages<Entry[]> {
    return scanState(this, true, options);
  }

  /** As `entries`, without the values. The caller may change the keys that it has been given. */
  keys(options?: ScanOptions): Pages<Entry[]> {
    return scanState(this, false, options);
  }

  /** The slot's entry as its draft has it, or else its row. */
  entryAt(key: unknown, slot: number, withValue: boolean): Entry | undefined {
    const draft = this.#rows.draft(slot) as Draft;
    if (!(draft < 0 ? this.#rows.hasValue(slot) : this.exists(draft))) return undefined;
    if (!withValue) return [key, undefined];
    const isLoaded = draft >= 0 && this.isLoaded(draft);
    return [key, isLoaded ? this.copy(key, this.#drafts.values[draft]) : this.#decode(slot)];
  }

  /** The key's entry, without opening a draft. */
  peek(key: unknown, withValue: boolean): Entry | undefined {
    const slot = this.#locate(key);
    const entry = this.entryAt(key, slot, withValue);
    if (this.#rows.draft(slot) < 0) this.table.release(slot);
    return entry;
  }

  get isInTransaction(): boolean {
    return this.#scope !== undefined;
  }

  /** Whether the open transaction has touched a key that has a change from before it. */
  get isEntangled(): boolean {
    return this.#scope?.drafts.isEntangled ?? false;
  }

  /** Keeps the drafts made from now on apart, until `apply`, `undo` or `discard`. */
  beginTransaction(): void {
    const host = {
      opOf: (draft: Draft) => this.#opOf(draft),
      copyOf: (draft: Draft) => this.copy(this.keyOf(draft), this.loaded(draft)),
    };
    const drafts = new DraftScope(this.#drafts, this.table, host);
    this.#scope = { drafts, size: this.size, loadedBytes: this.#loadedBytes };
    this.#floor = drafts.floor;
  }

  undo(): void {
    if (!this.#scope) return;
    this.size = this.#scope.size;
    this.#endTransaction(false);
  }

  /** Encodes and checks what has changed: in a transaction, only what that has changed, unless `all`. */
  prepare(pieceBytes: number, all = true): StateChanges {
    const order = this.#scope?.drafts.order(all) ?? this.#drafts.inSlotOrder(this.#rows.slotEnd);
    const encoding = { format: this.format, pieceBytes, changeTime: this.changeTime };
    return encodeChanges(this.#drafts, order, this.#rows, encoding);
  }

  /** Whether applying `changes` would change anything. */
  differs(changes: StateChanges): boolean {
    return changes.pieces.length > 0 || this.eventTime !== this.info.eventTime;
  }

  /** Moves prepared changes into the table, and ends their drafts. `all` is as it was for `prepare`. */
  apply(changes: StateChanges, all = true): void {
    for (const { rows, slots } of changes.pieces) this.table.apply(rows, slots);
    this.recount(changes);
    if (this.eventTime !== undefined) this.info.eventTime = this.eventTime;
    if (this.progress) this.info.progress = this.progress;
    if (all) this.discard();
    else this.#endTransaction(true);
  }

  /** The table has grown by so much. */
  recount({ keys, bytes }: Pick<StateChanges, 'keys' | 'bytes'>): void {
    const { info } = this;
    this.info = { ...info, keys: info.keys + keys, bytes: info.bytes + bytes, digest: this.table.tally.digest };
  }

  /** Ends the drafts. */
  discard(): void {
    const drafts = this.#drafts;
    this.#scope = undefined;
    this.#floor = 0;
    this.#rows.endDrafts(drafts.count);
    // Only a key that had no row, or was removed, can have left a slot without a value.
    for (const slot of drafts.rowless) this.table.release(slot);
    for (let draft = 0 as Draft; draft < drafts.count; draft++)
      if (!this.exists(draft)) this.table.release(drafts.slots[draft]!);
    drafts.clear();
    this.table.tidy();
    this.size = this.info.keys;
    this.eventTime = this.info.eventTime;
    this.#loadedBytes = 0;
    this.draftsEnded++;
  }

  #endTransaction(isApplied: boolean): void {
    const { drafts, loadedBytes } = this.#scope!;
    drafts.end(isApplied);
    this.#scope = undefined;
    this.#floor = 0;
    this.#loadedBytes = loadedBytes;
    this.table.tidy();
    this.draftsEnded++;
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

  #draftIfAny(slot: number): Draft | undefined {
    if (this.#rows.hasValue(slot) || this.#rows.draft(slot) >= 0) return this.#draftOf(slot);
    this.table.release(slot);
    return undefined;
  }

  #draftOf(slot: number): Draft {
    const rows = this.#rows;
    const known = rows.draft(slot) as Draft;
    if (known >= this.#floor) return known;
    const draft = this.#drafts.add(slot, rows.hasValue(slot), rows.time(slot), rows.timeout(slot));
    rows.setDraft(slot, draft);
    if (known >= 0) this.#scope!.drafts.cover(known, draft);
    return draft;
  }

  #decode(slot: number): unknown {
    const rows = this.#rows;
    try {
      return this.format.read(rows.bufferOf(slot), rows.valueStart(slot), rows.valueLength(slot));
    } catch (error) {
      throw this.format.explain(error, rows.key(slot), 'read');
    }
  }

  #opOf(draft: Draft): Op | undefined {
    try {
      return opFor(this.#drafts, draft, this.#drafts.slots[draft]!, this.#rows, this.format, new ByteWriter());
    } catch {
      // A value that the commit will refuse is a change.
      return Op.put;
    }
  }

  /** The size of the newest draft's value, since the stored values say nothing of a state that is being loaded. */
  #sampleBytes(): number {
    const value = this.#drafts.values[this.#drafts.count - 1];
    if (typeof value === 'string') return value.length;
    if (typeof value !== 'object' || this.#drafts.count < SAMPLED_DRAFTS_MIN) return 0;
    const out = new ByteWriter();
    try {
      this.format.write(out, value);
    } catch {
      // The commit refuses it.
    }
    return out.length;
  }
}
