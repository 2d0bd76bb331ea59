/**
 * LevelDB reads its tables without their checksums, and aborts the whole process on a key that damage has made too
 * short or put out of order. These checks find such damage first.
 *
 *   table: (block | type u8 | masked crc32c u32)* | footer: places of the filters' list and of the index | magic
 *   block: (shared, unshared and value lengths | key's unshared bytes | value)* | restart offsets u32* | their count u32
 */
import { ByteReader, Malformed } from '../../codec/bytes.js';
import { maskedChecksum } from './checksum.js';

export const TABLE_FILE = /^\d+\.(ldb|sst)$/;
const FOOTER_BYTES = 48;
const TRAILER_BYTES = 5;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** After each key: its kind, then its sequence number. */
const KEY_TAG_BYTES = 8;

interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
}

/** For a store: damage within a value is left to that value's own checksum, so that it costs one object and no more. */
export function isSoundTable(table: Buffer): boolean {
  return passes(table, (footer) => {
    // The block that names the filters.
    blockAt(table, footer);
    const index = entriesOf(blockAt(table, footer));
    const keys = index.flatMap(({ value }) => entriesOf(blockAt(table, new ByteReader(value))));
    return isAscending(index) && isAscending(keys);
  });
}

/** For a local copy, which any damage rebuilds. */
export function passesChecksums(table: Buffer): boolean {
  return passes(table, (footer) => {
    // Each of the two blocks that the footer names lists further blocks as its values.
    for (const list of [checkedBlockAt(table, footer), checkedBlockAt(table, footer)]) {
      for (const { value } of entriesOf(list)) checkedBlockAt(table, new ByteReader(value));
    }
    return true;
  });
}

function passes(table: Buffer, check: (footer: ByteReader) => boolean): boolean {
  if (!table.subarray(-MAGIC.length).equals(MAGIC)) return false;
  try {
    return check(new ByteReader(table.subarray(-FOOTER_BYTES)));
  } catch (error) {
    if (error instanceof Malformed) return false;
    throw error;
  }
}

function checkedBlockAt(table: Buffer, reader: ByteReader): Buffer {
  const block = blockAt(table, reader);
  if (!block) throw new Malformed('compressed block');
  const start = block.byteOffset - table.byteOffset;
  const typed = start + block.length + 1;
  if (maskedChecksum(table, start, typed) !== table.readUInt32LE(typed)) throw new Malformed('bad checksum');
  return block;
}

/** The block at the place that `reader` reads next, or `undefined` if it is compressed, as ours never are. */
function blockAt(table: Buffer, reader: ByteReader): Buffer | undefined {
  const start = reader.varint();
  const end = start + reader.varint();
  if (end < start + 4 || end + TRAILER_BYTES > table.length || table[end]! > 1) throw new Malformed('bad block');
  return table[end] === 0 ? table.subarray(start, end) : undefined;
}

function entriesOf(block: Buffer | undefined): Entry[] {
  if (!block) return [];
  const restartsAt = block.length - 4 - 4 * block.readUInt32LE(block.length - 4);
  if (restartsAt < 0) throw new Malformed('too many restarts');
  const reader = new ByteReader(block, 0, restartsAt);
  const take = (length: number): Buffer => block.subarray(reader.skip(length), reader.offset);
  const entries: Entry[] = [];
  const wholeKeyOffsets = new Set<number>();
  for (let key = Buffer.alloc(0); reader.remaining > 0; ) {
    const offset = reader.offset;
    const [shared, unshared, valueBytes] = [reader.varint(), reader.varint(), reader.varint()];
    if (shared > key.length || shared + unshared < KEY_TAG_BYTES) throw new Malformed('bad key length');
    if (shared === 0) wholeKeyOffsets.add(offset);
    key = Buffer.concat([key.subarray(0, shared), take(unshared)]);
    entries.push({ key, value: take(valueBytes) });
  }
  for (let at = restartsAt; at < block.length - 4; at += 4) {
    if (!wholeKeyOffsets.has(block.readUInt32LE(at))) throw new Malformed('bad restart');
  }
  return entries;
}

/** By key, and newest first within a key. */
function isAscending(entries: Entry[]): boolean {
  const tagOf = (key: Buffer): bigint => key.readBigUInt64LE(key.length - KEY_TAG_BYTES);
  return entries.every(({ key }, rank) => {
    const before = entries[rank - 1]?.key;
    if (!before) return true;
    const order = Buffer.compare(before.subarray(0, -KEY_TAG_BYTES), key.subarray(0, -KEY_TAG_BYTES));
    return order < 0 || (order === 0 && tagOf(before) > tagOf(key));
  });
}
