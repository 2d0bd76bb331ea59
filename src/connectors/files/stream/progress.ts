import { crc32 } from 'node:zlib';
import * as z from 'zod';
import type { KeyedState } from '../../../state/keyed-state.js';
import { PositionTable } from '../../position-table.js';
import { linePositionSchema } from '../../text/line-reader.js';
import type { Content } from '../content.js';
import { tableSchema } from '../decoding/csv-table.js';
import type { OpenFile } from '../folders/folder.js';

export const FINGERPRINT_BYTES = 1024;
/** The lengths of `starts`. */
const START_LENGTHS = [8, 16, 32, 64, 128, 256, 512];
/** The key that shows that the job has started before, although it may know no file. */
const STARTED = '/';

/** How far a file has been read, and what it looked like up to there. */
const progressSchema = linePositionSchema.extend({
  offset: z.number(),
  /** Checksums of the first and of the last bytes read. */
  head: z.number(),
  tail: z.number(),
  /** Checksums of ever longer starts of the head, which tell a copy that is shorter than that. */
  starts: z.array(z.number()).optional(),
  /** Checksums of the first records as they were decoded, which stay when the file is saved in another way. */
  opening: z.array(z.number()).optional(),
  /** The zero bytes before the first line. */
  hole: z.number().optional(),
  identity: z.string(),
  /** The members from `start` to `offset` unpack to `length` bytes, of which `read` have been read. */
  gzip: z.object({ start: z.number(), length: z.number(), read: z.number() }).optional(),
  /** What the file's first bytes showed. */
  encoding: z.string().optional(),
  /** For CSV: what was found, and under which options. */
  table: tableSchema.optional(),
  chosen: z.string().optional(),
  /** The bytes before `offset` were not read: they were there before `newFilesOnly` began, or are not text. */
  isOld: z.boolean().optional(),
  isRefused: z.boolean().optional(),
  /** When the file was found to have left the folder or lost its content, under which name, and whether that name stayed. */
  goneAt: z.number().optional(),
  name: z.string().optional(),
  wasReplaced: z.boolean().optional(),
});
export type Progress = z.infer<typeof progressSchema>;

/** Where the next record starts: in the file, or for gzip in what it unpacks to. */
export function placeOf(progress: Progress | undefined): number {
  return progress?.gzip?.read ?? progress?.offset ?? 0;
}

export function hasUnread(progress: Progress | undefined, size: number): boolean {
  return size > (progress?.offset ?? 0) || (progress?.gzip !== undefined && progress.gzip.read < progress.gzip.length);
}

/** The first and the last bytes of a file before some offset. */
export interface Edges {
  readonly head: Buffer;
  readonly tail: Buffer;
}

export async function readEdges(file: Content, offset: number): Promise<Edges> {
  const head = await file.read(0, Math.min(offset, FINGERPRINT_BYTES));
  return { head, tail: offset <= FINGERPRINT_BYTES ? head : await file.read(offset - FINGERPRINT_BYTES, offset) };
}

/** The edges once `bytes` have been read too. They come from what was read, which the file may no longer hold. */
export function edgesAfter({ head, tail }: Edges, bytes: Buffer): Edges {
  return {
    head: Buffer.concat([head, bytes.subarray(0, FINGERPRINT_BYTES - head.length)]),
    tail: Buffer.concat([tail, bytes.subarray(-FINGERPRINT_BYTES)]).subarray(-FINGERPRINT_BYTES),
  };
}

export function fingerprintOf({ head, tail }: Edges): Pick<Progress, 'head' | 'tail' | 'starts'> {
  const starts = START_LENGTHS.filter((length) => length <= head.length).map((length) =>
    crc32(head.subarray(0, length)),
  );
  return { head: crc32(head), tail: crc32(tail), starts };
}

/** Whether content whose first bytes are `head` begins as what was read does, as far as that can be told. */
export function beginsAlike(progress: Progress, head: Buffer): boolean {
  const length = Math.min(progress.offset, FINGERPRINT_BYTES);
  if (head.length >= length) return crc32(head.subarray(0, length)) === progress.head;
  const rank = START_LENGTHS.findLastIndex((each) => each <= head.length);
  return rank >= 0 && crc32(head.subarray(0, START_LENGTHS[rank])) === progress.starts?.[rank];
}

/** Whether the file still starts with what was read of it. */
export function matches(progress: Pick<Progress, 'offset' | 'head' | 'tail'>, file: OpenFile, edges: Edges): boolean {
  return (
    file.status.size >= progress.offset && crc32(edges.head) === progress.head && crc32(edges.tail) === progress.tail
  );
}

/** A file that has left the folder is kept under its identity for a while. No file's name starts with a slash. */
export function goneKey(identity: string): string {
  return `/${identity}`;
}

/** The progress of every file, by name. Its origin is set by `newFilesOnly`. */
export type ProgressTable = PositionTable<Progress, true>;

export function progressTable(state: KeyedState): ProgressTable {
  return new PositionTable(state, progressSchema, { key: STARTED, schema: z.literal(true) });
}
