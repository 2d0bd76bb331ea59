/** Reads a table's rows beneath any drafts, and so between any two steps of a batch. Values are as stored. */
import { preview } from '../base/text.js';
import { decodeValue } from '../codec/decode.js';
import { decodeKey, encodeKey } from '../codec/key.js';
import { Unstorable } from '../codec/unstorable.js';
import { hasExpired, NEVER } from './deadlines.js';
import { KeyBatch } from './key-batch.js';
import type { Table } from './table.js';

export interface StoredEntry {
  readonly key: unknown;
  readonly value: unknown;
  /** Of the key and the value, encoded. */
  readonly bytes: number;
}

/** Tells the rows that have expired, by their times, though no commit has removed them yet. */
export type Hides = (time: number, timeout: number) => boolean;

export function hidesExpired(now: number, ttl = NEVER): Hides {
  return (time, timeout) => hasExpired(time, timeout, ttl, now);
}

const oneKey = new KeyBatch();

/** A user's key or prefix as bytes, or an error that says why it is none. */
export function keyBytes(key: unknown, role: 'key' | 'prefix' = 'key'): Buffer {
  try {
    return encodeKey(key);
  } catch (error) {
    throw error instanceof Unstorable
      ? error.explain(`The ${role} ${preview(key)}`, role, 'INVALID_KEY', 'used')
      : error;
  }
}

export function storedEntry(table: Table, key: Buffer, hides: Hides): StoredEntry | undefined {
  const { rows } = table;
  oneKey.clear();
  oneKey.addEncoded(key, 0, key.length);
  table.locate(oneKey);
  const slot = oneKey.slots[0]!;
  try {
    if (!rows.hasValue(slot) || hides(rows.time(slot), rows.timeout(slot))) return undefined;
    const [start, length] = [rows.valueStart(slot), rows.valueLength(slot)];
    const value = decodeValue(rows.bufferOf(slot), start, start + length);
    return { key: decodeKey(key, 0, key.length), value, bytes: key.length + length };
  } finally {
    if (rows.draft(slot) < 0) table.release(slot);
  }
}
