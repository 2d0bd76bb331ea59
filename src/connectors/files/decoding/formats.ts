/** From whole lines of bytes to records. The result depends on nothing but the arguments, so a replay gives the same. */
import * as z from 'zod';
import { counted } from '../../../base/text.js';
import { setOwn } from '../../../codec/decode.js';
import { inexactText, parseJson, TooManyValues } from '../../../codec/json.js';
import { CHUNK_BYTES } from '../../../engine/source.js';
import { messageOf } from '../../../errors.js';
import { encodingOf } from '../../text/encodings.js';
import { type BadLine, type LinePosition, LineReader, lengthWithout } from '../../text/line-reader.js';
import { cellsOf, isBlank, type Row, RowFramer } from './csv-rows.js';
import { type Table, tableSchema } from './csv-table.js';
import { isNumber, TITLE_ROWS_MAX } from './csv-titles.js';

const ONE_VALUE_A_LINE = 'opens JSON that spans lines, whereas JSON Lines has one whole value on each';

const SWALLOWED_ROWS =
  'opens a quote that closes on a later line, so what look like several rows are read as one. If quotes are plain text in this file, set quote: false';

export const FORMATS = ['csv', 'jsonl', 'text'] as const;
/** What `fileStream` makes of a file: lines, JSON values or CSV rows. */
export type FileFormat = (typeof FORMATS)[number];

/** All that it takes to decode a file from any of its records on. */
export const layoutSchema = z.object({
  /** `jsonl-text` is JSON Lines with each line left as text. */
  format: z.enum([...FORMATS, 'jsonl-text']),
  encoding: z.string(),
  table: tableSchema.optional(),
  bigIntegers: z.enum(['bigint', 'string']).optional(),
});
export type Layout = z.infer<typeof layoutSchema>;

export interface Sink {
  push(records: unknown[], lineOf: (rank: number) => number): void | Promise<void>;
  /** If it returns, the record is left out. */
  onBad(bad: BadLine): void;
  /** Of what is read, but perhaps not as it was meant. `problem` completes "the line ...", or "the file ...". */
  warn(kind: string, line: number | undefined, problem: string): void;
}

export interface Decoded {
  /** How many of the bytes were used. The rest is the start of a CSV row. */
  readonly length: number;
  readonly position: LinePosition;
}

/** With `isLast`, all of `bytes` are used. */
export async function decodeRecords(
  bytes: Buffer,
  { format, encoding: label, table, bigIntegers }: Layout,
  from: LinePosition,
  isLast: boolean,
  sink: Sink,
): Promise<Decoded> {
  const encoding = encodingOf(label);
  if (format === 'text') {
    const left = from.isSkipping ? [from.lines + 1] : [];
    const onBad = (bad: BadLine): void => {
      left.push(bad.line);
      sink.onBad(bad);
    };
    const reader = new LineReader(onBad, from, encoding);
    let before = from.lines;
    for (const lines of linesOf(reader, bytes)) {
      await sink.push(
        lines,
        lineNumbers(
          before,
          left.filter((line) => line > before),
        ),
      );
      before = reader.position.lines;
    }
    return { length: bytes.length, position: reader.position };
  }
  const reader = new NumberedLines(from, label);
  const framer = table && new RowFramer(table);
  for (const lines of reader.read(bytes)) {
    if (framer) for (const rows of framer.push(lines, false)) await pushRows(rows, table, sink);
    else await pushLines(lines, { format, bigIntegers }, sink);
  }
  if (framer && isLast) for (const rows of framer.push([], true)) await pushRows(rows, table, sink);
  if (!framer?.openLines) return { length: bytes.length, position: reader.position };
  const lines = reader.position.lines - framer.openLines;
  if (lines === from.lines) return { length: 0, position: from };
  const length = lengthWithout(framer.openLines, bytes, encoding);
  const [lastByte] = encoding.marks(bytes.subarray(length - encoding.unitBytes, length));
  return { length, position: { lines, lastByte } };
}

/** Of the lines after `before`, of which those in `left` are left out. */
function lineNumbers(before: number, left: readonly number[]): (rank: number) => number {
  return (rank) => left.reduce((line, skipped) => line + Number(skipped <= line), before + 1 + rank);
}

function* linesOf(reader: LineReader, bytes: Buffer): Generator<string[]> {
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    yield reader.push(bytes.subarray(start, start + CHUNK_BYTES));
  }
  yield reader.end();
}

/** Lines with their numbers, and the bad ones in their places. */
export class NumberedLines {
  readonly #bad = new Map<number, BadLine>();
  readonly #reader: LineReader;

