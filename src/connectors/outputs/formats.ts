/** How records become the bytes of a part. */
import { lazily } from '../../base/lazy.js';
import { preview } from '../../base/text.js';
import { recordText } from '../../engine/outputs/output-step.js';
import type { Records } from '../../engine/records.js';
import { MillpondError, messageOf } from '../../errors.js';

const csv = lazily<typeof import('csv-stringify/sync')>('csv-stringify/sync');

/** A format at work on one batch. */
export interface Encoder {
  encode(records: readonly unknown[]): Buffer;
  /** A whole part, from what `encode` gave. */
  join(pieces: Buffer[], part: { readonly name: string; readonly isLast: boolean }): Buffer;
}

export type Format = (records: Records<unknown>) => Encoder | Promise<Encoder>;

const WHOLE = { depth: null, maxArrayLength: null, maxStringLength: null };

export const textFormat: Format = () =>
  lines((record) => {
    if (record === null || record === undefined) throw new Error('it has no text');
    return recordText(record, WHOLE);
  });

export const jsonLinesFormat: Format = () => lines(toJson);

function lines(lineOf: (record: unknown) => string): Encoder {
  return {
    encode: (records) => Buffer.from(convertEach(records, (record) => `${lineOf(record)}\n`).join('')),
    join: (pieces) => Buffer.concat(pieces),
  };
}

/** Plain JSON, for any reader. What `JSON.stringify` would refuse or empty gets its nearest form. */
export function toJson(record: unknown): string {
  const json: string | undefined = JSON.stringify(record ?? null, (_name, value: unknown) => {
    if (typeof value === 'bigint' || (typeof value === 'number' && !Number.isFinite(value))) return String(value);
    const isList = value instanceof Map || value instanceof Set || ArrayBuffer.isView(value);
    return isList ? [...(value as Iterable<unknown>)] : value;
  });
  if (json === undefined) throw new Error('it has no JSON');
  return json;
}

/** An object is a row by its properties, an array a row by position, and anything else a row of one cell. */
export function csvFormat(columns: readonly string[] | undefined): Format {
  return async (records) => {
    const header = columns ?? (await propertiesOf(records));
    const rowOf = (record: unknown): unknown[] => {
      if (hasProperties(record))
        return header.map((name) =>
          name in Object.prototype && !Object.hasOwn(record, name) ? undefined : record[name],
        );
      const row = Array.isArray(record) ? Array.from(record) : [record];
      if (header.length === 0 || row.length === header.length) return row;
      throw new Error(`the header has ${header.length} cells, and it has ${row.length}`);
    };
    const head = header.length > 0 ? [toCsv([header.map(cellOf)])] : [];
    return {
      encode: (chunk) => toCsv(convertEach(chunk, (record) => rowOf(record).map(cellOf))),
      join: (pieces) => Buffer.concat([...head, ...pieces]),
    };
  };
}

function toCsv(rows: unknown[][]): Buffer {
  // `escape_formulas` puts a ' before text that starts as a formula does. The quotes keep a cell whole for a reader that
  // splits at semicolons or tabs, and keep a row of one empty cell from being an empty line.
  return Buffer.from(csv().stringify(rows, { escape_formulas: true, quoted_match: [/[;\t\r\n]/, /^$/] }));
}

function cellOf(value: unknown): unknown {
  if (value === null || value === undefined) return '';
  if (typeof value === 'bigint' || Number.isFinite(value)) return value;
  const text = value instanceof Date ? value.toISOString() : typeof value === 'object' ? toJson(value) : String(value);
  // Some spreadsheets trim a cell before they look for a formula.
  return /^[^\S\t\r]\s*[-=+@]/.test(text) ? `'${text}` : text;
}

function hasProperties(record: unknown): record is Record<string, unknown> {
  return Object.prototype.toString.call(record) === '[object Object]';
}

async function propertiesOf(records: Records<unknown>): Promise<string[]> {
  const names = new Set<string>();
  for await (const chunk of records.chunksAsync()) {
    for (const record of chunk) if (hasProperties(record)) for (const name of Object.keys(record)) names.add(name);
  }
  return [...names];
}

function convertEach<T>(records: readonly unknown[], convert: (record: unknown) => T): T[] {
  return records.map((record) => {
    try {
      return convert(record);
    } catch (error) {
      throw new MillpondError(
        'BAD_RECORD',
        `The record ${preview(record)} cannot be saved: ${messageOf(error)}. Filter it out or map it to something else, and start again.`,
        { cause: error },
      );
    }
  });
}
