/** Finds a table's delimiter and header in its first lines. */
import { preview } from '../../../base/text.js';
import { BadFile, ENCODING_ADVICE } from './bad-input.js';
import { cellsOf, type Dialect, isBlank, type Row, RowFramer } from './csv-rows.js';
import type { Table, TableOptions } from './csv-table.js';
import { type Choice, chooseHeader, dataIn, type Sample, startsWithNames, TITLE_ROWS_MAX } from './csv-titles.js';

/** If two fit equally, the earlier wins: text holds commas more often than tabs. */
const DELIMITERS = ['\t', ';', ',', '|'];

export interface TableHints extends TableOptions {
  /** In lower case. A row that has them all is the header, whatever stands above it. */
  readonly knownColumns?: readonly string[];
}

/** What the first lines show. */
export interface Finding {
  /** `undefined` until they hold a row below the header, since a title alone would pass for one. */
  readonly table?: Table;
  /** Why the header may be the wrong one. It completes "the file ...". */
  readonly doubt?: string | undefined;
}

interface Fit {
  readonly dialect: Dialect;
  readonly header: Sample | undefined;
  readonly below: readonly Sample[];
  readonly skippedTo: number;
  /** How many cells a row must have, and how many rows have that. */
  readonly width: number;
  readonly agreeing: number;
  /** Absent if the header was given. */
  readonly choice: Choice | undefined;
}

/** `lines` need not follow each other: empty ones may have been left out. */
export function findTable(lines: readonly Row[], isLast: boolean, options: TableHints): Finding {
  const { headerLine, quote, escape: escaper } = options;
  // Excel's way to name the delimiter.
  const named = lines[0]?.line === 1 ? /^"?sep=(.)"?[,;\t]*$/i.exec(lines[0].text)?.[1] : undefined;
  const first = headerLine ?? (named ? 2 : 1);
  const body = lines.filter(({ line }) => line >= first);
  const given = options.delimiter ?? named;
  const quoting = { ...(quote !== undefined && { quote }), ...(escaper !== undefined && { escape: escaper }) };
  const fits = (given ? [given] : DELIMITERS.filter((each) => each !== quote && each !== escaper)).flatMap(
    (delimiter) => {
      const read = (trims: boolean) => fit(body, isLast, { delimiter, trims, ...quoting }, options, first);
      const padded = read(true);
      const top = padded?.header ?? padded?.below[0];
      return (top && isPadded(top, delimiter) ? padded : read(false)) ?? [];
    },
  );
  const wide = fits.filter(
    ({ header, below }) => (header ?? below[0]!).cells.length > 1 && options.columns?.length !== 1,
  );
  const best =
    wide.sort((a, b) => b.agreeing - a.agreeing || b.width - a.width)[0] ??
    fits.find(({ dialect }) => dialect.delimiter === (given ?? ',')) ??
    fits[0];
  // Below a title, the second row may be the header, which only a third can show.
  const mayBeTitled = ({ choice, below }: Fit): boolean =>
    Boolean(choice) && below.length === 1 && below[0]!.filled > 1;
  if (!best || (!isLast && wide.length === 0 && fits.some(mayBeTitled))) return {};
  const twin = !best.header && wide.find((other) => other !== best && other.agreeing === other.below.length);
  const doubt = twin
    ? `is read with the delimiter ${preview(best.dialect.delimiter)}, though ${preview(twin.dialect.delimiter)} fits as well. Set delimiter to the right one`
    : doubtOf(best, wide.length > 0 ? [best] : fits, options);
  return best.below.length > 0 ? { table: tableOf(best, options), doubt } : { doubt: isLast ? doubt : undefined };
}

