import { yieldToEventLoop } from '../base/async.js';
import { Tally } from '../checkpoint/digest.js';
import { RowReader, RowWriter } from '../checkpoint/rows.js';
import { Deadlines, NEVER } from './deadlines.js';
import { KEY_BATCH_SIZE, type KeyBatch, slotsOfRows } from './key-batch.js';
import { KeyOrder, keyAfter } from './key-order.js';
import { RowTable } from './row-table.js';
import type { Due, Pages, Table } from './table.js';

const KEYS_PER_PAGE = 1024;

/** `stateBackend: 'memory'`: every row is in the row table. */
export class MemoryTable implements Table {
  readonly rows = new RowTable();
  /** Built when first asked for, since only then is the default timeout known. */
  #deadlines: Deadlines | undefined;
  #defaultTimeout = NEVER;
  #order: KeyOrder | undefined;
  /** Counted when first asked for, which is quicker than keeping it up through a recovery. */
  #tally: Tally | undefined;
  /** While a snapshot reads: the slots that it has passed, and by how much they have changed since. */
  #passed: { readonly until: number; readonly drift: Tally } | undefined;
  readonly #pageBytes: number;

  constructor(pageBytes: number) {
    this.#pageBytes = pageBytes;
  }

  get hasDeadlines(): boolean {
    return this.#deadlines?.isEmpty === false;
  }

  get tally(): Tally {
    if (this.#tally) return this.#tally;
    const { rows } = this;
    const tally = new Tally();
    for (let slot = 0; slot < rows.slotEnd; slot++) if (rows.hasValue(slot)) tally.add(rows.digest(slot));
    this.#tally = tally;
    return tally;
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
      if (this.#tally) this.#count(slots[rank]!, row, this.#tally);
      this.rows.apply(slots[rank]!, row);
      if (this.#defaultTimeout !== NEVER || this.rows.hasTimeouts) this.#deadlines?.update(slots[rank]!);
    }
    if (!known) for (const slot of slots) this.release(slot);
  }

  tidy(): void {
    this.rows.compact();
  }

  scan(prefix?: Buffer): Pages<Buffer> {
    const cursor = { until: 0 };
    return inTurns(() => this.#pageAt(cursor, prefix));
  }

  scanInOrder(prefix?: Buffer): Pages<Buffer> {
    const { rows } = this;
    const out = new RowWriter();
    let from = prefix ?? Buffer.alloc(0);
    return inTurns(() => {
      this.#order ??= new KeyOrder(rows);
      let last = -1;
      for (const slot of this.#order.slotsFrom(from, KEYS_PER_PAGE)) {
        if (out.bytes >= this.#pageBytes || (prefix && !rows.keyStartsWith(slot, prefix))) break;
        rows.write(slot, out);
        last = slot;
      }
      if (last < 0) return undefined;
      from = keyAfter(rows.keyBytes(last));
      return out.take();
    });
  }

  async *copyOut(): AsyncGenerator<Buffer, Tally> {
    const { tally } = this;
    const passed = { until: 0, drift: new Tally() };
    this.#passed = passed;
    try {
      for (;;) {
        await yieldToEventLoop();
        const page = this.#pageAt(passed);
        if (!page) break;
        yield page;
      }
      const expected = tally.copy();
      expected.remove(passed.drift.sum, passed.drift.keys);
      return expected;
    } finally {
      this.#passed = undefined;
    }
  }

  keysFrom(from: Buffer, count: number): Promise<Buffer[]> {
    this.#order ??= new KeyOrder(this.rows);
    return this.#order.keysFrom(from, count);
  }

  due(time: number, defaultTimeout: number): Pages<Due[]> {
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
    // A slot may be freed, and taken by another key, before its turn.
    const [deadlines, hashes] = [
      Float64Array.from(slots, deadlineOf),
      Int32Array.from(slots, (slot) => rows.hash(slot)),
    ];
    let rank = 0;
    const nextSync = (): Due[] | undefined => {
      if (rank === slots.length) return undefined;
      const page: Due[] = [];
      for (const until = Math.min(slots.length, rank + KEYS_PER_PAGE); rank < until; rank++) {
        const [slot, deadline] = [slots[rank]!, deadlines[rank]!];
        if (deadlineOf(slot) === deadline && rows.hash(slot) === hashes[rank])
          page.push({ key: rows.key(slot), deadline });
      }
      return page;
    };
    return { nextSync, next: async () => nextSync() };
  }

  #count(slot: number, row: RowReader, tally: Tally): void {
    const { keys, sum } = tally;
    this.rows.count(slot, row, tally);
    if (this.#passed && slot < this.#passed.until) this.#passed.drift.add(tally.sum - sum, tally.keys - keys);
  }

  /** The rows from `cursor.until` on, which it moves. */
  #pageAt(cursor: { until: number }, prefix?: Buffer): Buffer | undefined {
    const { rows } = this;
    const out = new RowWriter();
    let slot = cursor.until;
    for (; slot < rows.slotEnd && out.bytes < this.#pageBytes; slot++) {
      if (rows.hasValue(slot) && (!prefix || rows.keyStartsWith(slot, prefix))) rows.write(slot, out);
    }
    cursor.until = slot;
    return out.bytes > 0 ? out.take() : undefined;
  }
}

function inTurns<T>(nextSync: () => T | undefined): Pages<T> {
  return { nextSync, next: () => yieldToEventLoop().then(nextSync) };
}
