/** What is known of a table, and what a user can say of one. */
import * as z from 'zod';
import { expecting, wholeNumber } from '../../../base/options.js';
import { MillpondError } from '../../../errors.js';

export const tableSchema = z.object({
  delimiter: z.string(),
  trims: z.boolean(),
  quote: z.union([z.string(), z.literal(false)]).optional(),
  escape: z.string().optional(),
  /** 0 if there is none. */
  headerLine: z.number(),
  /** The last line that `skipRows` leaves out. */
  skippedTo: z.number().optional(),
  columns: z.array(z.string()),
  /** If the header ends in empty cells: how many it has before those, and in all. A row may have any number between. */
  named: z.number().optional(),
  width: z.number().optional(),
  /** A line below the header that may be more of it, and so is a bad row unless the header's line is given. */
  doubtfulLine: z.number().optional(),
});
export type Table = z.infer<typeof tableSchema>;

/** How a CSV file is laid out. What is not given is found in the file. */
export interface TableOptions {
  /** The character between cells. By default a comma, semicolon, tab or `|`, whichever fits the file. */
  readonly delimiter?: string;
  /** The line that names the columns, from 1. By default the first below any title. */
  readonly headerLine?: number;
  /** The names of the columns, for a file with no header. With `headerLine`, they replace that line's. */
  readonly columns?: readonly string[];
  /** The character around a cell that holds delimiters or line breaks, or `false` if there is none. `"` by default. */
  readonly quote?: string | false;
  /** Within quotes, it makes the next character plain text. By default a quote is doubled instead. */
  readonly escape?: string;
  /** How many rows below the header to leave out, such as one of units. */
  readonly skipRows?: number;
}

const isCharacter = (value: unknown): boolean => typeof value === 'string' && /^[^ \r\n]$/.test(value);

export const tableOptionsShape = {
  delimiter: expecting<string>(
    'one character, other than a quote, a space or a line end',
    (value) => isCharacter(value) && value !== '"',
  ).optional(),
  headerLine: wholeNumber('a line number, from 1', 1).optional(),
  columns: expecting<readonly string[]>(
    'an array of one or more names, all different',
    (value) =>
      Array.isArray(value) &&
      value.length > 0 &&
      value.every((name) => typeof name === 'string') &&
      new Set(value).size === value.length,
  ).optional(),
  quote: expecting<string | false>(
    'one character, or false',
    (value) => value === false || isCharacter(value),
  ).optional(),
  escape: expecting<string>('one character', isCharacter).optional(),
  skipRows: wholeNumber('a whole number, 0 or more', 0).optional(),
};

/** `what` is as in "fileStream()". */
export function checkTableOptions(what: string, options: TableOptions, isCsv: boolean): void {
  const refuse = (problem: string): never => {
    throw new MillpondError('INVALID_ARGUMENT', problem);
  };
  const given = Object.keys(tableOptionsShape).find((name) => options[name as keyof TableOptions] !== undefined);
  if (!isCsv && given) refuse(`The option ${given} of ${what} is for { format: 'csv' }. Leave it out.`);
  const { delimiter, quote, escape: escaper } = options;
  if (quote === false && escaper)
    refuse(`The option escape of ${what} works within quotes, and quote is false. Leave it out.`);
  if (delimiter !== undefined && (delimiter === quote || delimiter === escaper)) {
    refuse(`The delimiter of ${what} is also its quote or its escape. Change one of them.`);
  }
}

/** Equal for options under which the same table is found. Without the later ones it is as the first release stored it. */
export function choiceOf({ delimiter, headerLine, columns, quote, escape: escaper, skipRows }: TableOptions): string {
  const later = [columns, quote, escaper, skipRows];
  return JSON.stringify([delimiter, headerLine, ...(later.some((each) => each !== undefined) ? later : [])]);
}
