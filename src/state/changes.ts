import { VALUE_BYTES_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { NONE, Op, RowWriter } from '../checkpoint/rows.js';
import { ByteWriter, equalBytes } from '../codec/bytes.js';
import { writeValue } from '../codec/encode.js';
import { Unstorable } from '../codec/unstorable.js';
import { type Drafts, EXISTS, LOADED } from './drafts.js';
import { KEY_BATCH_SIZE } from './key-batch.js';
import type { RowTable } from './row-table.js';

/** How a state's drafts differ from its committed rows. */
export interface StateChanges {
  /** With each piece, the slots of its rows. */
  readonly pieces: { readonly rows: Buffer; readonly slots: readonly number[] }[];
  /** By how much the state's keys and values grow. */
  bytes: number;
}

export function explainValue(error: unknown, state: string, key: unknown): unknown {
  if (!(error instanceof Unstorable)) return error;
  return error.explain(`The value of key ${preview(key)} in state ${preview(state)}`, 'value', 'INVALID_VALUE');
}

/** Encodes the drafts that differ from their rows. It changes nothing, so a refused value leaves all pending. */
export function encodeChanges(state: string, drafts: Drafts, rows: RowTable, pieceBytes: number): StateChanges {
  const changes: StateChanges = { pieces: [], bytes: 0 };
  if (drafts.count === 0) return changes;
  const out = new RowWriter();
  const value = new ByteWriter();
  let slots: number[] = [];
  for (let draft = 0; draft < drafts.count; draft++) {
    if (draft % KEY_BATCH_SIZE === 0) rows.warm(drafts.slots, draft, Math.min(drafts.count, draft + KEY_BATCH_SIZE));
    const slot = drafts.slots[draft]!;
    let op: Op | undefined;
    try {
      op = opFor(drafts, draft, rows, value);
    } catch (error) {
      throw explainValue(error, state, rows.key(slot));
    }
    if (op === undefined) continue;
    out.begin(op, rows.bufferOf(slot), rows.keyStart(slot), rows.keyLength(slot));
    if (op === Op.put) {
      out.value(value.buffer, 0, value.length);
      changes.bytes += rows.keyLength(slot) + value.length;
    }
    if (op !== Op.touch && rows.hasValue(slot)) changes.bytes -= rows.keyLength(slot) + rows.valueLength(slot);
    if (op === Op.delete) out.end(NONE, NONE);
    else out.end(drafts.times[draft]!, drafts.timeouts[draft]!);
    slots.push(slot);
    if (out.bytes < pieceBytes) continue;
    changes.pieces.push({ rows: out.take(), slots });
    slots = [];
  }
  if (slots.length > 0) changes.pieces.push({ rows: out.take(), slots });
  return changes;
}

/** What must be written for a draft, if anything. For a put, the encoded value is left in `value`. */
function opFor(drafts: Drafts, draft: number, rows: RowTable, value: ByteWriter): Op | undefined {
  const slot = drafts.slots[draft]!;
  const flags = drafts.flags[draft]!;
  if (!(flags & EXISTS)) return rows.hasValue(slot) ? Op.delete : undefined;
  if (flags & LOADED) {
    // Comparing bytes also finds an object that was changed in place.
    value.length = 0;
    writeValue(value, drafts.values[draft], VALUE_BYTES_MAX);
    if (value.length !== rows.valueLength(slot)) return Op.put;
    if (!equalBytes(value.buffer, 0, rows.bufferOf(slot), rows.valueStart(slot), value.length)) return Op.put;
  }
  const sameTimes =
    Object.is(drafts.times[draft], rows.time(slot)) && Object.is(drafts.timeouts[draft], rows.timeout(slot));
  return sameTimes ? undefined : Op.touch;
}
