import { DEPTH_MAX, VALUE_BYTES_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { encodeValue } from '../codec/encode.js';
import { BadJson, fromTaggedJson } from '../codec/from-tagged-json.js';
import { encodeKey } from '../codec/key.js';
import { Unstorable } from '../codec/unstorable.js';
import { readRecords } from '../connectors/files/decoding/read-file.js';
import { MillpondError } from '../errors.js';
import type { Entry } from '../state/keyed-state.js';

export interface ImportFileOptions {
  /** By default `csv` for a name that ends in `.csv` or `.tsv`, gzipped or not, and otherwise `jsonl`. */
  readonly format?: 'jsonl' | 'csv';
  readonly encoding?: string;
  /** For CSV: reads each key as JSON instead of text. */
  readonly jsonKey?: boolean;
  /** For CSV: how values are read. By default, as JSON if the first one is JSON, and then all must be alike. */
  readonly values?: 'json' | 'text';
}

/** The keys and values of a file, in chunks. It throws at the first bad line, and names it. */
export async function* readEntries(file: string, options: ImportFileOptions): AsyncGenerator<Entry[]> {
  const isCsv = (options.format ?? (/\.[ct]sv(\.gz)?$/i.test(file) ? 'csv' : 'jsonl')) === 'csv';
  const parse = isCsv ? csvParser(options) : parseLine;
  for await (const { records, lines } of readRecords(file, {
    format: isCsv ? 'csv' : 'jsonl-text',
    encoding: options.encoding,
  })) {
    yield records.map((record, rank) => {
      try {
        return checked(parse(record), typeof record !== 'string' || record.length > 2 * DEPTH_MAX);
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

function parseLine(line: unknown): Entry {
  const json = fromTaggedJson(line as string);
  if (typeof json === 'object' && json !== null && 'key' in json && 'value' in json) return [json.key, json.value];
  throw new BadJson('is not of the form {"key":...,"value":...}');
}

function csvParser({ jsonKey, values }: ImportFileOptions): (record: unknown) => Entry {
  let columns: [key: string, value: string] | undefined;
  let isJson = values && values === 'json';
  let first: string | undefined;
  return (record) => {
    const row = record as Record<string, string>;
    columns ??= [columnOf(row, 'key'), columnOf(row, 'value')];
    const [key, cell] = [row[columns[0]] ?? '', row[columns[1]] ?? ''];
    // Rows that have lost their keys would overwrite each other.
    if (key === '') throw new BadJson('has no key. If the empty text is meant, write it as JSON and add --json-key');
    first ??= cell;
    isJson ??= looksLikeJson(cell);
    // A total written as "1,234" must not slip in as text among numbers.
    if (!values && isJson !== looksLikeJson(cell)) {
      const kinds = `is ${isJson ? 'not ' : ''}JSON, unlike the first value, ${preview(first)}`;
      throw new BadJson(`has the value ${preview(cell)}, which ${kinds}. If all are text, add --values text`);
    }
    return [jsonKey ? fromTaggedJson(key) : key, isJson ? fromTaggedJson(cell) : cell];
  };
}

function columnOf(row: object, name: string): string {
  const found = Object.keys(row).find((column) => column.trim().toLowerCase() === name);
  if (found !== undefined) return found;
  throw new BadJson(`has no column "${name}", only ${preview(Object.keys(row))}. Name the columns key and value`);
}

function looksLikeJson(cell: string): boolean {
  try {
    JSON.parse(cell);
    return true;
  } catch {
    return false;
  }
}
