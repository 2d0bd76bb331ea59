import { VALUE_BYTES_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { decodeValue } from '../codec/decode.js';
import { encodeValue } from '../codec/encode.js';
import { Unstorable } from '../codec/unstorable.js';

/** Captures positions as bytes, so that a later change to one does not reach its commit. */
export function encodePositions(positions: Readonly<Record<string, unknown>> = {}): Map<string, Buffer> {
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
