import { DEPTH_MAX, VALUE_BYTES_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { encodeValue } from '../codec/encode.js';
import { BadJson, fromTaggedJson } from '../codec/from-tagged-json.js';
import { type BigIntegers, parseJson } from '../codec/json.js';
import { encodeKey } from '../codec/key.js';
import { Unstorable } from '../codec/unstorable.js';
import { checkTableOptions, type TableOptions } from '../connectors/files/decoding/csv-table.js';
import { readRecords } from '../connectors/files/decoding/read-file.js';
import { MillpondError } from '../errors.js';
import type { Entry } from '../state/keyed-state.js';

const TOTAL_LABEL = /^\W*((grand |sub-?)?tota(l[es]?|al)|sum(me?|a)?|gesamt(summe)?|итого|всего|[合总總][计計])\W*$/iu;
/** A spreadsheet adds up the numbers that it holds, and saves them rounded. */
const TOTAL_TOLERANCE = 1e-4;

/** With a decimal comma, thousands apart, or a sign of currency or percent. */
const WRITTEN_NUMBER = /^[\s(+−-]*\p{Sc}?[\s+-]*(?!0\d)[.,]?\d[\d.,'’\s]*[\p{Sc}%)]?\s*$/u;

type Warn = (message: string) => void;

export interface ImportFileOptions extends TableOptions {
  /** By default `csv` for a name that ends in `.csv` or `.tsv`, gzipped or not, and otherwise `jsonl`. */
  readonly format?: 'jsonl' | 'csv';
  readonly encoding?: string;
  /** For CSV: reads each key as JSON instead of text. */
  readonly jsonKey?: boolean;
  /** For CSV: how values are read. By default, as JSON if the first one is JSON, and then all must be alike. */
  readonly values?: 'json' | 'text';
  /** For an integer in JSON that a number cannot hold exactly. Without it, that is refused. */
  readonly bigIntegers?: BigIntegers;
}

/** The keys and values of a file, in chunks. It throws at the first bad line, and names it. */
export async function* readEntries(
  file: string,
  options: ImportFileOptions,
  onWarning?: Warn,
): AsyncGenerator<Entry[]> {
  const isCsv = (options.format ?? (/\.[ct]sv(\.gz)?$/i.test(file) ? 'csv' : 'jsonl')) === 'csv';
  checkTableOptions('an import', options, isCsv);
  const parse = isCsv ? csvParser(options, onWarning) : (line: unknown) => parseLine(line, options.bigIntegers);
  for await (const { records, lines, delimiter } of readRecords(file, {
    ...options,
    onWarning,
    format: isCsv ? 'csv' : 'jsonl-text',
    knownColumns: ['key', 'value'],
  })) {
    yield records.map((record, rank) => {
      try {
        return checked(parse(record, delimiter), typeof record !== 'string' || record.length > 2 * DEPTH_MAX);
      } catch (error) {
        const line = `Line ${lines[rank]} of ${file === '-' ? 'stdin' : preview(file)}`;
        if (error instanceof Unstorable) throw error.explain(line, 'its key or value', 'BAD_RECORD', 'imported');
        if (!(error instanceof BadJson)) throw error;
        throw new MillpondError(
          'BAD_RECORD',
          `${line} ${error.message}. Nothing was imported; mend it and import again.`,
          { object: file },
        );
      }
    });
  }
}

/** Only a long line can hold a value that is too large or too deep. */
function checked(entry: Entry, isLong: boolean): Entry {
  if (isLong || typeof entry[0] !== 'string') encodeKey(entry[0]);
  if (isLong) encodeValue(entry[1], VALUE_BYTES_MAX);
  return entry;
}

function parseLine(line: unknown, bigIntegers: BigIntegers | undefined): Entry {
  const json = fromTaggedJson(line as string, bigIntegers);
  if (typeof json === 'object' && json !== null && 'key' in json && 'value' in json) return [json.key, json.value];
  throw new BadJson('is not of the form {"key":...,"value":...}');
}

function csvParser(
  { jsonKey, values, bigIntegers }: ImportFileOptions,
  warn?: Warn,
): (record: unknown, delimiter?: string) => Entry {
  let columns: [key: string, value: string] | undefined;
  let isJson = values && values === 'json';
  let first: string | undefined;
  const checkNoTotal = totalsCheck();
  return (record, delimiter) => {
    const row = record as Record<string, string>;
    columns ??= [columnOf(row, 'key'), columnOf(row, 'value')];
    const [key, cell] = [row[columns[0]] ?? '', row[columns[1]] ?? ''];
    // Rows that have lost their keys would overwrite each other.
    if (key === '') throw new BadJson('has no key. If the empty text is meant, write it as JSON and add --json-key');
    if (first === undefined && !values && !looksLikeJson(cell) && WRITTEN_NUMBER.test(cell)) {
      warn?.(
        `Values such as ${preview(cell)} are imported as text. For numbers, write them as in 1234.5 and import again. If text is meant, add --values text.`,
      );
    }
    first ??= cell;
    isJson ??= looksLikeJson(cell);
    // A total written as "1,234" must not slip in as text among numbers.
    if (!values && isJson !== looksLikeJson(cell)) {
      const kinds = `is ${isJson ? 'not ' : ''}JSON, unlike the first value, ${preview(first)}`;
      throw new BadJson(`has the value ${preview(cell)}, which ${kinds}. If all are text, add --values text`);
    }
    // Where a semicolon parts the cells, a point may part the thousands.
    if (!values && delimiter === ';' && /^\s*-?[1-9]\d{0,2}\.\d{3}\s*$/.test(cell)) {
      throw new BadJson(
        `has the value ${preview(cell)}, whose point may part thousands. If it is a decimal point, add --values json`,
      );
    }
    const value = isJson ? fromTaggedJson(cell, bigIntegers) : cell;
    if (typeof value === 'number') checkNoTotal(key, value);
    return [jsonKey ? fromTaggedJson(key, bigIntegers) : key, value];
  };
}

/** Refuses a spreadsheet's row of totals: one that is labelled so, and holds the sum of the rows above. */
function totalsCheck(): (key: string, value: number) => void {
  let [sum, rows] = [0, 0];
  return (key, value) => {
    if (rows > 1 && sum !== 0 && Math.abs(value - sum) <= TOTAL_TOLERANCE * Math.abs(sum) && TOTAL_LABEL.test(key)) {
      throw new BadJson(
        `is a row of totals: ${preview(key)} holds the sum of the rows above. Delete it or, if it is a key, move it to the top`,
      );
    }
    sum += value;
    rows++;
  };
}

function columnOf(row: object, name: string): string {
  const found = Object.keys(row).find((column) => column.trim().toLowerCase() === name);
  if (found !== undefined) return found;
  throw new BadJson(
    `has no column "${name}", only ${preview(Object.keys(row))}. Name the columns key and value or, if it has no header, add --columns key,value`,
  );
}

function looksLikeJson(cell: string): boolean {
  try {
    parseJson(cell, undefined, () => {});
    return true;
  } catch {
    return false;
  }
}
