import type * as z from 'zod';
import { delaySchema, expecting, flagSchema, oneOf, wholeNumber } from '../../../base/options.js';
import { type OnBadRecord, onBadRecordSchema } from '../../../engine/bad-records.js';
import { type SourceOptions, sourceOptionsShape } from '../../../engine/context.js';
import { encodingSchema } from '../../text/encodings.js';
import type { TableOptions } from '../decoding/csv-header.js';
import { type FileFormat, FORMATS } from '../decoding/formats.js';

/** The options of `textFileStream`. */
export interface TextFileStreamOptions extends SourceOptions {
  /** Reads sub-folders too. */
  readonly recursive?: boolean;
  /** Chooses files by their path within the folder, such as `2024/app.log`. */
  readonly filter?: (path: string) => boolean;
  /** Passes over what the files hold at the job's first start. What is added to them later is read. */
  readonly newFilesOnly?: boolean;
  /** For files without a byte-order mark: a name such as `'windows-1252'` or `'gbk'`. UTF-8 by default. */
  readonly encoding?: string;
  /** How long a last line without a line end must rest before it is read. 5 seconds by default. */
  readonly settleMs?: number;
  /** For a line, a row or a whole file that cannot be read. `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
}

/** The options of `fileStream`. */
export interface FileStreamOptions<Format extends FileFormat = FileFormat> extends TextFileStreamOptions, TableOptions {
  /** A record is a CSV row as an object of strings, a line's JSON value, or a line. */
  readonly format: Format;
}

export const textFileOptionsShape = {
  ...sourceOptionsShape,
  recursive: flagSchema.default(false),
  filter: expecting<(path: string) => boolean>('a function', (value) => typeof value === 'function').optional(),
  newFilesOnly: flagSchema.default(false),
  encoding: encodingSchema.optional(),
  settleMs: delaySchema.default(5000),
  onBadRecord: onBadRecordSchema.default('fail'),
};

export const fileOptionsShape = {
  format: oneOf(...FORMATS),
  ...textFileOptionsShape,
  delimiter: expecting<string>(
    'one character, other than a quote, a space or a line end',
    (value) => typeof value === 'string' && value.length === 1 && !'" \r\n'.includes(value),
  ).optional(),
  headerLine: wholeNumber('a line number, from 1', 1).optional(),
};

export type FileSettings = z.output<z.ZodObject<typeof fileOptionsShape>>;
