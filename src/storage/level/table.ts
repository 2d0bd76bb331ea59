/**
 * LevelDB trusts the structure of its tables, and aborts the whole process on a key that damage has made too short or
 * put out of order. This finds such damage first. Damage within a value is left to that value's own checksum, so that
 * it costs one object and not the store.
 *
 *   table: blocks | ... | index block, with the place of each | footer
 *   block: (shared, unshared and value lengths | key's unshared bytes | value)* | restart offsets u32* | their count u32
 */
import { ByteReader, Malformed } from '../../codec/bytes.js';

const FOOTER_BYTES = 48;
const MAGIC = Buffer.from('57fb808b247547db', 'hex');
/** After each key: its kind, then its sequence number. */
const KEY_TAG_BYTES = 8;

interface Entry {
  readonly key: Buffer;
  readonly value: Buffer;
}

export function isSoundTable(table: Buffer): boolean {
  if (!table.subarray(-MAGIC.length).equals(MAGIC)) return false;
  try {
    const footer = new ByteReader(table.subarray(-FOOTER_BYTES));
    // The block that names the filters.
    blockAt(table, footer);
    const index = entriesOf(blockAt(table, footer));
    const keys = index.flatMap(({ value }) => entriesOf(blockAt(table, new ByteReader(value))));
    return isAscending(index) && isAscending(keys);
  } catch (error) {
    if (error instanceof Malformed) return false;
    throw error;
  }
}

/** The block at the place that `reader` reads next, or `undefined` if it is compressed, as ours never are. */
function blockAt(table: Buffer, reader: ByteReader): Buffer | undefined {
  const start = reader.varint();
  const end = start + reader.varint();
  if (end < start + 4 || end >= table.length || table[end]! > 1) throw new Malformed('bad block');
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
