/** From lines to rows of cells. Rows are framed here, so that a batch can end between two; csv-parse reads their quotes. */
import { parse } from 'csv-parse/sync';
import { RECORD_BYTES_MAX } from '../../base/limits.js';
import type { BadLine } from '../line-reader.js';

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
    const waiting = lines.toReversed();
    while (waiting.length > 0 || (isLast && this.#open.length > 0)) {
      const next = waiting.pop();
      const isOpen = this.#open.length > 0;
      const isTooLong = next?.bad?.kind === 'length' || this.#openLength > RECORD_BYTES_MAX;
      const end = !next || isTooLong ? 'broken' : scan(next.text, isOpen, this.#dialect);
      if (next && !isOpen && end === 'closed') {
        rows.push(next);
        continue;
      }
      if (next) this.#open.push(next);
      this.#openLength += (next?.text.length ?? 0) + 1;
      if (end === 'open') continue;
      const parts = this.#open.splice(0);
      const { line, text, bad } = parts[0]!;
      this.#openLength = 0;
      if (end === 'closed') {
        rows.push({ line, text: parts.map((part) => part.text).join('\n'), bad: parts.find((part) => part.bad)?.bad });
        continue;
      }
      const problem = isOpen ? 'opens a quote that is never properly closed' : 'has text after a closing quote';
      rows.push({ line, text, bad: bad ?? { line, problem, kind: 'syntax', text } });
      while (parts.length > 1) waiting.push(parts.pop()!);
    }
    return rows;
  }
}

/** How a line ends. A quote opens only at the start of a cell, so `5" nail` is plain text. */
function scan(text: string, startsOpen: boolean, { delimiter, trims }: Dialect): 'closed' | 'open' | 'broken' {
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
    const rows = parse(texts.join('\n'), options);
    if (rows.length === texts.length) return rows;
  } catch {
    // The row at fault is found below.
  }
  return texts.length === 1 ? [undefined] : texts.flatMap((text) => parseQuoted([text], dialect));
}

export function isBlank(cell: string): boolean {
  return cell.trim() === '';
}
