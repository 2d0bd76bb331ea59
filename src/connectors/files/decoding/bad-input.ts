import { preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { type BadLine, codeOf } from '../../text/line-reader.js';

export const ENCODING_ADVICE =
  "Save the file as UTF-8, or set the encoding option to what it is in, such as 'windows-1252' or 'gbk'";

/** A file of which no record can be read. The message completes "the file ...". */
export class BadFile extends Error {}

/** `otherwise` continues the advice. */
export function badLineError(path: string, bad: BadLine, otherwise = ''): MillpondError {
  const advice = bad.kind === 'encoding' ? ENCODING_ADVICE : 'Mend the file';
  const message = `Line ${bad.line} of ${preview(path)} ${bad.problem}. ${advice}${otherwise}.`;
  return new MillpondError(codeOf(bad), message, { object: path });
}

export function badFileError(path: string, { message }: BadFile, otherwise = ''): MillpondError {
  return new MillpondError('BAD_RECORD', `${preview(path)} ${message}${otherwise}.`, { object: path });
}

/** A warning about a line, or about the whole file. */
export function doubtText(path: string, line: number | undefined, problem: string): string {
  return `${line === undefined ? '' : `Line ${line} of `}${preview(path)} ${problem}.`;
}
