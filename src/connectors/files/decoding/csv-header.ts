/** Finds a table's delimiter and header in its first lines. */
import * as z from 'zod';
import { BadFile, ENCODING_ADVICE } from './bad-input.js';
import { cellsOf, type Dialect, isBlank, type Row, RowFramer } from './csv-rows.js';

/** If two fit equally, the earlier wins: text holds commas more often than tabs. */
const DELIMITERS = ['\t', ';', ',', '|'];
/** How many rows may stand above the header. */
const TITLE_ROWS_MAX = 20;
/** How many rows of numbers it takes to cast doubt on a row of words above them. */
const NUMBER_ROWS_MIN = 2;
/** What people and programs write where a number is missing or is not finite. */
const NO_NUMBER = /^[\s?.–—-]*(#.*|n\W?a\.?|nan|null|nil|none|inf|infinity|unknown|missing|undefined|\\N)?\s*$/i;

export const tableSchema = z.object({
  delimiter: z.string(),
  trims: z.boolean(),
  headerLine: z.number(),
  columns: z.array(z.string()),
  /** A line below the header that may be more of it, and so is a bad row unless the header's line is given. */
  doubtfulLine: z.number().optional(),
});
export type Table = z.infer<typeof tableSchema>;

export interface TableOptions {
  /** For CSV: the character between cells. By default a comma, semicolon, tab or `|`, whichever fits the file. */
  readonly delimiter?: string;
  /** For CSV: the line that names the columns, from 1. By default the first below any title. */
  readonly headerLine?: number;
}

export interface TableHints extends TableOptions {
  /** In lower case. A row that has them all is the header, whatever stands above it. */
  readonly knownColumns?: readonly string[];
}

/** A row that is not empty. */
interface Sample extends Row {
  readonly cells: string[];
  /** The cells up to the last that is filled. */
  readonly filled: number;
  readonly followsGap: boolean;
}

/** `undefined` until `lines` hold a row below the header, since a title alone would pass for one. */
export function findTable(lines: readonly Row[], isLast: boolean, options: TableHints): Table | undefined {
  // Excel's way to name the delimiter.
  const named = /^"?sep=(.)"?[,;\t]*$/i.exec(lines[0]?.text ?? '')?.[1];
  const body = lines.slice(options.headerLine ? options.headerLine - 1 : named ? 1 : 0);
  const given = options.delimiter ?? named;
  const fits = (given ? [given] : DELIMITERS).flatMap((delimiter) => {
    const read = (trims: boolean): Fit | undefined => fit(body, isLast, { delimiter, trims }, options);
    const padded = read(true);
    return (padded && isPadded(padded.header, delimiter) ? padded : read(false)) ?? [];
  });
  const wide = fits.filter(({ header }) => header.cells.length > 1);
  const best =
    wide.sort((a, b) => b.agreeing - a.agreeing || b.header.filled - a.header.filled)[0] ??
    fits.find(({ dialect }) => dialect.delimiter === (given ?? ','));
  if (!best?.hasRows) return undefined;
  const { header, dialect, doubtfulLine } = best;
  if (header.bad) {
    const advice = header.bad.kind === 'encoding' ? ENCODING_ADVICE : 'Mend it';
    throw new BadFile(`has a header, on line ${header.line}, that ${header.bad.problem}. ${advice}`);
  }
  const columns = columnNames(header.cells.slice(0, header.filled));
  return { ...dialect, headerLine: header.line, columns, ...(doubtfulLine && { doubtfulLine }) };
}

interface Fit {
  readonly dialect: Dialect;
  readonly header: Sample;
  readonly hasRows: boolean;
  /** How many rows have the header's width. */
  readonly agreeing: number;
  readonly doubtfulLine: number | undefined;
}

function fit(lines: readonly Row[], isLast: boolean, dialect: Dialect, hints: TableHints): Fit | undefined {
  const rows = new RowFramer(dialect).push(lines, isLast);
  const samples: Sample[] = [];
  let followsGap = false;
  for (const [rank, cells = [rows[rank]!.text]] of cellsOf(rows, dialect).entries()) {
    const filled = cells.findLastIndex((cell) => !isBlank(cell)) + 1;
    if (filled > 0) samples.push({ ...rows[rank]!, cells, filled, followsGap });
    followsGap = filled === 0;
  }
  const known = hints.headerLine ? 0 : rankOfHeader(samples, hints.knownColumns);
  const [header, ...below] = samples.slice(known ?? titleRows(samples, dialect.delimiter));
  if (!header) return undefined;
  const agreeing = below.filter(({ cells, filled }) => cells.length >= header.filled && filled <= header.filled).length;
  const doubtfulLine = known === undefined && startsWithNames(below) ? below[0]!.line : undefined;
  return { dialect, header, hasRows: below.length > 0, agreeing, doubtfulLine };
}

function rankOfHeader(rows: readonly Sample[], columns: readonly string[] | undefined): number | undefined {
  const isHeader = ({ cells }: Sample): boolean =>
    columns?.every((column) => cells.some((cell) => cell.trim().toLowerCase() === column)) ?? false;
  const rank = rows.slice(0, TITLE_ROWS_MAX + 1).findIndex(isHeader);
  return rank < 0 ? undefined : rank;
}

/** Whether the first row has no number, and words above a column of numbers, as a second row of names or units has. */
function startsWithNames([first, ...rest]: readonly Sample[]): boolean {
  if (!first || rest.length < NUMBER_ROWS_MIN || first.cells.some(isNumber)) return false;
  const isWord = (cell: string): boolean => !/\p{Nd}/u.test(cell) && !NO_NUMBER.test(cell);
  return first.cells.some((cell, column) => isWord(cell) && holdsNumbers(rest, column));
}

/**
 * A row is passed over only on evidence, since a header taken for a title would cost a record in silence, whereas a
 * title taken for the header stops the job at the next row.
 */
function titleRows(rows: readonly Sample[], delimiter: string): number {
  const width = commonest(rows.map(({ cells }) => cells.length));
  const isTitle = (row: Sample, header: Sample): boolean => {
    const isProse = row.text.startsWith('#') || (row.text.includes(`${delimiter} `) && !isPadded(header, delimiter));
    if (row.filled === 1 || (isProse && row.cells.length !== width)) return true;
    if (header.cells.some(isNumber)) return false;
    const isSetOff = header.followsGap && (isProse || row.filled < header.filled);
    if (row.cells.length !== width) return isSetOff;
    // A row of the table's width may be the header, unless a column of numbers shows that the later one is.
    const hasHoles = row.cells.slice(1).some(isBlank) && !header.cells.some(isBlank);
    return (isSetOff || hasHoles) && hasNumberColumn(rows.slice(rows.indexOf(header) + 1));
  };
  const isHeader = (row: Sample, rank: number): boolean =>
    row.cells.length === width &&
    row.filled > 1 &&
    !row.cells.every(isNumber) &&
    rows.slice(0, rank).every((above) => isTitle(above, row));
  return Math.max(0, rows.slice(0, TITLE_ROWS_MAX + 1).findLastIndex(isHeader));
}

function hasNumberColumn(rows: readonly Sample[]): boolean {
  return rows[0]?.cells.some((_, column) => holdsNumbers(rows, column)) ?? false;
}

function holdsNumbers(rows: readonly Sample[], column: number): boolean {
  return rows.every(({ cells }) => isNumber(cells[column] ?? ''));
}

/** Or a date or a time. */
export function isNumber(cell: string): boolean {
  return /\d/.test(cell) && !/[^\d.,:/ +-]/.test(cell);
}

/** Whether a space follows each delimiter. */
function isPadded({ text }: Row, delimiter: string): boolean {
  const rest = text
    .replace(/"[^"]*"/g, '"')
    .split(delimiter)
    .slice(1);
  return rest.some((cell) => cell !== '') && rest.every((cell) => cell === '' || cell.startsWith(' '));
}

/** Of two that are as common, the larger. */
function commonest(numbers: readonly number[]): number | undefined {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort(([a, countA], [b, countB]) => countB - countA || b - a)[0]?.[0];
}

/** No cell is lost: a column without a name is `_c` and its index, as in Spark, and a repeated name gets its index. */
function columnNames(cells: readonly string[]): string[] {
  const names = new Set<string>();
  for (const [index, cell] of cells.entries()) {
    let name = cell.trim() || `_c${index}`;
    while (names.has(name)) name += `_${index}`;
    names.add(name);
  }
  return [...names];
}
