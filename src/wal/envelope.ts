/**
 * What every stored object and log entry is wrapped in. This layout never changes, so that any release can tell a
 * newer format from damage.
 *
 *   format u8 | "MPD" | crc32 u32 | payload
 */
import { crc32 } from 'node:zlib';
import { asBuffer, Malformed } from '../codec/bytes.js';
import { damaged, MillpondError } from '../errors.js';

export const FORMAT_VERSION = 1;
const MAGIC = 'MPD';
const HEADER_BYTES = 8;

/** `address` says which store and name the bytes are for. It is checksummed, so swapped files are damage too. */
export function seal(address: string, parts: readonly Uint8Array[], format = FORMAT_VERSION): Buffer {
  const bytes = Buffer.concat([Buffer.alloc(HEADER_BYTES), ...parts]);
  bytes[0] = format;
  bytes.write(MAGIC, 1, 'latin1');
  bytes.writeUInt32LE(checksum(address, bytes), 4);
  return bytes;
}

/** Checks the envelope and parses its payload. `object` names the bytes in errors. */
export function unseal<T>(address: string, sealed: Uint8Array, object: string, parse: (payload: Buffer) => T): T {
  const bytes = asBuffer(sealed);
  if (bytes.length < HEADER_BYTES) throw damaged(object, bytes.length === 0 ? 'it is empty' : 'it is cut short');
  if (bytes.readUInt32LE(4) !== checksum(address, bytes)) throw damaged(object, 'it fails its checksum');
  if (bytes[0]! > FORMAT_VERSION) {
    throw new MillpondError(
      'FORMAT_TOO_NEW',
      `${object} is in format ${bytes[0]}, and this release of Millpond reads formats up to ${FORMAT_VERSION}. Upgrade Millpond to open it.`,
      { object },
    );
  }
  try {
    return parse(bytes.subarray(HEADER_BYTES));
  } catch (error) {
    throw error instanceof Malformed ? damaged(object, error.problem, error) : error;
  }
}

function checksum(address: string, bytes: Buffer): number {
  return crc32(bytes.subarray(HEADER_BYTES), crc32(bytes.subarray(0, 4), crc32(address)));
}
