import { withRoom } from './typed-arrays.js';

declare const isDraft: unique symbol;
/** A key's uncommitted state: the number that indexes each column of `Drafts`. A slot is a number too, and is no draft. */
export type Draft = number & { readonly [isDraft]: true };

export const EXISTS = 1;
/** The value is in `values`. Without this it is still only in the committed row. */
export const LOADED = 2;
/** The value was set, and not only got. */
export const ASSIGNED = 4;
/** It was removed since its time had passed, and not by the user. */
export const EXPIRED = 8;

const ROOM_MIN = 64;
/** More room than this is given back by a batch that uses little of it, so that one large batch costs no memory for good. */
const KEPT_ROOM_MAX = 65_536;
const SPARE_FACTOR = 8;
/** Drafts count as many, and rows as close together, when there is one in every so many slots. */
export const DENSE_SLOTS = 16;

/** The keys touched since the last commit, by column. */
export class Drafts {
  count = 0;
  warmed = 0;
  slots = new Int32Array(ROOM_MIN);
  flags = new Uint8Array(ROOM_MIN);
  times = new Float64Array(ROOM_MIN);
  timeouts = new Float64Array(ROOM_MIN);
  values: unknown[] = [];
  /** The slots that had no row when they were opened. */
  readonly rowless: number[] = [];

  add(slot: number, exists: boolean, time: number, timeout: number): Draft {
    const draft = this.count++ as Draft;
    if (draft === this.slots.length) {
      this.slots = withRoom(this.slots, 2 * draft);
      this.flags = withRoom(this.flags, 2 * draft);
      this.times = withRoom(this.times, 2 * draft);
      this.timeouts = withRoom(this.timeouts, 2 * draft);
    }
    if (!exists) this.rowless.push(slot);
    this.slots[draft] = slot;
    this.flags[draft] = exists ? EXISTS : 0;
    this.times[draft] = time;
    this.timeouts[draft] = timeout;
    if (draft === this.values.length) this.values.push(undefined);
    return draft;
  }

  /** The drafts' numbers, by slot if they are many, so that a commit and its replay both run through memory in order. */
  inSlotOrder(slotEnd: number): Int32Array {
    const { count, slots } = this;
    if (count * DENSE_SLOTS < slotEnd) return new Int32Array(count).map((_, draft) => draft);
    const order = new Int32Array(slotEnd);
    for (let draft = 0; draft < count; draft++) order[slots[draft]!] = draft + 1;
    for (let slot = 0, rank = 0; rank < count; slot++) if (order[slot] !== 0) order[rank++] = order[slot]! - 1;
    return order.subarray(0, count);
  }

  /** As `RowTable.warm`, for these drafts' columns. */
  warm(order: Int32Array, from: number, until: number): void {
    const { flags, times, timeouts, values } = this;
    let sum = 0;
    for (let rank = from; rank < until; rank++) {
      const draft = order[rank]!;
      sum += flags[draft]! + times[draft]! + timeouts[draft]! + (values[draft] === undefined ? 0 : 1);
    }
    this.warmed = sum;
  }

  /** Takes back the last draft. */
  pop(): void {
    if (this.rowless.at(-1) === this.slots[this.count - 1]) this.rowless.pop();
    this.values[--this.count] = undefined;
  }

  clear(): void {
    if (this.slots.length > KEPT_ROOM_MAX && this.count * SPARE_FACTOR < this.slots.length) this.#shrink();
    else this.values.fill(undefined, 0, this.count);
    this.rowless.length = 0;
    this.count = 0;
  }

  #shrink(): void {
    this.slots = new Int32Array(ROOM_MIN);
    this.flags = new Uint8Array(ROOM_MIN);
    this.times = new Float64Array(ROOM_MIN);
    this.timeouts = new Float64Array(ROOM_MIN);
    this.values = [];
  }
}
