import { VALUE_BYTES_MAX } from '../base/limits.js';
import { NONE, Op, RowWriter } from '../checkpoint/rows.js';
import { ByteWriter, equalBytes } from '../codec/bytes.js';
import { FIXED } from './deadlines.js';
import { ASSIGNED, type Drafts, EXISTS, LOADED } from './drafts.js';
import type { Format } from './format.js';
import { KEY_BATCH_SIZE } from './key-batch.js';
import type { RowTable } from './row-table.js';

/** How a state's drafts differ from its committed rows. */
export interface StateChanges {
  /** With each piece, the slots of its rows. */
  readonly pieces: { readonly rows: Buffer; readonly slots: readonly number[] }[];
  /** By how much the number of keys grows, and the size of the keys and values. */
  keys: number;
  bytes: number;
  /** The largest value, if it is on its way to the limit. */
  large?: { readonly key: unknown; readonly bytes: number };
}

export const LARGE_VALUE_BYTES = VALUE_BYTES_MAX / 4;

export interface Encoding {
  readonly format: Format;
  readonly pieceBytes: number;
  /** If set, the time of a key whose value was changed in place. */
  readonly changeTime: number | undefined;
}

/** Encodes those of the drafts in `order` that differ from their rows. It changes nothing, so a refused value leaves all pending. */
export function encodeChanges(
  drafts: Drafts,
  order: Int32Array,
  rows: RowTable,
  { format, pieceBytes, changeTime }: Encoding,
): StateChanges {
  const changes: StateChanges = { pieces: [], keys: 0, bytes: 0 };
  if (order.length === 0) return changes;
  const out = new RowWriter();
  const value = new ByteWriter();
  let slots: number[] = [];
  const ordered = new Int32Array(order.length);
  for (let rank = 0; rank < order.length; rank++) ordered[rank] = drafts.slots[order[rank]!]!;
  for (let rank = 0; rank < order.length; rank++) {
    if (rank % KEY_BATCH_SIZE === 0) {
      const until = Math.min(order.length, rank + KEY_BATCH_SIZE);
      rows.warm(ordered, rank, until);
      drafts.warm(order, rank, until);
    }
    const draft = order[rank]!;
    const slot = ordered[rank]!;
    let op: Op | undefined;
    try {
      op = opFor(drafts, draft, slot, rows, format, value);
    } catch (error) {
      throw format.explain(error, rows.key(slot));
    }
    if (op === undefined) continue;
    out.begin(op, rows.bufferOf(slot), rows.keyStart(slot), rows.keyLength(slot));
    if (op === Op.put) {
      out.value(value.buffer, 0, value.length);
      if (value.length >= (changes.large?.bytes ?? LARGE_VALUE_BYTES))
        changes.large = { key: rows.key(slot), bytes: value.length };
      changes.keys++;
      changes.bytes += rows.keyLength(slot) + value.length;
    }
    if (op !== Op.touch && rows.hasValue(slot)) {
      changes.keys--;
      changes.bytes -= rows.keyLength(slot) + rows.valueLength(slot);
    }
    if (op === Op.delete) out.end(NONE, NONE);
    else {
      const isInPlace = op === Op.put && changeTime !== undefined && !(drafts.flags[draft]! & ASSIGNED);
      out.end(
        isInPlace && drafts.timeouts[draft] !== FIXED ? changeTime : drafts.times[draft]!,
        drafts.timeouts[draft]!,
      );
    }
    slots.push(slot);
    if (out.bytes < pieceBytes) continue;
    changes.pieces.push({ rows: out.take(), slots });
    slots = [];
  }
  if (slots.length > 0) changes.pieces.push({ rows: out.take(), slots });
  return changes;
}

/** What must be written for a draft, if anything. For a put, the encoded value is left in `value`. */
export function opFor(
  drafts: Drafts,
  draft: number,
  slot: number,
  rows: RowTable,
  format: Format,
  value: ByteWriter,
): Op | undefined {
  const flags = drafts.flags[draft]!;
  if (!(flags & EXISTS)) return rows.hasValue(slot) ? Op.delete : undefined;
  if (flags & LOADED) {
    // Comparing bytes also finds an object that was changed in place.
    value.length = 0;
    format.write(value, drafts.values[draft]);
    const isSame =
      value.length === rows.valueLength(slot) &&
      equalBytes(value.buffer, 0, rows.bufferOf(slot), rows.valueStart(slot), value.length);
    if (!isSame) {
      format.check(drafts.values[draft]);
      return Op.put;
    }
  }
  const sameTimes =
    Object.is(drafts.times[draft], rows.time(slot)) && Object.is(drafts.timeouts[draft], rows.timeout(slot));
  return sameTimes ? undefined : Op.touch;
}
