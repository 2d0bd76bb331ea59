import { yieldToEventLoop } from '../base/async.js';
import { countWhile } from '../base/search.js';
import { Op, RowReader } from '../checkpoint/rows.js';
import type { RowTable } from './row-table.js';

const RUN_LENGTH_MAX = 512;
const SLOTS_PER_TURN = 4096;
/** The least upkeep, in keys that come or go, after which an order that nobody reads is given up. */
const UNREAD_CHANGES_MIN = 100_000;

/** The slots of a row table in the order of their keys, as sorted runs. It is built when it is first read. */
export class KeyOrder {
  readonly #rows: RowTable;
  /** Only the first may be empty, and only if it is the only one. */
  readonly #runs: number[][] = [[]];
  /** The slots below this are in order. */
  #builtTo = 0;
  #building: Promise<void> | undefined;
  #isBuilt = false;
  #unreadChanges = 0;

  constructor(rows: RowTable) {
    this.#rows = rows;
  }

  /** Takes rows that are about to be applied. False once keeping it up has cost more than building it again would. */
  follow(bytes: Buffer, slots: ArrayLike<number>): boolean {
    const rows = this.#rows;
    for (let row = new RowReader(bytes), rank = 0; row.next(); rank++) {
      const slot = slots[rank]!;
      if (slot >= this.#builtTo || row.op !== (rows.hasValue(slot) ? Op.delete : Op.put)) continue;
      this.#set(slot, row.op === Op.put);
      this.#unreadChanges++;
    }
    return !this.#isBuilt || this.#unreadChanges < Math.max(UNREAD_CHANGES_MIN, rows.slotCount);
  }

  async keysFrom(from: Buffer, count: number): Promise<Buffer[]> {
    this.#building ??= this.#build();
    if (!this.#isBuilt) await this.#building;
    return this.slotsFrom(from, count).map((slot) => Buffer.from(this.#rows.keyBytes(slot)));
  }

  /** Up to `count` slots whose keys are not below `from`. It builds at once what `keysFrom` builds in turns. */
  slotsFrom(from: Buffer, count: number): number[] {
    if (!this.#isBuilt) this.#buildAtOnce();
    this.#unreadChanges = 0;
    const slots: number[] = [];
    let [run, at] = this.#seek((slot) => this.#rows.keyBytes(slot).compare(from) < 0);
    for (; run < this.#runs.length && slots.length < count; run++, at = 0) {
      slots.push(...this.#runs[run]!.slice(at, at + count - slots.length));
    }
    return slots;
  }

  async #build(): Promise<void> {
    for (; this.#builtTo < this.#rows.slotEnd; ) {
      const slot = this.#builtTo++;
      if (this.#rows.hasValue(slot)) this.#set(slot, true);
      if (this.#builtTo % SLOTS_PER_TURN === 0) await yieldToEventLoop();
    }
    this.#endBuilding();
  }

  #buildAtOnce(): void {
    const rows = this.#rows;
    const slots: number[] = [];
    for (let slot = 0; slot < rows.slotEnd; slot++) if (rows.hasValue(slot)) slots.push(slot);
    slots.sort((a, b) => rows.compareKeys(a, b));
    this.#runs.length = 0;
    for (let at = 0; at === 0 || at < slots.length; at += RUN_LENGTH_MAX / 2)
      this.#runs.push(slots.slice(at, at + RUN_LENGTH_MAX / 2));
    this.#endBuilding();
  }

  #endBuilding(): void {
    this.#builtTo = Number.POSITIVE_INFINITY;
    this.#unreadChanges = 0;
    this.#isBuilt = true;
  }

  #set(slot: number, isPresent: boolean): void {
    const runs = this.#runs;
    const [rank, at] = this.#seek((other) => this.#rows.compareKeys(other, slot) < 0);
    const run = runs[rank]!;
    if ((run[at] === slot) === isPresent) return;
    if (isPresent) run.splice(at, 0, slot);
    else run.splice(at, 1);
    if (run.length > RUN_LENGTH_MAX) runs.splice(rank + 1, 0, run.splice(RUN_LENGTH_MAX / 2));
    else if (run.length === 0 && runs.length > 1) runs.splice(rank, 1);
  }

  /** The run and the place in it of the first slot that is not before, or else the end of the last run. */
  #seek(isBefore: (slot: number) => boolean): [number, number] {
    const runs = this.#runs;
    const rank = countWhile(runs.length - 1, (each) => isBefore(runs[each]!.at(-1)!));
    const run = runs[rank]!;
    return [rank, countWhile(run.length, (at) => isBefore(run[at]!))];
  }
}

/** The least bytes that sort after the key's. */
export function keyAfter(key: Buffer): Buffer {
  return Buffer.concat([key, Buffer.of(0)]);
}
