import { MIB } from '../../base/limits.js';
import type { Records } from '../../engine/records.js';
import { NEXT_PARTITION } from '../../engine/stateless/operators.js';
import type { Format } from './formats.js';
import type { Part } from './place.js';

/** A part is held in memory, so a partition larger than this goes on in the next part. */
const PART_BYTES = 64 * MIB;

export function partName(rank: number): string {
  return `part-${String(rank).padStart(5, '0')}`;
}

/** A part for each partition, empty ones too. */
export async function* partsOf(records: Records<unknown>, format: Format, signal: AbortSignal): AsyncGenerator<Part> {
  const encoder = await format(records);
  const pieces: Buffer[] = [];
  let rank = 0;
  let bytes = 0;
  const endPart = (isLast: boolean): Part => {
    signal.throwIfAborted();
    const name = partName(rank++);
    bytes = 0;
    return { name, bytes: encoder.join(pieces.splice(0), { name, isLast }), isOnly: isLast && rank === 1 };
  };
  for await (const chunk of records.chunksAsync()) {
    if (chunk === NEXT_PARTITION || (bytes >= PART_BYTES && chunk.length > 0)) yield endPart(false);
    const piece = encoder.encode(chunk);
    pieces.push(piece);
    bytes += piece.length;
  }
  yield endPart(true);
}