function fit(
  lines: readonly Row[],
  isLast: boolean,
  dialect: Dialect,
  hints: TableHints,
  first: number,
): Fit | undefined {
  const samples = samplesOf(lines, isLast, dialect);
  const { columns, headerLine, skipRows = 0 } = hints;
  const known = headerLine ? 0 : columns ? -1 : rankOfHeader(samples, hints.knownColumns);
  const choice = known === undefined ? chooseHeader(samples, dialect) : undefined;
  const rank = known ?? choice!.rank;
  const header = samples[rank];
  const extraLines = ({ text }: Row): number => text.split('\n').length - 1;
  let skippedTo = (header ? header.line + extraLines(header) : first - 1) + skipRows;
  const below: Sample[] = [];
  for (const row of samples.slice(rank + 1)) {
    if (row.line > skippedTo) below.push(row);
    else skippedTo += extraLines(row);
  }
  if (!header && below.length === 0) return undefined;
  const width = columns?.length ?? header!.filled;
  const widest = columns?.length ?? header!.cells.length;
  const agreeing = below.filter(({ cells, filled }) => cells.length >= width && filled <= widest).length;
  return { dialect, header, below, skippedTo, width, agreeing, choice };
}

function samplesOf(lines: readonly Row[], isLast: boolean, dialect: Dialect): Sample[] {
  const rows = [...new RowFramer(dialect).push(lines, isLast)].flat();
  const samples: Sample[] = [];
  let followsGap = false;
  for (const [rank, cells = [rows[rank]!.text]] of cellsOf(rows, dialect).entries()) {
    const filled = cells.findLastIndex((cell) => !isBlank(cell)) + 1;
    if (filled > 0) samples.push({ ...rows[rank]!, cells, filled, followsGap });
    followsGap = filled === 0;
  }
  return samples;
}

function tableOf({ dialect, header, below, skippedTo, choice }: Fit, { columns, skipRows }: TableHints): Table {
  const headerLine = header?.line ?? 0;
  const place = { ...dialect, headerLine, ...((skipRows || (!header && skippedTo)) && { skippedTo }) };
  if (columns) return { ...place, columns: [...columns] };
  const { bad, cells, filled } = header!;
  if (bad) {
    const advice = bad.kind === 'encoding' ? ENCODING_ADVICE : 'Mend it';
    throw new BadFile(`has a header, on line ${headerLine}, that ${bad.problem}. ${advice}`);
  }
  const used = below.reduce((most, row) => Math.max(most, Math.min(row.filled, cells.length)), filled);
  return {
    ...place,
    columns: columnNames(cells.slice(0, used)),
    ...(cells.length > filled && { named: filled, width: cells.length }),
    ...(choice && skipRows === undefined && startsWithNames(below) && { doubtfulLine: below[0]!.line }),
  };
}

function doubtOf(
  { header, below, choice }: Fit,
  fits: readonly Fit[],
  { knownColumns, skipRows }: TableHints,
): string | undefined {
  if (!choice || !header) return undefined;
  const { line } = header;
  if (knownColumns && below.length === 0) {
    throw new BadFile(
      `has no line that names the columns ${knownColumns.join(' and ')}. Add one, or name them with --columns`,
    );
  }
  const data = dataIn(header, below);
  if (data !== undefined) {
    return `may have no header: line ${line} is read as the names of the columns, but has ${preview(data)}, which looks like data. If it is a record, give the names as the columns option. If it is the header, set headerLine to ${line}`;
  }
  if (below.length === 0 && choice.rank === 1) {
    return `has no row below line ${line}, which is read as its header. If that is a record, set headerLine to the line above it`;
  }
  const rival = fits.flatMap((each) => each.choice?.rival ?? [])[0];
  // The one right below the header is a bad row.
  if (!rival || skipRows !== undefined || (rival.line === below[0]?.line && startsWithNames(below))) return undefined;
  return `is read with line ${line} as its header, though that may be a title, and line ${rival.line} the header. Set headerLine to the right one`;
}

function rankOfHeader(rows: readonly Sample[], columns: readonly string[] | undefined): number | undefined {
  const isHeader = ({ cells }: Sample): boolean =>
    columns?.every((column) => cells.some((cell) => cell.trim().toLowerCase() === column)) ?? false;
  const rank = rows.slice(0, TITLE_ROWS_MAX + 1).findIndex(isHeader);
  return rank < 0 ? undefined : rank;
}

/** Whether a space follows each delimiter. */
function isPadded({ text }: Row, delimiter: string): boolean {
  const rest = text
    .replace(/"[^"]*"/g, '"')
    .split(delimiter)
    .slice(1);
  return rest.some((cell) => cell !== '') && rest.every((cell) => cell === '' || cell.startsWith(' '));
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
