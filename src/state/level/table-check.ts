/**
 * LevelDB reads its tables without their checksums, and aborts the process on some kinds of damage. This checks them
 * before it gets the chance.
 *
 *   table: (block | type u8 | masked crc32c u32)* | places of the filters' list and of the index | magic
 */
import { ByteReader, Malformed } from '../../codec/bytes.js';

const FOOTER_BYTES = 48;
const TRAILER_BYTES = 5;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');

/** Four tables of 256, to take four bytes at a step. */
const CRC32C = new Int32Array(1024);
for (let at = 0; at < CRC32C.length; at++) {
  let crc = at < 256 ? at : CRC32C[at - 256]!;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  CRC32C[at] = crc;
}

export function passesChecksums(table: Buffer): boolean {
  if (table.length < FOOTER_BYTES || !table.subarray(-MAGIC.length).equals(MAGIC)) return false;
  try {
    const footer = new ByteReader(table, table.length - FOOTER_BYTES);
    // Each of the two blocks that the footer names lists further blocks as its values.
    for (const list of [checkedBlock(table, footer), checkedBlock(table, footer)]) {
      const entries = new ByteReader(list, 0, list.length - 4 - 4 * list.readUInt32LE(list.length - 4));
      while (entries.remaining > 0) {
        entries.varint();
        const [keyBytes, placeBytes] = [entries.varint(), entries.varint()];
        checkedBlock(table, new ByteReader(list, entries.skip(keyBytes + placeBytes) + keyBytes));
      }
    }
    return true;
  } catch (error) {
    if (error instanceof Malformed || error instanceof RangeError) return false;
    throw error;
  }
}

function checkedBlock(table: Buffer, place: ByteReader): Buffer {
  const start = place.varint();
  const end = start + place.varint();
  if (end + TRAILER_BYTES > table.length) throw new Malformed('a block lies outside its table');
  const crc = crc32c(table, start, end + 1);
  if (((((crc >>> 15) | (crc << 17)) + 0xa282ead8) | 0) !== table.readInt32LE(end + 1))
    throw new Malformed('bad block');
  return table.subarray(start, end);
}

function crc32c(bytes: Buffer, start: number, end: number): number {
  let crc = -1;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    crc ^= bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
    crc =
      CRC32C[768 + (crc & 255)]! ^
      CRC32C[512 + ((crc >>> 8) & 255)]! ^
      CRC32C[256 + ((crc >>> 16) & 255)]! ^
      CRC32C[crc >>> 24]!;
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ CRC32C[(crc ^ bytes[at]!) & 255]!;
  return ~crc;
}
