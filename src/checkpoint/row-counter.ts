import { contentDigest, Tally, withTimes } from './digest.js';
import { KeyPrints } from './key-prints.js';
import type { Catalog } from './records.js';
import type { RowSink } from './replay.js';
import { isDrop, Op, type Piece, RowReader } from './rows.js';

const CONTENT = 0;
const DIGEST = 1;
const SIZE = 2;

class Counted {
  readonly prints = new KeyPrints(3);
  readonly tally = new Tally();
  bytes = 0;

  apply(row: RowReader): void {
    const { prints, tally } = this;
    const isThere = prints.seek(row.buffer, row.keyStart, row.keyLength);
    if (isThere) {
      tally.remove(prints.get(DIGEST));
      this.bytes -= prints.get(SIZE);
    }
    if (row.op === Op.put) {
      if (!isThere) prints.add();
      prints.set(CONTENT, contentDigest(row));
      prints.set(SIZE, row.keyLength + row.valueLength);
    } else if (!isThere) return;
    if (row.op === Op.delete) prints.remove();
    else {
      prints.set(DIGEST, withTimes(prints.get(CONTENT), row.time, row.timeout));
      tally.add(prints.get(DIGEST));
      this.bytes += prints.get(SIZE);
    }
  }
}

/** Finds what a recovery's tables would add up to, with about 30 bytes of memory for each key. */
export class RowCounter implements RowSink {
  readonly #states = new Map<string, Counted>();

  async clear(): Promise<void> {
    this.#states.clear();
  }

  async apply(piece: Piece): Promise<void> {
    if (isDrop(piece)) this.#states.delete(piece.state);
    const counted = this.#of(piece.state);
    for (const row = new RowReader(piece.rows); row.next(); ) counted.apply(row);
  }

  tallyOf(state: string): Tally {
    return this.#of(state).tally;
  }

  /** The catalog with the counts and digests of the rows that there are. */
  recounted(catalog: Catalog): Catalog {
    const states = [...catalog.states].map(([name, info]) => {
      const { tally, bytes } = this.#of(name);
      return [name, { ...info, keys: tally.keys, bytes, digest: tally.digest }] as const;
    });
    return { ...catalog, states: new Map(states) };
  }

  #of(state: string): Counted {
    if (!this.#states.has(state)) this.#states.set(state, new Counted());
    return this.#states.get(state)!;
  }
}
