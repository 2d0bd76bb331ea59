/** Files that are not plain text: gzip, which is unpacked, and the kinds that are refused by name. */
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { KIB, MIB } from '../../../base/limits.js';
import { messageOf, systemCode } from '../../../errors.js';
import { type Content, chunksOf } from '../content.js';
import { BadFile } from './bad-input.js';

/** How much of a file's start tells what it is. */
export const HEAD_BYTES = 4 * KIB;
const PACKED_CHUNK_BYTES = 1 * MIB;
const UNPACKED_CHUNK_BYTES = 256 * KIB;

const FOREIGN: readonly (readonly [start: string, kind: string])[] = [
  ['PK\x03\x04', 'a zip archive or an Excel workbook'],
  ['\xd0\xcf\x11\xe0', 'an Excel or Word file'],
  ...[...'123456789'].map((level) => [`BZh${level}1AY&SY`, 'compressed with bzip2'] as const),
  ['\xfd7zXZ\0', 'compressed with xz'],
  ['\x28\xb5\x2f\xfd', 'compressed with zstd'],
  ['\x1f\x8b\x08', 'compressed twice'],
  ['PAR1\x15', 'a Parquet file'],
  ['\xff\xfe\0\0', 'in UTF-32'],
  ['\0\0\xfe\xff', 'in UTF-32'],
];

/** A gzip file that ends too soon, as one does while it is being written. */
export class CutShort extends BadFile {}

export function isGzip(head: Buffer): boolean {
  return head[0] === 0x1f && head[1] === 0x8b;
}

/** UTF-16 and UTF-32 may start with zero bytes too, but more follow at once. */
export function startsWithHole(head: Buffer): boolean {
  return /^(\0{4}|\0{2,3}[^\0\xfe][^\0]*$)/.test(head.toString('latin1', 0, 8));
}

/** Throws if `head`, once unpacked, is the start of something other than text. */
export function checkIsText(head: Buffer): void {
  const start = head.toString('latin1', 0, 16);
  const isTar = head.toString('latin1', 256, 262) === '\0ustar';
  const found = isTar ? 'a tar archive' : FOREIGN.find(([magic]) => start.startsWith(magic))?.[1];
  if (found) throw new BadFile(`is ${found}, and must be text, plain or in gzip. Save it as that`);
}

/** What the gzip members in `packed` from `start` on unpack to. */
export async function* gunzip(packed: Content, start: number): AsyncGenerator<Buffer> {
  const chunks = Readable.from(chunksOf(packed, start, PACKED_CHUNK_BYTES));
  try {
    // An error reaches us through the last stream.
    yield* pipeline(chunks, createGunzip({ chunkSize: UNPACKED_CHUNK_BYTES }), () => {});
  } catch (error) {
    const code = systemCode(error);
    if (code === 'Z_BUF_ERROR') throw new CutShort('is a gzip file that ends too soon. Copy it again');
    throw code?.startsWith('Z_') ? new BadFile(`is a damaged gzip file (${messageOf(error)}). Copy it again`) : error;
  }
}
