import { type Marks, type Origin, originAt } from '../marks.js';
import type { Failure } from '../step.js';

/** For a step that gathers values by key, and fails on them later: where each came from. */
export class KeyOrigins {
  readonly #keepsAll: boolean;
  /** With each chunk, its records' keys by their numbers from 1. */
  readonly #chunks: { readonly marks: Marks | undefined; readonly ranks: Int32Array }[] = [];
  /** By the key's number, and then by the value's among that key's. */
  readonly #failures = new Map<number, Map<number, Failure>>();
  #isWhole = true;

  /** Unless it `keepsAll`, it keeps only what costs little, which will do for an error's message. */
  constructor(keepsAll: boolean) {
    this.#keepsAll = keepsAll;
  }

  /** The array to fill for a chunk, if it is kept. */
  ofChunk(marks: Marks | undefined, length: number): Int32Array | undefined {
    this.#isWhole &&= this.#keepsAll || (marks?.place?.origin !== undefined && !marks.place.holdsRecords);
    if (!this.#isWhole) return undefined;
    const ranks = new Int32Array(length);
    this.#chunks.push({ marks, ranks });
    return ranks;
  }

  firstOf(rank: number): Origin | undefined {
    const chunk = this.#chunks.find(({ ranks }) => ranks.includes(rank + 1));
    return chunk && originAt(chunk.marks, chunk.ranks.indexOf(rank + 1));
  }

  note(rank: number, value: number, failure: Failure): void {
    if (!this.#failures.has(rank)) this.#failures.set(rank, new Map());
    this.#failures.get(rank)!.set(value, failure);
  }

  /** The failures with their origins, in the order of their records. */
  *located(): Generator<Failure> {
    const seen = new Map<number, number>();
    for (const { marks, ranks } of this.#failures.size > 0 ? this.#chunks : []) {
      for (let at = 0; at < ranks.length; at++) {
        const failures = this.#failures.get(ranks[at]! - 1);
        if (!failures) continue;
        const value = seen.get(ranks[at]!) ?? 0;
        seen.set(ranks[at]!, value + 1);
        if (failures.has(value)) yield { ...failures.get(value)!, origin: originAt(marks, at) };
      }
    }
  }
}
