import type { Archive } from './archive.js';
import type { RowSink } from './replay.js';
import type { Piece } from './rows.js';

/** Gathers pieces into objects of bounded size. */
export class PartWriter implements RowSink {
  /** For each object, the states that it has rows of. */
  holds: string[][] = [];
  readonly #archive: Archive;
  readonly #nameOf: (rank: number) => string;
  #parts: string[] = [];
  #pieces: Piece[] = [];
  #bytes = 0;
  #rank = 0;

  constructor(archive: Archive, nameOf: (rank: number) => string) {
    this.#archive = archive;
    this.#nameOf = nameOf;
  }

  async apply(piece: Piece): Promise<void> {
    this.#pieces.push(piece);
    this.#bytes += piece.rows.length;
    if (this.#bytes >= this.#archive.tuning.partBytes) await this.finish();
  }

  async clear(): Promise<void> {
    // Nothing refers to them yet, so a crash here leaves only what clean-up removes.
    await this.#archive.delete(this.#parts.splice(0));
    this.holds = [];
    this.#pieces = [];
    this.#bytes = 0;
  }

  /** Writes what is left, and returns the names of all the objects. */
  async finish(): Promise<string[]> {
    if (this.#pieces.length > 0) {
      this.#parts.push(this.#nameOf(this.#rank++));
      this.holds.push([...new Set(this.#pieces.map(({ state }) => state))]);
      this.#bytes = 0;
      await this.#archive.putPieces(this.#parts.at(-1)!, this.#pieces.splice(0));
    }
    return this.#parts;
  }
}
