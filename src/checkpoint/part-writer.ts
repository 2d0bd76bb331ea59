import { handled } from '../errors.js';
import type { Archive } from './archive.js';
import type { RowSink } from './replay.js';
import type { Piece } from './rows.js';

export interface Parts {
  readonly parts: string[];
  /** For each part, the states that it has rows of. */
  readonly holds: string[][];
}

/** Gathers what `read` streams into objects of bounded size. No write outlives the call, even if `read` fails. */
export async function writeParts<T>(
  archive: Archive,
  nameOf: (rank: number) => string,
  read: (sink: RowSink) => Promise<T>,
): Promise<Parts & { readonly result: T }> {
  const writer = new PartWriter(archive, nameOf);
  try {
    const result = await read(writer);
    await writer.flush();
    await writer.writing;
    return { result, parts: writer.parts, holds: writer.holds };
  } finally {
    await Promise.allSettled([writer.writing]);
  }
}

/** Fills one part while the one before is written. */
class PartWriter implements RowSink, Parts {
  parts: string[] = [];
  holds: string[][] = [];
  writing: Promise<void> = Promise.resolve();
  readonly #archive: Archive;
  readonly #nameOf: (rank: number) => string;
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
    if (this.#bytes >= this.#archive.tuning.partBytes) await this.flush();
  }

  async clear(): Promise<void> {
    await this.writing;
    // Nothing refers to them yet, so a crash here leaves only what clean-up removes.
    await this.#archive.delete(this.parts.splice(0));
    this.holds = [];
    this.#pieces = [];
    this.#bytes = 0;
  }

  /** Starts to write the pieces so far. */
  async flush(): Promise<void> {
    if (this.#pieces.length === 0) return;
    await this.writing;
    this.parts.push(this.#nameOf(this.#rank++));
    this.holds.push([...new Set(this.#pieces.map(({ state }) => state))]);
    this.#bytes = 0;
    this.writing = handled(this.#archive.putPieces(this.parts.at(-1)!, this.#pieces.splice(0)));
  }
}
