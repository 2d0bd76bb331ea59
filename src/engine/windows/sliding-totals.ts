import { preview } from '../../base/text.js';
import { ByteWriter } from '../../codec/bytes.js';
import { copyValue } from '../../codec/copy.js';
import { writeKey } from '../../codec/key.js';
import type { Format } from '../../state/format.js';
import type { Pair } from '../pairs.js';
import { type Chunk, call, inChunks, type UserFunction } from '../stateless/operators.js';
import type { Batch } from '../step.js';
import { stepFailure } from '../step-errors.js';
import type { Contents } from './contents.js';

/** How values enter a total, and how they leave it. */
export interface Invertible {
  readonly reduce: UserFunction;
  readonly inverse: UserFunction;
}

interface Total {
  readonly key: unknown;
  value: unknown;
  /** How many of the key's values are in it. At 0 the key leaves. */
  count: number;
}

/** The totals of the pieces from `oldest` to before `next`. */
interface Tally {
  readonly totals: Map<unknown, Total>;
  oldest: number;
  next: number;
}

/**
 * The total of each key in a window, kept up by adding what enters and taking out what leaves.
 *
 * Totals are never stored, so that records can leave without a write. Yet a restart must find the very same ones, to the
 * last bit of a float and in the same order. So time is cut into eras of one window's length, and the totals of a window
 * are tallied from the start of the era that the window starts in, in an order that the pieces alone decide. The next
 * era's tally is built alongside, so no slide has to read a whole window, and rounding errors cannot pile up.
 */
export class SlidingTotals {
  readonly #name: string;
  readonly #contents: Contents;
  readonly #length: number;
  readonly #functions: Invertible;
  readonly #format: Format;
  /** By the start of their era. */
  readonly #tallies = new Map<number, Tally>();

  constructor(name: string, contents: Contents, length: number, functions: Invertible, format: Format) {
    this.#format = format;
    this.#name = name;
    this.#contents = contents;
    this.#length = length;
    this.#functions = functions;
  }

  /** The slide at `time` needs the pieces that are later than this. */
  eraOf(time: number): number {
    return (Math.floor(time / this.#length) - 1) * this.#length;
  }

  /** The pairs of the window that ends with this batch. */
  async slide(batch: Batch): Promise<Iterable<Chunk>> {
    const era = this.eraOf(batch.time);
    for (const start of this.#tallies.keys()) if (start < era) this.#tallies.delete(start);
    await this.#advance(era + this.#length, batch);
    const totals = [...(await this.#advance(era, batch)).values()];
    return inChunks(totals.length, (rank) => this.#pairOf(totals[rank]!));
  }

  async #advance(era: number, batch: Batch): Promise<Tally['totals']> {
    const contents = this.#contents;
    let tally = this.#tallies.get(era);
    if (!tally) {
      const first = contents.firstAfter(era);
      tally = { totals: new Map(), oldest: first, next: first };
      this.#tallies.set(era, tally);
    }
    for (;;) {
      const isDone = tally.next === contents.end;
      const start = (isDone ? batch.time : contents.timeOf(tally.next)) - this.#length;
      const leaves = tally.oldest < tally.next && contents.timeOf(tally.oldest) <= start;
      if (isDone && !leaves) return tally.totals;
      this.#apply(tally, leaves ? tally.oldest++ : tally.next++, leaves);
      await batch.pause();
    }
  }

  #apply({ totals }: Tally, piece: number, leaves: boolean): void {
    const fn = leaves ? this.#functions.inverse : this.#functions.reduce;
    for (const [key, value] of this.#contents.recordsOf(piece) as Pair[]) {
      const identity = keyIdentity(key);
      const total = totals.get(identity);
      if (!total) totals.set(identity, { key, value, count: 1 });
      else if (leaves && total.count === 1) totals.delete(identity);
      else {
        total.count += leaves ? -1 : 1;
        try {
          total.value = call(fn, total.value, value);
        } catch (error) {
          throw stepFailure(this.#name, `on the key ${preview(key)} with the value ${preview(value)}`, error);
        }
      }
    }
  }

  /** A copy, since the next slide may change the total in place, and a later step what it is given. */
  #pairOf({ key, value }: Total): Pair {
    try {
      return [copyValue(key), this.#format.copy(value)];
    } catch (error) {
      const cause = this.#format.explain(error, key);
      throw stepFailure(this.#name, `on the key ${preview(key)}`, cause);
    }
  }
}

/** A primitive that is the same for keys that are equal by value. Strings are marked, to differ from encoded keys. */
function keyIdentity(key: unknown): unknown {
  if (typeof key === 'string') return key.startsWith('\0') ? `\0s${key}` : key;
  if (typeof key !== 'object' || key === null) return key;
  const bytes = new ByteWriter();
  writeKey(bytes, key);
  return `\0k${bytes.view().toString('latin1')}`;
}
