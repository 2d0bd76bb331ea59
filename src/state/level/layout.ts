/**
 * The keys and values of the local copy. It is a cache, so this may change in any release: raise `LAYOUT`.
 *
 *   space 0                              the stamp of the last write, in an envelope
 *   a table's space | key                time f64 | timeout f64 | value
 *   its index's space | deadline | key   nothing
 */
import * as z from 'zod';
import { keyDigest, withTimes } from '../../checkpoint/digest.js';
import { Op, type Row } from '../../checkpoint/rows.js';
import { copyBytes, Malformed } from '../../codec/bytes.js';
import { hashBytes } from '../../codec/hash.js';
import type { RowTable } from '../row-table.js';

export const LAYOUT = 2;
export const SPACE_BYTES = 4;
const DEADLINE_BYTES = 8;
const ROW_HEADER_BYTES = 16;

/** `sum` is of the digests of the space's rows, or of its keys if it is an index. */
const spaceSchema = z.object({ id: z.number(), sum: z.number() });
const tableSchema = z.object({
  rows: spaceSchema,
  index: spaceSchema,
  /** The default timeout that the index is built for. `undefined` while it is being built. */
  indexedFor: z.union([z.number(), z.literal(Number.POSITIVE_INFINITY)]).optional(),
});
export type TableStamp = z.infer<typeof tableSchema>;

/** What the copy holds, as of one write. */
export const stampSchema = z.object({
  storeId: z.string(),
  point: z.object({ from: z.number(), reaches: z.object({ version: z.number(), writerId: z.string() }) }).optional(),
  lastSpace: z.number(),
  tables: z.map(z.string(), tableSchema),
  /** Spaces that are no longer in use, and not yet empty. */
  garbage: z.array(z.number()),
});
export type Stamp = z.infer<typeof stampSchema>;

export const NOTHING = Buffer.alloc(0);
export const STAMP_KEY = inSpace(0);

export function inSpace(space: number, key: Buffer = NOTHING, gap = 0): Buffer {
  const bytes = Buffer.allocUnsafe(SPACE_BYTES + gap + key.length);
  bytes.writeUInt32BE(space);
  copyBytes(key, 0, key.length, bytes, SPACE_BYTES + gap);
  return bytes;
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
  bytes.writeDoubleLE(rows.time(slot), 0);
  bytes.writeDoubleLE(rows.timeout(slot), 8);
  copyBytes(rows.bufferOf(slot), rows.valueStart(slot), rows.valueLength(slot), bytes, ROW_HEADER_BYTES);
  return bytes;
}

export function decodeRow(buffer: Buffer): Row {
  if (buffer.length < ROW_HEADER_BYTES) throw new Malformed('a row is cut short');
  return {
    op: Op.put,
    buffer,
    valueStart: ROW_HEADER_BYTES,
    valueLength: buffer.length - ROW_HEADER_BYTES,
    time: buffer.readDoubleLE(0),
    timeout: buffer.readDoubleLE(8),
  };
}

/** The digest of a row under a key of the local copy. */
export function digestOf(stored: Buffer, { buffer, valueStart, valueLength, time, timeout }: Row): number {
  const key = keyDigest(stored, SPACE_BYTES, stored.length - SPACE_BYTES);
  return withTimes(hashBytes(key, buffer, valueStart, valueLength), time, timeout);
}
