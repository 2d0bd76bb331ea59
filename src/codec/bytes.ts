import { damaged, MillpondError } from '../errors.js';

/** Below this many bytes a loop beats a call into native code. */
const SHORT_BYTES = 48;

/** Stored bytes that do not parse. Whoever knows the object's name reports `problem` under that name. */
export class Malformed extends MillpondError {
  readonly problem: string;

  constructor(problem: string) {
    super('DAMAGED', damaged('A stored value', problem).message);
    this.problem = problem;
  }
}

export function copyBytes(from: Uint8Array, start: number, length: number, to: Uint8Array, at: number): void {
  if (length > SHORT_BYTES) to.set(from.subarray(start, start + length), at);
  else for (let i = 0; i < length; i++) to[at + i] = from[start + i]!;
}

export function equalBytes(a: Buffer, aStart: number, b: Buffer, bStart: number, length: number): boolean {
  if (length > SHORT_BYTES) return a.compare(b, bStart, bStart + length, aStart, aStart + length) === 0;
  for (let i = 0; i < length; i++) if (a[aStart + i] !== b[bStart + i]) return false;
  return true;
}

/** The same memory as a Buffer. */
export function asBuffer(bytes: Uint8Array): Buffer {
  return Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
}

const float = new Float64Array(1);
const floatBytes = new Uint8Array(float.buffer);

/** A buffer that grows. Setting `length` back drops what was written since. */
export class ByteWriter {
  buffer: Buffer;
  length = 0;

  constructor(capacity = 256) {
    this.buffer = Buffer.allocUnsafe(capacity);
  }

  /** Makes room for `extra` more bytes, which may replace `buffer`. */
  reserve(extra: number): Buffer {
    if (this.length + extra > this.buffer.length) {
      const grown = Buffer.allocUnsafe(Math.max(this.length + extra, this.buffer.length * 2));
      this.buffer.copy(grown, 0, 0, this.length);
      this.buffer = grown;
    }
    return this.buffer;
  }

  byte(value: number): void {
    this.reserve(1)[this.length++] = value;
  }

  /** A safe integer, 0 or more, in groups of seven bits. */
  varint(value: number): void {
    const buffer = this.reserve(8);
    let rest = value;
    for (; rest > 0x7fffffff; rest = Math.floor(rest / 128)) buffer[this.length++] = (rest % 128) | 128;
    for (; rest > 127; rest >>>= 7) buffer[this.length++] = (rest & 127) | 128;
    buffer[this.length++] = rest;
  }

  float(value: number): void {
    float[0] = value;
    this.bytes(floatBytes);
  }

  bytes(from: Uint8Array, start = 0, length = from.length): void {
    copyBytes(from, start, length, this.reserve(length), this.length);
    this.length += length;
  }

  /** The bytes behind their length. */
  sized(from: Uint8Array, start = 0, length = from.length): void {
    this.varint(length);
    this.bytes(from, start, length);
  }

  /** What has been written. It shares the writer's memory. */
  view(): Buffer {
    return this.buffer.subarray(0, this.length);
  }
}

/** Reads what a `ByteWriter` wrote, and throws `Malformed` rather than pass `end`. */
export class ByteReader {
  buffer: Buffer;
  offset: number;
  end: number;

  constructor(buffer: Buffer, offset = 0, end = buffer.length) {
    this.buffer = buffer;
    this.offset = offset;
    this.end = end;
  }

  get remaining(): number {
    return this.end - this.offset;
  }

  /** Steps over `length` bytes, and returns where they start. */
  skip(length: number): number {
    if (length > this.remaining) throw new Malformed('it ends early');
    this.offset += length;
    return this.offset - length;
  }

  byte(): number {
    return this.buffer[this.skip(1)]!;
  }

  varint(): number {
    let byte = this.byte();
    let value = byte & 127;
    for (let scale = 128; byte > 127; scale *= 128) {
      byte = this.byte();
      value += (byte & 127) * scale;
      if (scale > 2 ** 49 || value > Number.MAX_SAFE_INTEGER) throw new Malformed('a number in it is too large');
    }
    return value;
  }

  float(): number {
    copyBytes(this.buffer, this.skip(8), 8, floatBytes, 0);
    return float[0]!;
  }

  /** The bytes behind a length. They share the reader's memory. */
  sized(): Buffer {
    const start = this.skip(this.varint());
    return this.buffer.subarray(start, this.offset);
  }
}
