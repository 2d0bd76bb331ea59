/**
 * The object at one index of a log, inside its wrapping.
 *
 *   "E" | writer id, 16 bytes | the entry
 *   "F" | writer id, 16 bytes | the first index of the run of fillers that this one ends, f64
 */
import { damaged } from '../../errors.js';
import { decodeCount, encodeNumber, unwrap, WRAPPING_BYTES, wrap } from '../wrapping.js';
import { WRITER_ID_BYTES } from './fence.js';

export type Slot = { readonly entry: Uint8Array } | { readonly fillsFrom: number };

const ENTRY = Buffer.from('E');
const FILLER = Buffer.from('F');
const HEADER_BYTES = 1 + WRITER_ID_BYTES;
export const FILLER_BYTES = WRAPPING_BYTES + HEADER_BYTES + 8;

export function encodeSlot(name: string, writerId: Uint8Array, slot: Slot): Buffer {
  return 'entry' in slot
    ? wrap(name, ENTRY, writerId, slot.entry)
    : wrap(name, FILLER, writerId, encodeNumber(slot.fillsFrom));
}

export function decodeSlot(name: string, bytes: Uint8Array, object: string): Slot {
  const contents = unwrap(name, bytes, object);
  const body = contents.subarray(HEADER_BYTES);
  if (contents[0] === ENTRY[0] && contents.length >= HEADER_BYTES) return { entry: body };
  const fillsFrom = contents[0] === FILLER[0] ? decodeCount(body) : undefined;
  if (!fillsFrom) throw damaged(object, 'it is neither a log entry nor a filler');
  return { fillsFrom };
}
