/** Reads content in pieces that end between two records. */
import { crc32 } from 'node:zlib';
import { KIB, MIB } from '../../../base/limits.js';
import { formatBytes } from '../../../base/text.js';
import { CHUNK_BYTES } from '../../../engine/source.js';
import { type Encoding, encodingOf } from '../../text/encodings.js';
import { completeLength, firstLineLength, LINE_BYTES_MAX, type LinePosition } from '../../text/line-reader.js';
import type { Content } from '../content.js';
import { BadFile } from './bad-input.js';
import { type Finding, findTable, type TableHints } from './csv-header.js';
import type { Row } from './csv-rows.js';
import type { Table } from './csv-table.js';
import { isComment } from './csv-titles.js';
import { decodeRecords, type Layout, NumberedLines, type Sink } from './formats.js';

/** A table is told from this many lines, which the first read of this size mostly holds. */
const SAMPLE_LINES = 200;
const SAMPLE_BYTES = 16 * KIB;
const LINES_KEPT_MAX = 20_000;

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

/** The table that the content holds from `start` on, or `undefined` if it has no row yet. */
export async function readTable(
  input: Input,
  label: string,
  options: TableHints,
  { warn }: Pick<Sink, 'warn'>,
  start = 0,
): Promise<Table | undefined> {
  const { table, doubt } = await sampleTable(input, label, options, start);
  if (doubt) warn('header', undefined, doubt);
  return table;
}

async function sampleTable(input: Input, label: string, options: TableHints, start: number): Promise<Finding> {
  const encoding = encodingOf(label);
  const reader = new NumberedLines({ lines: 0 }, label);
  const lines: Row[] = [];
  let comments = 0;
  const keep = (line: Row): void => {
    const isEmpty = (row: Row): boolean => /^[\s,;|]*$/.test(row.text);
    // Of many empty lines in a row, one tells as much.
    if (isEmpty(line) && (lines.length === 0 || isEmpty(lines.at(-1)!))) return;
    if (line.line > 1 && line.line < (options.headerLine ?? 0)) return;
    if (comments === lines.length && (isComment(line) || isEmpty(line))) comments++;
    if (lines.length < LINES_KEPT_MAX) lines.push(line);
  };
  for (let offset = 0; offset <= LINE_BYTES_MAX; ) {
    const wanted = Math.min(MIB, Math.max(SAMPLE_BYTES, offset));
    const { bytes, isLast } = await readLines(input.content, start + offset, wanted, encoding);
    if (isLast && !input.hasSettled()) return findTable(lines, false, options);
    for (const rows of reader.read(bytes)) rows.forEach(keep);
    offset += bytes.length;
    if (isLast && lines.length < LINES_KEPT_MAX) return findTable(lines, true, options);
    const enough = comments + (options.skipRows ?? 0) + SAMPLE_LINES;
    const isFull = lines.length === LINES_KEPT_MAX;
    if (lines.length < enough && offset < MIB && !isFull) continue;
    const few = findTable(lines.slice(0, enough), false, options);
    // A quote that is still open after so many lines is no help in finding the table.
    const found = few.table ? few : findTable(lines, isFull, options);
    if (found.table) return found;
    if (isFull) break;
  }
  throw new BadFile(
    `has no header and row within its first ${LINES_KEPT_MAX} lines or ${formatBytes(LINE_BYTES_MAX)}. Check that it is CSV, or set headerLine`,
  );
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
