import { Tally } from '../../checkpoint/digest.js';
import { KeyPrints } from '../../checkpoint/key-prints.js';
import type { Row } from '../../checkpoint/rows.js';
import type { RowTable } from '../row-table.js';
import { decodeRow, digestOf, encodeRow, inSpace, SPACE_BYTES } from './layout.js';
import type { Change, LocalCopy } from './local-copy.js';
import { Space } from './space.js';

const DIGEST = 0;

/**
 * One table's rows on disk. Damage can make LevelDB miss a key, or give an older row that is sound in itself. So the
 * digest of each key's row is kept in memory: a read gives that very row or an error, and a key without one needs no read.
 */
export class StoredRows {
  readonly space: Space;
  readonly tally = new Tally();
  readonly #copy: LocalCopy;
  readonly #prints = new KeyPrints(1);

  constructor(copy: LocalCopy, id: number) {
    this.#copy = copy;
    this.space = new Space(copy, id);
  }

  /** Learns what an earlier run has left. The caller checks `tally`. */
  survey(): Promise<void> {
    return this.space.survey(([key, value]) => {
      if (!this.#seek(key)) this.#prints.add();
      this.#note(digestOf(key, decodeRow(value)));
    });
  }

  /** The digest of the key's row, if it has one. */
  digestAt(bytes: Buffer, start: number, length: number): number | undefined {
    return this.#prints.seek(bytes, start, length) ? this.#prints.get(DIGEST) : undefined;
  }

  /** The row that was read under a key of the space, if it is the one that was last written there. */
  current(key: Buffer, value: Buffer | undefined): Row | undefined {
    if (!value || !this.#seek(key)) return undefined;
    const row = this.#copy.guardedSync(() => decodeRow(value));
    return digestOf(key, row) === this.#prints.get(DIGEST) ? row : undefined;
  }

  /** As `current`, where the key has a row and no write can have come between. */
  checked(key: Buffer, value: Buffer | undefined): Row {
    const row = this.current(key, value);
    if (row) return row;
    throw this.#copy.damaged(value ? 'a row is not as it was written' : 'a row is missing');
  }

  /** The row of a key that is not being written. */
  get(bytes: Buffer, start: number, length: number): Row | undefined {
    if (!this.#prints.seek(bytes, start, length)) return undefined;
    const key = inSpace(this.space.id, bytes.subarray(start, start + length));
    return this.checked(key, this.#copy.getSync(key));
  }

  /** What the write that is about to begin must do for the slot, if anything. */
  changeFor(rows: RowTable, slot: number): Change | undefined {
    const prints = this.#prints;
    const key = inSpace(this.space.id, rows.keyBytes(slot));
    const isStored = this.#seek(key);
    if (isStored) this.tally.remove(prints.get(DIGEST));
    if (!rows.hasValue(slot)) {
      if (!isStored) return undefined;
      prints.remove();
      this.space.remove(key);
      return { type: 'del', key };
    }
    if (!isStored) {
      prints.add();
      this.space.add(key);
    }
    this.#note(rows.digest(slot));
    return { type: 'put', key, value: encodeRow(rows, slot) };
  }

  #seek(key: Buffer): boolean {
    return this.#prints.seek(key, SPACE_BYTES, key.length - SPACE_BYTES);
  }

  #note(digest: number): void {
    this.#prints.set(DIGEST, digest);
    this.tally.add(digest);
  }
}
