/** Tells a table's header from the rows above it, and from its data. docs/files.md states the rule. */
import { type Dialect, isBlank, type Row } from './csv-rows.js';

/** How many rows other than comments may stand above the header. */
export const TITLE_ROWS_MAX = 20;
/** How many rows of numbers it takes to cast doubt on a row of words above them. */
const NUMBER_ROWS_MIN = 2;
/** What people and programs write where a number is missing or is not finite. */
const NO_NUMBER = /^[\s?.–—-]*(#.*|n\W?a\.?|nan|null|nil|none|inf|infinity|unknown|missing|undefined|\\N)?\s*$/i;
/** The values of a table of one column often hold these, and nothing quotes them there. */
const LIST_SEPARATORS = ';|';

/** A row that is not empty. */
export interface Sample extends Row {
  readonly cells: string[];
  /** The cells up to the last that is filled. */
  readonly filled: number;
  readonly followsGap: boolean;
}

export interface Choice {
  /** Of the header. */
  readonly rank: number;
  /** A later row that may be the header instead. */
  readonly rival?: Sample | undefined;
}

export function isComment({ text }: Row): boolean {
  return text.startsWith('#');
}

/**
 * The first row, unless a later one is shown to be the header. A header that is taken for a title costs a record in
 * silence, whereas a title that is taken for the header gives an error or a warning.
 */
export function chooseHeader(rows: readonly Sample[], { delimiter }: Dialect): Choice {
  const comments = Math.max(
    0,
    rows.findIndex((row) => !isComment(row)),
  );
  const width = commonest(rows.slice(comments).map(({ cells }) => cells.length));
  const gaps = rows.slice(comments + 1).filter(({ followsGap }) => followsGap).length;
  const isRemark = (each: Sample): boolean => comments > 1 && /^#[ #]/.test(each.text);
  if (width === 1) {
    const rank = rows.slice(0, comments).every(isRemark) ? comments : 0;
    const [next, third] = rows.slice(rank + 1);
    return { rank, rival: third && next!.followsGap && gaps === 1 && !isNumber(next!.text) ? next : undefined };
  }
  let rival: Sample | undefined;
  for (let rank = Math.min(rows.length - 1, comments + TITLE_ROWS_MAX); rank >= Math.max(1, comments - 1); rank--) {
    const [row, above, below] = [rows[rank]!, rows.slice(0, rank), rows.slice(rank + 1)];
    if (row.cells.length !== width || row.filled < 2 || row.cells.every(isNumber)) continue;
    const isSpaced = ({ text }: Sample): boolean => text.includes(`${delimiter} `);
    const isProse = (each: Sample): boolean =>
      isComment(each) || (isSpaced(each) && !isSpaced(row) && (each.cells.length !== width || rank > 1));
    const hasNames = !row.cells.some(isNumber);
    const setOff = hasNames ? rows.slice(0, rank + 1).findLastIndex(({ followsGap }) => followsGap) : 0;
    const isBelowTitle = above.every((each, at) => at < setOff || each.filled === 1 || isProse(each));
    const couldBeHeader = (each: Sample): boolean =>
      each.cells.length === width
        ? !isRemark(each)
        : each.cells.length === 1 && setOff < 1 && !isComment(each) && LIST_SEPARATORS.includes(delimiter);
    const isShown = row.cells.some((cell, column) => isWord(cell) && startsNumbers(above, below, column));
    const isQuoted = below.some(({ text }) => text.includes(`${delimiter}"`));
    if (
      isBelowTitle &&
      (isShown || (isQuoted && above.every(({ cells }) => cells.length === 1)) || !above.some(couldBeHeader))
    )
      return { rank };
    const isAlone = row.followsGap ? gaps === 1 : rank === 1 && rows[0]!.cells.length === 1;
    const isLikely = isShown && (below.length >= NUMBER_ROWS_MIN || rows[0]!.cells.some(isBlank));
    if (hasNames && below.length > 0 && ((isBelowTitle && isAlone) || isLikely)) rival = row;
  }
  return { rank: 0, rival };
}

/** Whether the column has numbers below a row, with some perhaps missing, and none above it. */
function startsNumbers(above: readonly Sample[], below: readonly Sample[], column: number): boolean {
  const cells = below.map((row) => row.cells[column] ?? '');
  const numbers = cells.filter(isNumber).length;
  return (
    2 * numbers > cells.length &&
    cells.every((cell) => isNumber(cell) || NO_NUMBER.test(cell)) &&
    !above.some((row) => isNumber(row.cells[column] ?? ''))
  );
}

/** Whether the first row has no number, and words above a column of numbers, as a second row of names or units has. */
export function startsWithNames([first, ...rest]: readonly Sample[]): boolean {
  if (!first || rest.length < NUMBER_ROWS_MIN || first.cells.some(isNumber)) return false;
  return first.cells.some((cell, column) => isWord(cell) && rest.every(({ cells }) => isNumber(cells[column] ?? '')));
}

/** A cell of the header that is like those below it: a number, a date, an amount, or one of their very values. */
export function dataIn(header: Sample, rows: readonly Sample[]): string | undefined {
  const below = rows.filter(({ text }) => text !== header.text);
  const numbers = header.cells.filter(isNumber);
  // Years, or the numbers of the columns.
  const isSeries = numbers.length > 1 && numbers.every((cell, rank) => Number(cell) === Number(numbers[0]) + rank);
  const shapeOf = (cell: string): string =>
    cell
      .replace(/^[-+]|[,']/g, '')
      .replace(/\d+/g, '9')
      .replace(/\p{L}+/gu, 'a');
  return header.cells.find((cell, column) => {
    const others = below.map(({ cells }) => cells[column] ?? '').filter((other) => !isBlank(other));
    if (isBlank(cell) || (isSeries && isNumber(cell))) return false;
    if (isNumber(cell)) return 2 * others.filter(isNumber).length >= others.length;
    const hasForm = /^\W*\d|\d.*[^\w ].*\d|@/.test(cell) && others.length > 0;
    const isAlike = (other: string): boolean => (hasForm ? shapeOf(other) === shapeOf(cell) : other === cell);
    return others.filter(isAlike).length > (hasForm ? others.length / 2 : 1);
  });
}

/** Or a date or a time. */
export function isNumber(cell: string): boolean {
  return /\d/.test(cell) && !/[^\d.,:/ +-]/.test(cell);
}

function isWord(cell: string): boolean {
  return !/\p{Nd}/u.test(cell) && !NO_NUMBER.test(cell);
}

/** Of two that are as common, the larger. */
function commonest(numbers: readonly number[]): number | undefined {
  const counts = new Map<number, number>();
  for (const number of numbers) counts.set(number, (counts.get(number) ?? 0) + 1);
  return [...counts].sort(([a, countA], [b, countB]) => countB - countA || b - a)[0]?.[0];
}
