import * as z from 'zod';
import { KIB, RECORD_BYTES_MAX } from '../../base/limits.js';
import { formatBytes } from '../../base/text.js';
import type { BadRecord } from '../../engine/bad-records.js';
import { MillpondError } from '../../errors.js';
import { CR, decodeLossy, type Encoding, LF, UTF8 } from './encodings.js';

/** Leaves room for what the log adds to a record. */
export const LINE_BYTES_MAX = RECORD_BYTES_MAX - 16;
/** How much of an overlong line is shown to `onBadRecord`. */
const SHOWN_BYTES = 1 * KIB;

/** A line that cannot be a record. `problem` completes "the line ...". */
export interface BadLine {
  /** Counted from 1. */
  readonly line: number;
  readonly problem: string;
  readonly kind: 'encoding' | 'length' | 'syntax';
  /** As much of it as could be read. */
  readonly text: string;
}

export function codeOf({ kind }: BadLine): 'BAD_RECORD' | 'LIMIT_EXCEEDED' {
  return kind === 'length' ? 'LIMIT_EXCEEDED' : 'BAD_RECORD';
}

/** A line that came over the network from `origin`, as `onBadRecord` is given it. */
export function badLineFrom(origin: string, bad: BadLine): Omit<BadRecord, 'step'> {
  const error = new MillpondError(codeOf(bad), `Line ${bad.line} from ${origin} ${bad.problem}. Mend the sender.`);
  return { error, record: bad.text, line: bad.line };
}

/** Where reading carries on, after lines that were read earlier. */
export const linePositionSchema = z.object({
  lines: z.number(),
  /** The last unit read, which tells whether a line end that comes next belongs to the line before. */
  lastByte: z.number().optional(),
  /** Set while the rest of an overlong line is being dropped. */
  isSkipping: z.boolean().optional(),
});
export type LinePosition = z.infer<typeof linePositionSchema>;

/** The length of the complete lines at the start of `bytes`. */
export function completeLength(bytes: Buffer, encoding: Encoding): number {
  const marks = encoding.marks(bytes);
  const end = marks.lastIndexOf(LF) + 1;
  return (end + marks.subarray(end).lastIndexOf(CR) + 1) * encoding.unitBytes;
}

/** The length of the first line with its line end, or 0 if it has none. */
export function firstLineLength(bytes: Buffer, encoding: Encoding): number {
  const marks = encoding.marks(bytes);
  const lf = marks.indexOf(LF);
  const cr = marks.subarray(0, lf < 0 ? marks.length : lf).indexOf(CR);
  return ((cr < 0 || cr + 1 === lf ? lf : cr) + 1) * encoding.unitBytes;
}

/** The length of `bytes`, which are complete lines, without the last `count` of them. */
export function lengthWithout(count: number, bytes: Buffer, encoding: Encoding): number {
  const marks = encoding.marks(bytes);
  let end = marks.length;
  for (let left = count; left > 0; left--) {
    end -= marks[end - 1] === LF && marks[end - 2] === CR ? 2 : 1;
    while (end > 0 && marks[end - 1] !== LF && marks[end - 1] !== CR) end--;
  }
  return end * encoding.unitBytes;
}

/** The one way from bytes to lines, which end in LF, CRLF or CR. It holds at most one line. */
export class LineReader {
  readonly #onBadLine: (bad: BadLine) => void;
  readonly #encoding: Encoding;
  /** The lines so far, bad ones included. */
  #lines: number;
  #lastByte: number | undefined;
  #isSkipping: boolean;
  #partial: Buffer[] = [];
  #partialBytes = 0;

  /** If `onBadLine` returns, the line is left out. */
  constructor(onBadLine: (bad: BadLine) => void, position: LinePosition = { lines: 0 }, encoding = UTF8) {
    this.#onBadLine = onBadLine;
    this.#encoding = encoding;
    this.#lines = position.lines;
    this.#lastByte = position.lastByte;
    this.#isSkipping = position.isSkipping ?? false;
  }

  get position(): LinePosition {
    return { lines: this.#lines, lastByte: this.#lastByte, isSkipping: this.#isSkipping };
  }

  /** The lines that `chunk` completes. Only the last chunk may end within a unit of the encoding. */
  push(chunk: Buffer): string[] {
    let bytes = this.#afterOldLineEnd(chunk);
    const first = firstLineLength(bytes, this.#encoding);
    if (!this.#isSkipping && this.#partialBytes + (first || bytes.length) > LINE_BYTES_MAX) {
      const problem = `is longer than the limit of ${formatBytes(RECORD_BYTES_MAX)}`;
      const text = decodeLossy(this.#encoding, Buffer.concat([...this.#partial.splice(0), bytes], SHOWN_BYTES));
      this.#partialBytes = 0;
      this.#isSkipping = true;
      this.#onBadLine({ line: ++this.#lines, problem, kind: 'length', text });
    }
    if (this.#isSkipping) {
      if (first === 0) return [];
      this.#isSkipping = false;
      bytes = bytes.subarray(first);
    }
    const end = completeLength(bytes, this.#encoding);
    // Only the line that was begun earlier is copied together.
    const joined = this.#partialBytes > 0 ? first : 0;
    let lines = joined === 0 ? [] : this.#split(this.#takePartial(bytes.subarray(0, joined)));
    if (end > joined) lines = lines.concat(this.#split(bytes.subarray(joined, end)));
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
    const { marks, unitBytes } = this.#encoding;
    let start = 0;
    const last = this.#lastByte;
    if (last !== undefined && last !== LF && this.#partialBytes === 0 && !this.#isSkipping) {
      const next = marks(chunk.subarray(0, 2 * unitBytes));
      if (last !== CR && next[0] === CR) start++;
      if (next[start] === LF) start++;
    }
    this.#lastByte = marks(chunk.subarray(-unitBytes))[0] ?? last;
    return chunk.subarray(start * unitBytes);
  }

  #takePartial(rest: Buffer = Buffer.alloc(0)): Buffer {
    if (this.#partialBytes === 0) return rest;
    this.#partialBytes = 0;
    return Buffer.concat([...this.#partial.splice(0), rest]);
  }

  #split(bytes: Buffer): string[] {
    const text = this.#encoding.decode(bytes);
    return text === undefined ? this.#splitAroundBadLines(bytes) : this.#splitText(text);
  }

  #splitText(whole: string): string[] {
    const text = this.#lines === 0 && whole.startsWith('\ufeff') ? whole.slice(1) : whole;
    const lines = text.split(text.includes('\r') ? /\r\n?|\n/ : '\n');
    if (lines.at(-1) === '') lines.pop();
    this.#lines += lines.length;
    return lines;
  }

  #splitAroundBadLines(bytes: Buffer): string[] {
    const encoding = this.#encoding;
    const marks = encoding.marks(bytes);
    const problem = `is not valid ${encoding.name.toUpperCase()}`;
    const lines: string[] = [];
    for (let start = 0; start < bytes.length; ) {
      const length = firstLineLength(marks.subarray(start / encoding.unitBytes), UTF8) * encoding.unitBytes;
      const line = bytes.subarray(start, length > 0 ? start + length : undefined);
      const text = encoding.decode(line);
      if (text !== undefined) lines.push(...this.#splitText(text));
      else {
        const [lossy = ''] = this.#splitText(decodeLossy(encoding, line));
        this.#onBadLine({ line: this.#lines, problem, kind: 'encoding', text: lossy });
      }
      start += line.length;
    }
    return lines;
  }
}
