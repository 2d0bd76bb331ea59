import type { Tally } from '../checkpoint/digest.js';
import type { KeyBatch } from './key-batch.js';
import type { RowTable } from './row-table.js';

/** A long result in pages of bounded size. Both calls give `undefined` at the end. */
export interface Pages<T> {
  /** Lets the event loop turn between pages. */
  next(): Promise<T | undefined>;
  nextSync(): T | undefined;
}

export async function* eachPage<T>(pages: Pages<T>): AsyncGenerator<T> {
  for (let page = await pages.next(); page !== undefined; page = await pages.next()) yield page;
}

export function* eachPageSync<T>(pages: Pages<T>): Generator<T> {
  for (let page = pages.nextSync(); page !== undefined; page = pages.nextSync()) yield page;
}

export interface Due {
  readonly key: unknown;
  readonly deadline: number;
}

/** The committed rows of one state. This is what a state back end provides. */
export interface Table {
  /** The rows that are in memory. */
  readonly rows: RowTable;
  /** What all its rows add up to. */
  readonly tally: Tally;
  /** Gives each key a slot in `rows`, with its committed row if it has one. Give each a draft, or `release` it. */
  locate(keys: KeyBatch): void;
  /** Fetches the rows of these keys. It is absent while every row is in memory. */
  readonly readAhead?: ((batches: Iterable<KeyBatch>) => Promise<void>) | undefined;
  /** The slot has no draft, and is not needed any longer. */
  release(slot: number): void;
  /** Applies rows. `slots`, if the caller has them, saves looking each key up. */
  apply(rows: Buffer, slots?: readonly number[]): void;
  /** No slot has a draft, so memory can be given back. */
  tidy(): void;
  /** Every row that does not change during the scan, once, as a put. `prefix` is of the keys' bytes. */
  scan(prefix?: Buffer): Pages<Buffer>;
  /** As `scan`, in the order of the keys' bytes. */
  scanInOrder(prefix?: Buffer): Pages<Buffer>;
  /** As `scan`, for one snapshot at a time. It returns what the rows that it gave must add up to, by its `tally`. */
  copyOut(): AsyncGenerator<Buffer, Tally>;
  /**
   * Up to `count` keys that are not below `from`, in the order of their bytes. Fewer mean that there are no more.
   * A key that comes or goes during the call may be among them or not.
   */
  keysFrom(from: Buffer, count: number): Promise<Buffer[]>;
  /** Whether any key has a deadline, as of the last `due`. */
  readonly hasDeadlines: boolean;
  /**
   * The keys whose deadline is before `time`, by deadline and then by their bytes.
   * Read with `nextSync`, they may come in any order, and twice.
   */
  due(time: number, defaultTimeout: number): Pages<Due[]>;
}
