/** From lines to rows of cells. Rows are framed here, so that a batch can end between two; csv-parse reads their quotes. */
import { lazily } from '../../../base/lazy.js';
import { RECORD_BYTES_MAX } from '../../../base/limits.js';
import type { BadLine } from '../../text/line-reader.js';

const csv = lazily<typeof import('csv-parse/sync')>('csv-parse/sync');

/** The lines of an open row are held in runs of this many, since an object for each would be many times their size. */
const LINES_PER_RUN = 1024;
const PROBLEMS = {
  open: 'opens a quote that is never properly closed (if quotes are plain text in this file, set quote: false)',
  broken:
    "has text after a closing quote (for \\\" within quotes, set escape: '\\\\'; if quotes are plain text, quote: false)",
};

export interface Dialect {
  readonly delimiter: string;
  /** Whether spaces around a cell are padding, as in `name, amount`. */
  readonly trims: boolean;
  /** `"` by default. */
  readonly quote?: string | false | undefined;
  /** By default, a quote is doubled. */
  readonly escape?: string | undefined;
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
  /** The lines of a row whose quote is still open. */
  openLines = 0;
  readonly #dialect: Dialect;
  /** Each is some of those lines joined, or a bad one alone. The last few are not joined yet. */
  #runs: Row[] = [];
  #last: Row[] = [];
  #openLength = 0;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  /** The rows that `lines` complete, in chunks. With `isLast`, no row stays open. */
  *push(lines: readonly Row[], isLast: boolean): Generator<Row[]> {
    let rows: Row[] = [];
    for (const line of lines) {
      if (this.openLines > 0) {
        const isTooLong = line.bad?.kind === 'length' || this.#openLength > RECORD_BYTES_MAX;
        const end = isTooLong ? 'broken' : scan(line.text, true, this.#dialect);
        if (end !== 'broken') {
          this.#hold(line);
          if (end === 'closed') rows.push(joined(this.#takeOpen()));
          continue;
        }
        yield rows;
        rows = [];
        yield* this.#giveUp();
      }
      const end = line.bad?.kind === 'length' ? 'broken' : scan(line.text, false, this.#dialect);
      if (end === 'open') this.#hold(line);
      else rows.push(alone(line, end));
    }
    yield rows;
    if (isLast) yield* this.#giveUp();
  }

  #hold(line: Row): void {
    const before = this.#last.at(-1);
    if (before && (this.#last.length === LINES_PER_RUN || before.bad || line.bad || line.line !== before.line + 1)) {
      this.#runs.push(joined(this.#last.splice(0)));
    }
    this.#last.push(line);
    this.openLines++;
    this.#openLength += line.text.length + 1;
  }

  #takeOpen(): Row[] {
    this.openLines = 0;
    this.#openLength = 0;
    if (this.#last.length > 0) this.#runs.push(joined(this.#last.splice(0)));
    return this.#runs.splice(0);
  }

  /** Each held line is a row after all. One that opens a quote of its own would come to the same end. */
  *#giveUp(): Generator<Row[]> {
    for (const { line, text, bad } of this.#takeOpen()) {
      yield text
        .split('\n')
        .map((own, rank) => alone({ line: line + rank, text: own, bad }, scan(own, false, this.#dialect)));
    }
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
  return { line, text, bad: { line, problem: PROBLEMS[end], kind: 'syntax', text } };
}

/** How a line ends. A quote opens only at the start of a cell, so `5" nail` is plain text. */
function scan(text: string, startsOpen: boolean, dialect: Dialect): LineEnd {
  const { delimiter, trims, quote = '"' } = dialect;
  if (quote === false) return 'closed';
  const escaper = dialect.escape ?? quote;
  const isPadding = (at: number): boolean => trims && text[at] === ' ';
  let isOpen = startsOpen;
  for (let at = text.indexOf(quote); at >= 0; at = text.indexOf(quote, at + 1)) {
    if (isOpen && escaper === quote && text[at + 1] === quote) {
      at++;
      continue;
    }
    let escapes = 0;
    while (isOpen && escaper !== quote && text[at - 1 - escapes] === escaper) escapes++;
    if (escapes % 2 === 1) continue;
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
  const { delimiter, trims, quote = '"' } = dialect;
  const isQuoted = ({ text, bad }: Row): boolean => !bad && quote !== false && text.includes(quote);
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
  const { delimiter, trims: trim, quote = '"', escape: escaper = quote } = dialect;
  try {
    const lenient = { record_delimiter: '\n', relax_quotes: true, relax_column_count: true };
    const rows = csv().parse(texts.join('\n'), { delimiter, trim, quote, escape: escaper, ...lenient });
    if (rows.length === texts.length) return rows;
  } catch {
    // The row at fault is found below.
  }
  return texts.length === 1 ? [undefined] : texts.flatMap((text) => parseQuoted([text], dialect));
}

export function isBlank(cell: string): boolean {
  return cell.trim() === '';
}
