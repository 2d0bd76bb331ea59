import { isAscii, isUtf8 } from 'node:buffer';
import { RECORD_BYTES_MAX } from '../base/limits.js';
import { formatBytes } from '../base/text.js';

const LF = 0x0a;
const CR = 0x0d;
/** Leaves room for what the log adds to a record. */
export const LINE_BYTES_MAX = RECORD_BYTES_MAX - 16;

/** A line that cannot be a record. `problem` completes "the line ...". */
export interface BadLine {
  /** Counted from 1. */
  readonly line: number;
  readonly problem: string;
  readonly code: 'BAD_RECORD' | 'LIMIT_EXCEEDED';
}

/** Where reading carries on, after lines that were read earlier. */
export interface LinePosition {
  readonly lines: number;
  /** The last byte read, which tells whether a line end that comes next belongs to the line before. */
  readonly lastByte: number | undefined;
}

/** The length of the complete lines at the start of `bytes`. */
export function completeLength(bytes: Buffer): number {
  const end = bytes.lastIndexOf(LF) + 1;
  return end + bytes.subarray(end).lastIndexOf(CR) + 1;
}

/** The length of the first line with its line end, or 0 if it has none. */
export function firstLineLength(bytes: Buffer): number {
  const lf = bytes.indexOf(LF);
  const cr = bytes.subarray(0, lf < 0 ? bytes.length : lf).indexOf(CR);
  return (cr < 0 || cr + 1 === lf ? lf : cr) + 1;
}

/** The one way from bytes to lines: UTF-8, ended by LF, CRLF or CR. It holds at most one line. */
export class LineReader {
  /** The lines so far, bad ones included. */
  lines: number;
  readonly #onBadLine: (bad: BadLine) => void;
  #lastByte: number | undefined;
  #partial: Buffer[] = [];
  #partialBytes = 0;
  /** Set while the rest of an overlong line is being dropped. */
  #isSkipping = false;

  /** If `onBadLine` returns, the line is left out. */
  constructor(onBadLine: (bad: BadLine) => void, position: LinePosition = { lines: 0, lastByte: undefined }) {
    this.#onBadLine = onBadLine;
    this.lines = position.lines;
    this.#lastByte = position.lastByte;
  }

  /** The lines that `chunk` completes. */
  push(chunk: Buffer): string[] {
    let bytes = this.#afterOldLineEnd(chunk);
    const first = firstLineLength(bytes);
    if (!this.#isSkipping && this.#partialBytes + (first || bytes.length) > LINE_BYTES_MAX) {
      const problem = `is longer than the limit of ${formatBytes(RECORD_BYTES_MAX)}`;
      this.#takePartial();
      this.#isSkipping = true;
      this.#onBadLine({ line: ++this.lines, problem, code: 'LIMIT_EXCEEDED' });
    }
    if (this.#isSkipping) {
      if (first === 0) return [];
      this.#isSkipping = false;
      bytes = bytes.subarray(first);
    }
    const end = completeLength(bytes);
    const lines = end === 0 ? [] : this.#split(this.#takePartial(bytes.subarray(0, end)));
    if (end < bytes.length) {
      // A copy, since the caller may reuse its buffer.
      this.#partial.push(Buffer.from(bytes.subarray(end)));
      this.#partialBytes += bytes.length - end;
      // A sender of single bytes must not cost an object for each.
      if (this.#partial.length > 1024)
        this.#partial.push(Buffer.concat(this.#partial.splice(this.#partial.length >> 1)));
    }
    return lines;
  }

  /** The last line, if it has no line end. */
  end(): string[] {
    return this.#partialBytes === 0 ? [] : this.#split(this.#takePartial());
  }

  /** Drops the LF of a CRLF that was cut in two, or the late line end of a line that was taken without one. */
  #afterOldLineEnd(chunk: Buffer): Buffer {
    let start = 0;
    const last = this.#lastByte;
    if (last !== undefined && last !== LF && this.#partialBytes === 0 && !this.#isSkipping) {
      if (last !== CR && chunk[0] === CR) start++;
      if (chunk[start] === LF) start++;
    }
    this.#lastByte = chunk.at(-1) ?? last;
    return chunk.subarray(start);
  }

  #takePartial(rest: Buffer = Buffer.alloc(0)): Buffer {
    if (this.#partialBytes === 0) return rest;
    this.#partialBytes = 0;
    return Buffer.concat([...this.#partial.splice(0), rest]);
  }

  #split(bytes: Buffer): string[] {
    const ascii = isAscii(bytes);
    if (!ascii && !isUtf8(bytes)) return this.#splitAroundBadLines(bytes);
    let text = bytes.toString(ascii ? 'latin1' : 'utf8');
    if (this.lines === 0 && text.startsWith('\ufeff')) text = text.slice(1);
    const lines = text.split(bytes.includes(CR) ? /\r\n?|\n/ : '\n');
    if (lines.at(-1) === '') lines.pop();
    this.lines += lines.length;
    return lines;
  }

  #splitAroundBadLines(bytes: Buffer): string[] {
    const lines: string[] = [];
    for (let rest = bytes; rest.length > 0; ) {
      const line = rest.subarray(0, firstLineLength(rest) || rest.length);
      if (isUtf8(line)) lines.push(...this.#split(line));
      else this.#onBadLine({ line: ++this.lines, problem: 'is not valid UTF-8', code: 'BAD_RECORD' });
      rest = rest.subarray(line.length);
    }
    return lines;
  }
}
