/**
 * The wrapping of whatever a back end stores on its own account, or adds to a caller's bytes.
 *
 *   "MPS" 0x01 | contents | crc32(the name, then all bytes before) u32
 *
 * Later versions keep the checksum where it is, so that a flipped version byte is not taken for a newer format.
 */
import { crc32 } from 'node:zlib';
import { asBuffer } from '../codec/bytes.js';
import { damaged, hasCode, MillpondError } from '../errors.js';

const MAGIC = Buffer.from('MPS\x01', 'latin1');
const CHECKSUM_BYTES = 4;
export const WRAPPING_BYTES = MAGIC.length + CHECKSUM_BYTES;

export function wrap(name: string, ...contents: Uint8Array[]): Buffer {
  const stored = Buffer.concat([MAGIC, ...contents, Buffer.alloc(CHECKSUM_BYTES)]);
  stored.writeUInt32LE(checksum(name, stored), stored.length - CHECKSUM_BYTES);
  return stored;
}

/** The contents, as a view of `bytes`. `object` is what an error calls it. */
export function unwrap(name: string, bytes: Uint8Array, object: string): Buffer {
  const stored = asBuffer(bytes);
  if (stored.length < WRAPPING_BYTES) throw damaged(object, 'it is empty or cut short');
  if (stored.readUInt32LE(stored.length - CHECKSUM_BYTES) !== checksum(name, stored)) {
    throw damaged(object, 'it fails its checksum');
  }
  if (MAGIC.compare(stored, 0, MAGIC.length) !== 0) {
    throw new MillpondError(
      'FORMAT_TOO_NEW',
      `${object} has storage format ${stored[3]}, and this Millpond reads format ${MAGIC[3]}. Upgrade Millpond.`,
      { object },
    );
  }
  return stored.subarray(MAGIC.length, -CHECKSUM_BYTES);
}

/** `unwrap` for something that the next writer can make anew, so that its damage needs no backup. */
export function unwrapReplaceable(name: string, bytes: Uint8Array, object: string): Buffer {
  try {
    return unwrap(name, bytes, object);
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    throw new MillpondError(
      'DAMAGED',
      `${object} is damaged: it fails its checksum. It holds none of your data: delete it, then run \`millpond verify\` on the location.`,
      { object },
    );
  }
}

export function encodeNumber(value: number): Buffer {
  const bytes = Buffer.alloc(8);
  bytes.writeDoubleLE(value);
  return bytes;
}

/** `undefined` unless the bytes are a whole number, 0 or more, from `encodeNumber`. */
export function decodeCount(bytes: Buffer): number | undefined {
  const value = bytes.length === 8 ? bytes.readDoubleLE() : -1;
  return Number.isSafeInteger(value) && value >= 0 ? value : undefined;
}

function checksum(name: string, stored: Buffer): number {
  return crc32(stored.subarray(0, -CHECKSUM_BYTES), crc32(name));
}
