/** From lines to rows of cells. Rows are framed here, so that a batch can end between two; csv-parse reads their quotes. */
import { lazily } from '../../../base/lazy.js';
import { RECORD_BYTES_MAX } from '../../../base/limits.js';
import type { BadLine } from '../../text/line-reader.js';

const csv = lazily<typeof import('csv-parse/sync')>('csv-parse/sync');

export interface Dialect {
  readonly delimiter: string;
  /** Whether spaces around a cell are padding, as in `name, amount`. */
  readonly trims: boolean;
}

export interface Row {
  /** Where it starts. */
  readonly line: number;
  /** A line break within it is LF, whatever the file has. */
  readonly text: string;
  readonly bad?: BadLine | undefined;
}

/** Joins the lines that quoted line breaks hold together. A quote that goes wrong costs only the line that it is on. */
export class RowFramer {
  readonly #dialect: Dialect;
  #open: Row[] = [];
  #openLength = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  /** The lines of a row whose quote is still open. */
  get openLines(): number {
    return this.#open.length;
  }

  /** The rows that `lines` complete. With `isLast`, no row stays open. */
  push(lines: readonly Row[], isLast: boolean): Row[] {
    const rows: Row[] = [];
    for (const line of lines) {
      if (this.#open.length > 0) {
        const isTooLong = line.bad?.kind === 'length' || this.#openLength > RECORD_BYTES_MAX;
        const end = isTooLong ? 'broken' : scan(line.text, true, this.#dialect);
        if (end === 'broken') this.#giveUp(rows);
        else {
          this.#hold(line);
          if (end === 'closed') rows.push(joined(this.#takeOpen()));
          continue;
        }
      }
      const end = line.bad?.kind === 'length' ? 'broken' : scan(line.text, false, this.#dialect);
      if (end === 'open') this.#hold(line);
      else rows.push(alone(line, end));
    }
    if (isLast) this.#giveUp(rows);
    return rows;
  }

  #hold(line: Row): void {
    this.#open.push(line);
    this.#openLength += line.text.length + 1;
  }

  #takeOpen(): Row[] {
    this.#openLength = 0;
    return this.#open.splice(0);
  }

  /** Each held line is a row after all. One that opens a quote of its own would come to the same end. */
  #giveUp(rows: Row[]): void {
    for (const line of this.#takeOpen()) rows.push(alone(line, scan(line.text, false, this.#dialect)));
  }
}

type LineEnd = 'closed' | 'open' | 'broken';

function joined(lines: readonly Row[]): Row {
  const text = lines.map((line) => line.text).join('\n');
  return { line: lines[0]!.line, text, bad: lines.find((line) => line.bad)?.bad };
}

function alone(row: Row, end: LineEnd): Row {
  if (end === 'closed' || row.bad) return row;
  const { line, text } = row;
  const problem = end === 'open' ? 'opens a quote that is never properly closed' : 'has text after a closing quote';
  return { line, text, bad: { line, problem, kind: 'syntax', text } };
}

/** How a line ends. A quote opens only at the start of a cell, so `5" nail` is plain text. */
function scan(text: string, startsOpen: boolean, { delimiter, trims }: Dialect): LineEnd {
  const isPadding = (at: number): boolean => trims && text[at] === ' ';
  let isOpen = startsOpen;
  for (let at = text.indexOf('"'); at >= 0; at = text.indexOf('"', at + 1)) {
    if (isOpen && text[at + 1] === '"') {
      at++;
      continue;
    }
    const step = isOpen ? 1 : -1;
    let beside = at + step;
    while (isPadding(beside)) beside += step;
    if (text[beside] === undefined || text[beside] === delimiter) isOpen = !isOpen;
    else if (isOpen) return 'broken';
  }
  return isOpen ? 'open' : 'closed';
}

/** The cells of each row, or `undefined` for one that cannot be parsed. */
export function cellsOf(rows: readonly Row[], dialect: Dialect): (string[] | undefined)[] {
  const { delimiter, trims } = dialect;
  const isQuoted = ({ text, bad }: Row): boolean => !bad && text.includes('"');
  const parsed = parseQuoted(
    rows.filter(isQuoted).map(({ text }) => text),
    dialect,
  ).reverse();
  return rows.map((row) => {
    if (isQuoted(row)) return parsed.pop();
    const cells = row.text.split(delimiter);
    return trims ? cells.map((cell) => cell.trim()) : cells;
  });
}

/** Together if it can be, since setting up the parser costs far more than a row. */
function parseQuoted(texts: string[], dialect: Dialect): (string[] | undefined)[] {
  if (texts.length === 0) return [];
  const { delimiter, trims: trim } = dialect;
  try {
    const options = { delimiter, trim, record_delimiter: '\n', relax_quotes: true, relax_column_count: true };
    const rows = csv().parse(texts.join('\n'), options);
    if (rows.length === texts.length) return rows;
  } catch {
    // The row at fault is found below.
  }
  return texts.length === 1 ? [undefined] : texts.flatMap((text) => parseQuoted([text], dialect));
}

export function isBlank(cell: string): boolean {
  return cell.trim() === '';
}
