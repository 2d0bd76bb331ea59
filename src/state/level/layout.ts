/**
 * The keys and values of the local copy. It is a cache, so this may change in any release: raise `LAYOUT`.
 *
 *   space 0 | "anchor"                   there from the first write
 *   space 0 | "link" | n                 the stamp of write n, which also deletes link n - 1
 *   a table's space | key                crc32 u32 | time f64 | timeout f64 | value
 *   its index's space | deadline | key   nothing
 */
import { crc32 } from 'node:zlib';
import * as z from 'zod';
import { sortable } from '../../base/text.js';
import { Op, type Row } from '../../checkpoint/rows.js';
import { copyBytes, Malformed } from '../../codec/bytes.js';
import type { RowTable } from '../row-table.js';

const LAYOUT = 1;
export const SPACE_BYTES = 4;
const DEADLINE_BYTES = 8;
const ROW_HEADER_BYTES = 20;

const tableSchema = z.object({
  rows: z.number(),
  index: z.number(),
  /** The default timeout that the index is built for. `undefined` while it is being built. */
  indexedFor: z.union([z.number(), z.literal(Number.POSITIVE_INFINITY)]).optional(),
});
export type TableSpaces = z.infer<typeof tableSchema>;

/** What the copy holds, as of one write. */
export const stampSchema = z.object({
  layout: z.literal(LAYOUT),
  storeId: z.string(),
  point: z.object({ from: z.number(), reaches: z.object({ version: z.number(), writerId: z.string() }) }).optional(),
  lastSpace: z.number(),
  tables: z.map(z.string(), tableSchema),
  /** Spaces that are no longer in use, and not yet empty. */
  garbage: z.array(z.number()),
});
export type Stamp = z.infer<typeof stampSchema>;

export function emptyStamp(storeId: string): Stamp {
  return { layout: LAYOUT, storeId, lastSpace: 0, tables: new Map(), garbage: [] };
}

export const NOTHING = Buffer.alloc(0);
export const ANCHOR = inSpace(0, Buffer.from('anchor'));

export function linkKey(write: number): Buffer {
  return inSpace(0, Buffer.from(`link${sortable(write)}`));
}

export function writeOfLink(key: Buffer): number {
  return Number(key.toString('latin1', SPACE_BYTES + 'link'.length));
}

export function inSpace(space: number, key: Buffer = NOTHING, gap = 0): Buffer {
  const bytes = Buffer.allocUnsafe(SPACE_BYTES + gap + key.length);
  bytes.writeUInt32BE(space);
  copyBytes(key, 0, key.length, bytes, SPACE_BYTES + gap);
  return bytes;
}

/** The first key after all that start with `prefix`, whose space keeps it from being all ones. */
export function afterPrefix(prefix: Buffer): Buffer {
  const end = Buffer.from(prefix.subarray(0, prefix.findLastIndex((byte) => byte < 255) + 1));
  end[end.length - 1]!++;
  return end;
}

/** Flipping the sign bit, and all others of a negative number, makes floats sort as bytes. */
export function indexKey(space: number, deadline: number, key: Buffer = NOTHING): Buffer {
  const bytes = inSpace(space, key, DEADLINE_BYTES);
  bytes.writeDoubleBE(deadline + 0, SPACE_BYTES);
  flip(bytes.subarray(SPACE_BYTES, SPACE_BYTES + DEADLINE_BYTES), deadline < 0);
  return bytes;
}

export function parseIndexKey(bytes: Buffer): { deadline: number; key: Buffer } {
  const float = Buffer.from(bytes.subarray(SPACE_BYTES, SPACE_BYTES + DEADLINE_BYTES));
  flip(float, float[0]! < 0x80);
  return { deadline: float.readDoubleBE(), key: bytes.subarray(SPACE_BYTES + DEADLINE_BYTES) };
}

function flip(float: Buffer, isNegative: boolean): void {
  if (isNegative) for (let at = 0; at < float.length; at++) float[at]! ^= 0xff;
  else float[0]! ^= 0x80;
}

export function encodeRow(rows: RowTable, slot: number): Buffer {
  const bytes = Buffer.allocUnsafe(ROW_HEADER_BYTES + rows.valueLength(slot));
  bytes.writeDoubleLE(rows.time(slot), 4);
  bytes.writeDoubleLE(rows.timeout(slot), 12);
  copyBytes(rows.bufferOf(slot), rows.valueStart(slot), rows.valueLength(slot), bytes, ROW_HEADER_BYTES);
  bytes.writeUInt32LE(crc32(bytes.subarray(4)));
  return bytes;
}

/** The checksum keeps what rots while the job runs from reaching the checkpoint. */
export function decodeRow(buffer: Buffer): Row {
  if (buffer.length < ROW_HEADER_BYTES || buffer.readUInt32LE() !== crc32(buffer.subarray(4))) {
    throw new Malformed('a row fails its checksum');
  }
  const [time, timeout] = [buffer.readDoubleLE(4), buffer.readDoubleLE(12)];
  return {
    op: Op.put,
    buffer,
    valueStart: ROW_HEADER_BYTES,
    valueLength: buffer.length - ROW_HEADER_BYTES,
    time,
    timeout,
  };
}
