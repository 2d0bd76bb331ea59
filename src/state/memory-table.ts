import { yieldToEventLoop } from '../base/async.js';
import { RowReader, RowWriter } from '../checkpoint/rows.js';
import { Deadlines, NEVER } from './deadlines.js';
import { KEY_BATCH_SIZE, type KeyBatch, slotsOfRows } from './key-batch.js';
import { KeyOrder } from './key-order.js';
import { RowTable } from './row-table.js';
import type { Pages, Table } from './table.js';

const DUE_KEYS_PER_PAGE = 1024;

/** `stateBackend: 'memory'`: every row is in the row table. */
export class MemoryTable implements Table {
  readonly rows = new RowTable();
  /** Built when first asked for, since only then is the default timeout known. */
  #deadlines: Deadlines | undefined;
  #defaultTimeout = NEVER;
  #order: KeyOrder | undefined;
  readonly #pageBytes: number;

  constructor(pageBytes: number) {
    this.#pageBytes = pageBytes;
  }

  get hasDeadlines(): boolean {
    return this.#deadlines?.isEmpty === false;
  }

  locate(keys: KeyBatch): void {
    this.rows.lookUp(keys, true);
  }

  release(slot: number): void {
    if (!this.rows.hasValue(slot)) this.rows.remove(slot);
  }

  apply(bytes: Buffer, known?: readonly number[]): void {
    const slots =
      known ??
      slotsOfRows(
        bytes,
        (keys) => this.locate(keys),
        (slot, row) => this.rows.findAfter(slot, row),
      );
    if (this.#order?.follow(bytes, slots) === false) this.#order = undefined;
    const row = new RowReader(bytes);
    for (let rank = 0; row.next(); rank++) {
      if (rank % KEY_BATCH_SIZE === 0) this.rows.warm(slots, rank, Math.min(slots.length, rank + KEY_BATCH_SIZE));
      this.rows.apply(slots[rank]!, row);
      if (this.#defaultTimeout !== NEVER || this.rows.hasTimeouts) this.#deadlines?.update(slots[rank]!);
    }
    if (!known) for (const slot of slots) this.release(slot);
  }

  tidy(): void {
    this.rows.compact();
  }

  scan(prefix?: Buffer): Pages<Buffer> {
    const { rows } = this;
    const out = new RowWriter();
    let slot = 0;
    return inTurns(() => {
      for (; slot < rows.slotEnd && out.bytes < this.#pageBytes; slot++) {
        if (rows.hasValue(slot) && (!prefix || rows.keyStartsWith(slot, prefix))) rows.write(slot, out);
      }
      return out.bytes > 0 ? out.take() : undefined;
    });
  }

  keysFrom(from: Buffer, count: number): Promise<Buffer[]> {
    this.#order ??= new KeyOrder(this.rows);
    return this.#order.keysFrom(from, count);
  }

  due(time: number, defaultTimeout: number): Pages<unknown[]> {
    const { rows } = this;
    const deadlineOf = (slot: number): number => rows.deadline(slot, defaultTimeout);
    if (!this.#deadlines || defaultTimeout !== this.#defaultTimeout) {
      this.#defaultTimeout = defaultTimeout;
      this.#deadlines = new Deadlines(deadlineOf);
      const slotEnd = defaultTimeout !== NEVER || rows.hasTimeouts ? rows.slotEnd : 0;
      for (let slot = 0; slot < slotEnd; slot++) this.#deadlines.update(slot);
    }
    // The heap's order depends on history, and a batch that is run again must give the same output.
    const slots = this.#deadlines.due(time).sort((a, b) => deadlineOf(a) - deadlineOf(b) || rows.compareKeys(a, b));
    let from = 0;
    const nextSync = (): unknown[] | undefined => {
      if (from >= slots.length) return undefined;
      from += DUE_KEYS_PER_PAGE;
      return slots
        .slice(from - DUE_KEYS_PER_PAGE, from)
        .filter((slot) => rows.hasValue(slot))
        .map((slot) => rows.key(slot));
    };
    return { nextSync, next: async () => nextSync() };
  }
}

function inTurns<T>(nextSync: () => T | undefined): Pages<T> {
  return { nextSync, next: () => yieldToEventLoop().then(nextSync) };
}
