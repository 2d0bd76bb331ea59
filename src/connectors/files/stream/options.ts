import type * as z from 'zod';
import { delaySchema, expecting, flagSchema, oneOf } from '../../../base/options.js';
import { type BigIntegers, bigIntegersSchema } from '../../../codec/json.js';
import { type OnBadRecord, onBadRecordSchema } from '../../../engine/bad-records.js';
import { type SourceOptions, sourceOptionsShape } from '../../../engine/context.js';
import { encodingSchema } from '../../text/encodings.js';
import { type TableOptions, tableOptionsShape } from '../decoding/csv-table.js';
import { type FileFormat, FORMATS } from '../decoding/formats.js';

export const SETTLE_MS = 5000;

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
  /** How long a last line without a line end must rest before it is read. 5 seconds by default, and `Infinity` waits for its end. */
  readonly settleMs?: number;
  /** For a line, a row or a whole file that cannot be read. `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
}

/** The options of `fileStream`. */
export interface FileStreamOptions<Format extends FileFormat = FileFormat> extends TextFileStreamOptions, TableOptions {
  /** A record is a CSV row as an object of strings, a line's JSON value, or a line. */
  readonly format: Format;
  /** For an integer in JSON that a number cannot hold exactly. Without it, that is rounded, with a warning. */
  readonly bigIntegers?: BigIntegers;
}

export const textFileOptionsShape = {
  ...sourceOptionsShape,
  recursive: flagSchema.default(false),
  filter: expecting<(path: string) => boolean>('a function', (value) => typeof value === 'function').optional(),
  newFilesOnly: flagSchema.default(false),
  encoding: encodingSchema.optional(),
  settleMs: expecting<number>(
    'a whole number of milliseconds, 0 or more, or Infinity',
    (value) => value === Number.POSITIVE_INFINITY || delaySchema.safeParse(value).success,
  ).default(SETTLE_MS),
  onBadRecord: onBadRecordSchema.default('fail'),
};

export const fileOptionsShape = {
  format: oneOf(...FORMATS),
  ...textFileOptionsShape,
  ...tableOptionsShape,
  bigIntegers: bigIntegersSchema,
};

export type FileSettings = z.output<z.ZodObject<typeof fileOptionsShape>>;