  constructor(from: LinePosition, encoding: string) {
    this.#reader = new LineReader((bad) => this.#bad.set(bad.line, bad), from, encodingOf(encoding));
  }

  get position(): LinePosition {
    return this.#reader.position;
  }

  *read(bytes: Buffer): Generator<Row[]> {
    let line = this.position.lines;
    for (const texts of linesOf(this.#reader, bytes)) {
      const rows: Row[] = [];
      for (let next = 0, last = this.position.lines; line < last; ) {
        const bad = this.#bad.get(++line);
        rows.push({ line, text: bad ? bad.text : texts[next++]!, bad });
      }
      this.#bad.clear();
      yield rows;
    }
  }
}

async function pushLines(rows: readonly Row[], { format, bigIntegers }: Partial<Layout>, sink: Sink): Promise<void> {
  const records: unknown[] = [];
  const lines: number[] = [];
  for (const { line, text, bad } of rows) {
    if (bad) sink.onBad(bad);
    if (bad || isBlank(text)) continue;
    if (line === 1 && /^\s*[[{]\s*$/.test(text)) {
      sink.onBad({ line, problem: ONE_VALUE_A_LINE, kind: 'syntax', text });
      continue;
    }
    try {
      // Files that were joined keep their byte-order marks, which `trim` takes off.
      records.push(
        format === 'jsonl'
          ? parseJson(text.trim(), bigIntegers, (token) => sink.warn('number', line, inexactText(token)))
          : text.trim(),
      );
      lines.push(line);
    } catch (error) {
      const reason = messageOf(error).replace(/\p{Cc}/gu, '?');
      if (error instanceof TooManyValues)
        sink.onBad({ line, problem: reason, kind: 'length', text: text.slice(0, 1024) });
      else sink.onBad({ line, problem: `is not valid JSON (${reason})`, kind: 'syntax', text });
    }
  }
  await sink.push(records, (rank) => lines[rank]!);
}

async function pushRows(all: readonly Row[], table: Table, sink: Sink): Promise<void> {
  const { columns, headerLine, skippedTo = headerLine, doubtfulLine, named = columns.length, width = named } = table;
  const rows = all.filter(({ line }) => line > skippedTo);
  if (rows.length === 0) return;
  const records: unknown[] = [];
  const lines: number[] = [];
  for (const [rank, cells] of cellsOf(rows, table).entries()) {
    const { line, text, bad } = rows[rank]!;
    const filled = (cells?.findLastIndex((cell) => !isBlank(cell)) ?? 0) + 1;
    if (bad || !cells) sink.onBad(bad ?? { line, problem: 'has a misplaced quote', kind: 'syntax', text });
    else if (filled === 0) continue;
    else if (cells.length < named || filled > width) {
      const header = headerLine > 0 ? `the header on line ${headerLine}` : 'the columns option';
      const problem = `has ${counted(cells.length, 'cell')}, but ${header} has ${columns.length}`;
      const hint =
        headerLine > 0 && line <= headerLine + TITLE_ROWS_MAX
          ? ' (the headerLine and delimiter options can name another)'
          : '';
      sink.onBad({ line, problem: problem + hint, kind: 'syntax', text });
    } else if (line === doubtfulLine && !cells.some(isNumber)) {
      const problem = `has words where the rows below have numbers, as a second header or a row of units does (set headerLine to ${line} if it names the columns, or to ${headerLine} if it is a record; skipRows: 1 leaves it out)`;
      sink.onBad({ line, problem, kind: 'syntax', text });
    } else {
      const record: Record<string, string> = {};
      for (let column = 0; column < columns.length; column++) setOwn(record, columns[column]!, cells[column] ?? '');
      for (let column = columns.length; column < filled; column++) record[`_c${column}`] = cells[column]!;
      if (text.includes('\n') && isRunOfRows(text, table)) sink.warn('quote', line, SWALLOWED_ROWS);
      records.push(record);
      lines.push(line);
    }
  }
  await sink.push(records, (rank) => lines[rank]!);
}

/** Whether each line of a row would be a row by itself, were quotes plain text. */
function isRunOfRows(text: string, { delimiter, columns }: Table): boolean {
  let [lines, delimiters] = [1, 0];
  for (let at = 0; at < text.length; at++) {
    if (text[at] === delimiter) delimiters++;
    else if (text[at] === '\n' && delimiters !== lines++ * (columns.length - 1)) return false;
  }
  return columns.length > 1 && delimiters === lines * (columns.length - 1);
}
