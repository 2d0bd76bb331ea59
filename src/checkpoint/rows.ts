/**
 * A row is one key's change, or its whole entry in a snapshot.
 *
 *   flags u8 | key (sized) | value (sized, in a put) | time f64 (if new) | timeout f64 (if any)
 */
import { ByteReader, ByteWriter, Malformed } from '../codec/bytes.js';
import { readSizedText } from '../codec/decode.js';
import { writeSizedText } from '../codec/text.js';

/** `touch` changes the time and timeout of a key and leaves its value. */
export const Op = { put: 0, delete: 1, touch: 2 } as const;
export type Op = (typeof Op)[keyof typeof Op];

const OP_MASK = 3;
/** Most rows have the time of the row before. */
const NEW_TIME = 4;
const HAS_TIMEOUT = 8;

/** The time or timeout of a key that has none. */
export const NONE = Number.NaN;

/** Rows of one state. Each piece can be read by itself. */
export interface Piece {
  readonly state: string;
  readonly rows: Buffer;
}

/** A piece without rows drops all the rows of its state. */
export function dropPiece(state: string): Piece {
  return { state, rows: Buffer.alloc(0) };
}

export function isDrop(piece: Piece): boolean {
  return piece.rows.length === 0;
}

/** One row, with its value at some place in a buffer. */
export interface Row {
  readonly op: Op;
  readonly buffer: Buffer;
  readonly valueStart: number;
  readonly valueLength: number;
  readonly time: number;
  readonly timeout: number;
}

/** Writes a row as `begin`, then `value` for a put, then `end`. */
export class RowWriter {
  readonly #out = new ByteWriter(4096);
  #flagsAt = 0;
  #time = NONE;

  get bytes(): number {
    return this.#out.length;
  }

  begin(op: Op, key: Uint8Array, start: number, length: number): void {
    this.#flagsAt = this.#out.length;
    this.#out.byte(op);
    this.#out.sized(key, start, length);
  }

  value(value: Uint8Array, start: number, length: number): void {
    this.#out.sized(value, start, length);
  }

  end(time: number, timeout: number): void {
    if (!Object.is(time, this.#time)) {
      this.#out.float(time);
      this.#out.buffer[this.#flagsAt]! |= NEW_TIME;
      this.#time = time;
    }
    if (!Number.isNaN(timeout)) {
      this.#out.float(timeout);
      this.#out.buffer[this.#flagsAt]! |= HAS_TIMEOUT;
    }
  }

  /** A whole row that has been read elsewhere. */
  add(key: Uint8Array, row: Row): void {
    this.begin(row.op, key, 0, key.length);
    if (row.op === Op.put) this.value(row.buffer, row.valueStart, row.valueLength);
    this.end(row.time, row.timeout);
  }

  /** The rows so far, in memory of their own. The writer starts afresh. */
  take(): Buffer {
    const rows = Buffer.from(this.#out.view());
    this.#out.length = 0;
    this.#time = NONE;
    return rows;
  }
}

/** A cursor over rows. Its fields describe the row that `next` stepped to, and point into `buffer`. */
export class RowReader implements Row {
  readonly buffer: Buffer;
  op: Op = Op.put;
  keyStart = 0;
  keyLength = 0;
  valueStart = 0;
  valueLength = 0;
  time = NONE;
  timeout = NONE;
  readonly #reader: ByteReader;

  constructor(rows: Buffer) {
    this.buffer = rows;
    this.#reader = new ByteReader(rows);
  }

  next(): boolean {
    return this.#nextShortPut() || this.#nextAny();
  }

  /** The commonest row, without a call: a put whose two sizes take a byte each, with no time and no timeout. */
  #nextShortPut(): boolean {
    const { buffer } = this;
    const reader = this.#reader;
    const { offset, end } = reader;
    if (offset + 2 >= end || buffer[offset] !== Op.put) return false;
    const keyLength = buffer[offset + 1]!;
    const valueStart = offset + keyLength + 3;
    if (valueStart > end) return false;
    const valueLength = buffer[valueStart - 1]!;
    if ((keyLength | valueLength) > 127 || valueStart + valueLength > end) return false;
    this.op = Op.put;
    this.keyStart = offset + 2;
    this.keyLength = keyLength;
    this.valueStart = valueStart;
    this.valueLength = valueLength;
    this.timeout = NONE;
    reader.offset = valueStart + valueLength;
    return true;
  }

  #nextAny(): boolean {
    const reader = this.#reader;
    if (reader.remaining === 0) return false;
    const flags = reader.byte();
    if (flags >= 2 * HAS_TIMEOUT || (flags & OP_MASK) > Op.touch) throw new Malformed('a row in it has unknown flags');
    this.op = (flags & OP_MASK) as Op;
    this.keyLength = reader.varint();
    this.keyStart = reader.skip(this.keyLength);
    this.valueLength = this.op === Op.put ? reader.varint() : 0;
    this.valueStart = reader.skip(this.valueLength);
    if (flags & NEW_TIME) this.time = reader.float();
    this.timeout = flags & HAS_TIMEOUT ? reader.float() : NONE;
    return true;
  }
}

export function encodePieces(pieces: readonly Piece[]): Uint8Array[] {
  return pieces.flatMap(({ state, rows }) => {
    const head = new ByteWriter();
    writeSizedText(head, state);
    head.varint(rows.length);
    return [head.view(), rows];
  });
}

export function decodePieces(bytes: Buffer): Piece[] {
  const pieces: Piece[] = [];
  for (const reader = new ByteReader(bytes); reader.remaining > 0; ) {
    pieces.push({ state: readSizedText(reader), rows: reader.sized() });
    // Walked here, where a row that does not parse can still be blamed on its object.
    for (const row = new RowReader(pieces.at(-1)!.rows); row.next(); );
  }
  return pieces;
}

export function bytesOfPieces(pieces: readonly Piece[]): number {
  return pieces.reduce((sum, piece) => sum + piece.rows.length, 0);
}
