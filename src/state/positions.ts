import { VALUE_BYTES_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { decodeValue } from '../codec/decode.js';
import { encodeValue } from '../codec/encode.js';
import { Unstorable } from '../codec/unstorable.js';

export type Positions = Readonly<Record<string, unknown>>;

/** Captures positions as bytes, so that a later change to one does not reach its commit. */
export function encodePositions(positions: Positions = {}): Map<string, Buffer> {
  const encoded = new Map<string, Buffer>();
  for (const [name, position] of Object.entries(positions)) {
    try {
      encoded.set(name, encodeValue(position, VALUE_BYTES_MAX));
    } catch (error) {
      throw error instanceof Unstorable
        ? error.explain(`The position ${preview(name)}`, 'position', 'INVALID_VALUE')
        : error;
    }
  }
  return encoded;
}

export function decodePositions(positions: ReadonlyMap<string, Buffer>): Record<string, unknown> {
  return Object.fromEntries([...positions].map(([name, bytes]) => [name, decodeValue(bytes)]));
}

/** The positions of refused commits. Their changes stay pending, and must not become durable without them. */
export class PendingPositions {
  readonly #kept = new Map<string, Buffer>();

  /** One that cannot be stored was the reason for the refusal, and is left out. */
  keep(positions: Positions = {}): void {
    for (const [name, position] of Object.entries(positions)) {
      try {
        this.#kept.set(name, encodeValue(position, VALUE_BYTES_MAX));
      } catch (error) {
        if (!(error instanceof Unstorable)) throw error;
      }
    }
  }

  /** What a commit of `positions` holds. They replace pending ones, and the rest come along with the pending changes. */
  settle(positions: Positions | undefined, takesPending: boolean): Positions | undefined {
    if (this.#kept.size === 0) return positions;
    for (const name of Object.keys(positions ?? {})) this.#kept.delete(name);
    if (!takesPending) return positions;
    const all = { ...decodePositions(this.#kept), ...positions };
    this.clear();
    return all;
  }

  clear(): void {
    this.#kept.clear();
  }
}
