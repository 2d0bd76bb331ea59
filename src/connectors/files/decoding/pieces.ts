/** Reads content in pieces that end between two records. */
import { crc32 } from 'node:zlib';
import { KIB, MIB } from '../../../base/limits.js';
import { CHUNK_BYTES } from '../../../engine/source.js';
import { type Encoding, encodingOf } from '../../text/encodings.js';
import { completeLength, firstLineLength, LINE_BYTES_MAX, type LinePosition } from '../../text/line-reader.js';
import type { Content } from '../content.js';
import { BadFile } from './bad-input.js';
import { findTable, type Table, type TableHints } from './csv-header.js';
import type { Row } from './csv-rows.js';
import { decodeRecords, type Layout, NumberedLines, type Sink } from './formats.js';

/** A table is told from this many lines, which the first read of this size mostly holds. */
const SAMPLE_LINES = 200;
const SAMPLE_BYTES = 16 * KIB;

/** Content that may still be growing. */
export interface Input {
  readonly content: Content;
  /** Whether a record that reaches the content's end, without an end of its own, is complete. */
  hasSettled(): boolean;
}

export interface Piece {
  readonly bytes: Buffer;
  readonly checksum: number;
  /** After the piece. */
  readonly position: LinePosition;
}

/** Pushes the records at `from`: about `wanted` bytes of them, and one at least. `undefined` if none is complete. */
export async function readPiece(
  { content, hasSettled }: Input,
  layout: Layout,
  from: { readonly offset: number; readonly position: LinePosition },
  wanted: number,
  sink: Sink,
): Promise<Piece | undefined> {
  const encoding = encodingOf(layout.encoding);
  content.release?.(from.offset);
  let bytes: Buffer = Buffer.alloc(0);
  // It goes round again only while a CSV row is open, so nothing has been pushed.
  for (;;) {
    const more = await readLines(content, from.offset + bytes.length, Math.max(wanted, bytes.length), encoding);
    bytes = bytes.length === 0 ? more.bytes : Buffer.concat([bytes, more.bytes]);
    if (bytes.length === 0 || (more.isLast && !hasSettled())) return undefined;
    const { length, position } = await decodeRecords(bytes, layout, from.position, more.isLast, sink);
    const used = bytes.subarray(0, length);
    if (length > 0) return { bytes: used, checksum: crc32(used), position };
  }
}

/** The table that the content holds, or `undefined` if it has no row yet. */
export async function readTable(input: Input, label: string, options: TableHints): Promise<Table | undefined> {
  const encoding = encodingOf(label);
  const reader = new NumberedLines({ lines: 0 }, label);
  const lines: Row[] = [];
  for (let offset = 0; offset <= LINE_BYTES_MAX; ) {
    const { bytes, isLast } = await readLines(input.content, offset, Math.max(SAMPLE_BYTES, offset), encoding);
    if (isLast && !input.hasSettled()) return findTable(lines, false, options);
    for (const rows of reader.read(bytes)) lines.push(...rows);
    offset += bytes.length;
    if (isLast) return findTable(lines, true, options);
    const enough = (options.headerLine ?? 0) + SAMPLE_LINES;
    if (lines.length < enough && offset < MIB) continue;
    const table = findTable(lines.slice(0, enough), false, options) ?? findTable(lines, false, options);
    if (table) return table;
  }
  throw new BadFile('has no header and row within the limit for a line. Check that it is CSV');
}

/**
 * The whole lines within `wanted` bytes of `from`, or else the one line that starts there, however long.
 * `isLast` says that they reach the content's end without a line end.
 */
async function readLines(
  content: Content,
  from: number,
  wanted: number,
  encoding: Encoding,
): Promise<{ bytes: Buffer; isLast: boolean }> {
  const parts = [await content.read(from, from + wanted + (wanted % encoding.unitBytes))];
  const complete = completeLength(parts[0]!, encoding);
  if (complete > 0) return { bytes: parts[0]!.subarray(0, complete), isLast: false };
  let offset = from + parts[0]!.length;
  // Past the limit there is no need to find the end: the line reader refuses it.
  for (let step = CHUNK_BYTES; offset - from <= LINE_BYTES_MAX; step = Math.min(2 * step, MIB)) {
    const more = await content.read(offset, offset + step);
    const length = firstLineLength(more, encoding);
    parts.push(length > 0 ? more.subarray(0, length) : more);
    if (length > 0 || more.length === 0) return { bytes: Buffer.concat(parts), isLast: length === 0 };
    offset += more.length;
  }
  return { bytes: Buffer.concat(parts), isLast: false };
}
