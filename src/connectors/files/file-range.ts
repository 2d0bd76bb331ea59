import { z } from 'zod';
import { MIB } from '../../base/limits.js';
import { preview } from '../../base/text.js';
import { CHUNK_BYTES, type Push } from '../../engine/source.js';
import { MillpondError } from '../../errors.js';
import { UTF8 } from '../encodings.js';
import { codeOf, completeLength, firstLineLength, LINE_BYTES_MAX, LineReader } from '../line-reader.js';
import type { OpenFile } from './folder.js';

/** Whole lines of one file, as a batch's plan names them. */
export const fileRangeSchema = z.object({
  name: z.string(),
  identity: z.string(),
  from: z.number(),
  until: z.number(),
  checksum: z.number(),
  /** Of the part before `from`. */
  lines: z.number(),
  lastByte: z.number().optional(),
});
export type FileRange = z.infer<typeof fileRangeSchema>;

/**
 * The whole lines from `from` that end by `until`, or else the one line that starts there, however long.
 * `isUnfinished` says that this line reaches the file's end without a line end.
 */
export async function readLines(
  file: OpenFile,
  from: number,
  until: number,
): Promise<{ bytes: Buffer; isUnfinished: boolean }> {
  const parts = [await file.read(from, until)];
  const complete = completeLength(parts[0]!, UTF8);
  if (complete > 0) return { bytes: parts[0]!.subarray(0, complete), isUnfinished: false };
  let offset = from + parts[0]!.length;
  // Past the limit there is no need to find the end: the line reader refuses it.
  for (let step = CHUNK_BYTES; offset - from <= LINE_BYTES_MAX; step = Math.min(2 * step, MIB)) {
    const more = await file.read(offset, Math.max(offset, Math.min(offset + step, file.status.size)));
    const length = firstLineLength(more, UTF8);
    parts.push(length > 0 ? more.subarray(0, length) : more);
    if (length > 0 || more.length === 0) return { bytes: Buffer.concat(parts), isUnfinished: length === 0 };
    offset += more.length;
  }
  return { bytes: Buffer.concat(parts), isUnfinished: false };
}

/** Pushes the lines of a range, and returns how many the file has had by its end. */
export async function pushLines(path: string, range: FileRange, bytes: Buffer, push: Push): Promise<number> {
  const refuse = (problem: string, code: 'BAD_RECORD' | 'LIMIT_EXCEEDED'): never => {
    throw new MillpondError(
      code,
      `${problem}. Mend the file or move it out of the folder, then start again; nothing of this batch has been counted.`,
      { object: path },
    );
  };
  // Without a byte-order mark, UTF-16 would pass for UTF-8 full of NULs.
  if (range.from === 0 && /^(\xff\xfe|\xfe\xff|[^\0]\0[^\0]\0|\0[^\0]\0[^\0])/.test(bytes.toString('latin1', 0, 4))) {
    refuse(`${preview(path)} is in UTF-16, and must be in UTF-8`, 'BAD_RECORD');
  }
  const position = { lines: range.lines, lastByte: range.lastByte };
  const reader = new LineReader(
    (bad) => refuse(`Line ${bad.line} of ${preview(path)} ${bad.problem}`, codeOf(bad)),
    position,
  );
  for (let start = 0; start < bytes.length; start += CHUNK_BYTES) {
    await push(reader.push(bytes.subarray(start, start + CHUNK_BYTES)));
  }
  await push(reader.end());
  return reader.position.lines;
}
