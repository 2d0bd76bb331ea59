/** All rows of one user's key begin with the same bytes, its row prefix. */
import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { readValue } from '../../codec/decode.js';
import { writeValue } from '../../codec/encode.js';
import { decodeKey } from '../../codec/key.js';
import { Tag } from '../../codec/tags.js';
import type { Table } from '../table.js';

/** No tag and no text has this byte. */
const PAST = Buffer.of(0xff);
/** A whole key has no size, and an item of an array key has one. */
const AS_ITEM = new Map<number | undefined, number>([
  [Tag.stringKey, Tag.string],
  [Tag.arrayKey, Tag.array],
]);

/** From the bytes of the user's key. */
export function rowPrefixOf(key: Buffer): Buffer {
  const item = AS_ITEM.has(key[0]) ? encodeSized(key) : key;
  return Buffer.concat([Buffer.of(Tag.arrayKey), item]);
}

/** From the key of one of its rows. */
export function rowPrefixIn(row: Buffer): Buffer {
  const reader = new ByteReader(row, 1, row.length);
  readValue(reader);
  return row.subarray(0, reader.offset);
}

/** Those of up to `count` users' keys that start with `prefix`, from the first behind `after`. */
export async function rowPrefixes(
  table: Table,
  prefix: Buffer,
  after: Buffer | undefined,
  count: number,
): Promise<Buffer[]> {
  const found: Buffer[] = [];
  let from = after ? Buffer.concat([after, PAST]) : Buffer.of(Tag.arrayKey);
  while (found.length < count) {
    const [row] = await table.keysFrom(from, 1);
    if (row?.[0] !== Tag.arrayKey) break;
    const own = rowPrefixIn(row);
    const head = headOf(own, prefix);
    const wanted = Buffer.concat([head, head.length > 1 ? prefix.subarray(1) : firstBytesOf(prefix)]);
    const order = own.subarray(0, wanted.length).compare(wanted);
    if (order === 0) found.push(own);
    else if (order > 0 && head.length === 1) break;
    // A key that is shorter than the prefix has rows on either side of it.
    const isBefore = order < 0 && row.compare(wanted) < 0;
    from = isBefore ? wanted : Buffer.concat([order > 0 ? head : own, PAST]);
  }
  return found;
}

function encodeSized(key: Buffer): Buffer {
  const out = new ByteWriter();
  writeValue(out, decodeKey(key, 0, key.length), Number.POSITIVE_INFINITY);
  return out.view();
}

/** Strings and arrays sort by their size first, so a prefix is sought once for each size. */
function headOf(own: Buffer, prefix: Buffer): Buffer {
  if (own[1] !== AS_ITEM.get(prefix[0])) return own.subarray(0, 1);
  const reader = new ByteReader(own, 2, own.length);
  reader.varint();
  return own.subarray(0, reader.offset);
}

function firstBytesOf(prefix: Buffer): Buffer {
  return AS_ITEM.has(prefix[0]) ? Buffer.of(AS_ITEM.get(prefix[0])!) : prefix;
}
