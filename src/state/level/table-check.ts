/**
 * LevelDB reads its tables without their checksums, and aborts the process on some kinds of damage. This checks them
 * before it gets the chance.
 *
 *   table: (block | type u8 | masked crc32c u32)* | places of the filters' list and of the index | magic
 */
import { ByteReader, Malformed } from '../../codec/bytes.js';
import { maskedChecksum } from '../../storage/level/checksum.js';

const FOOTER_BYTES = 48;
const TRAILER_BYTES = 5;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');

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
  if (maskedChecksum(table, start, end + 1) !== table.readUInt32LE(end + 1)) throw new Malformed('bad block');
  return table.subarray(start, end);
}
