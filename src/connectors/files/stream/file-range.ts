import { crc32 } from 'node:zlib';
import * as z from 'zod';
import { preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { linePositionSchema } from '../../text/line-reader.js';
import type { Content } from '../content.js';
import { BadFile } from '../decoding/bad-input.js';
import { layoutSchema } from '../decoding/formats.js';
import { isGzip } from '../decoding/packing.js';
import {
  type Folder,
  filesOf,
  type ListedFile,
  type Listing,
  type OpenFile,
  Unreadable,
  Vanished,
} from '../folders/folder.js';
import { areRelated, BESIDE } from '../folders/rotated-names.js';
import { type GzipReader, membersSchema } from './gzip-reader.js';
import { fingerprintOf, readEdges } from './progress.js';

/** How many files are tried, the likeliest first, and how often. */
const CANDIDATES_MAX = 100;
const SEARCHES_MAX = 3;

/** Whole records of one file, as a batch's plan names them, with all that it takes to decode them as before. */
export const fileRangeSchema = linePositionSchema.extend({
  name: z.string(),
  identity: z.string(),
  /** In the file's bytes or, with `members`, in what those unpack to. */
  from: z.number(),
  until: z.number(),
  checksum: z.number(),
  members: membersSchema.optional(),
  layout: layoutSchema,
});
export type FileRange = z.infer<typeof fileRangeSchema>;

/** The range's bytes, from the file of that name, from the same file under a new one, or from a copy that rotation has made. */
export async function readAgain(
  { name, identity, from, until, checksum, members }: FileRange,
  folder: Folder,
  gzip: GzipReader,
  list: () => Promise<Listing | undefined>,
): Promise<Buffer> {
  let problem = 'changed or gone';
  const contentOf = async (candidate: string, file: OpenFile): Promise<Content> => {
    const listed = { name: candidate, status: file.status };
    if (members) return gzip.contentOf(listed, members);
    const edges = candidate === name ? undefined : await readEdges(file, file.status.size);
    if (!edges || !isGzip(edges.head)) return file;
    return gzip.contentOf(listed, { start: 0, offset: file.status.size, ...fingerprintOf(edges) });
  };
  const readFrom = async (candidate: string): Promise<Buffer | undefined> => {
    try {
      const bytes = await folder.withFile(candidate, async (file) => {
        const content = await contentOf(candidate, file);
        content.release?.(from);
        return content.read(from, until);
      });
      if (bytes.length === until - from && crc32(bytes) === checksum) return bytes;
    } catch (error) {
      if (!(error instanceof Unreadable || error instanceof BadFile)) throw error;
      if (error instanceof Unreadable && !(error instanceof Vanished)) problem = `unreadable (${error.message})`;
    }
    gzip.close(candidate);
    return undefined;
  };
  // Rotation may move it again during the search.
  for (let round = 0; round < SEARCHES_MAX; round++) {
    const bytes = await readFrom(name);
    if (bytes) return bytes;
    const beside = (await folder.rotationsOf?.(name.split(BESIDE)[0]!))?.files ?? [];
    const rankOf = (file: ListedFile): number =>
      file.status.identity === identity ? 0 : areRelated(file.name, name) ? 1 : 2;
    const files = [...filesOf((await list()) ?? new Map()), ...beside].map((file) => ({ ...file, rank: rankOf(file) }));
    files.sort((a, b) => a.rank - b.rank || b.status.changedMs - a.status.changedMs);
    for (const file of files.slice(0, CANDIDATES_MAX)) {
      const moved = await readFrom(file.name);
      if (moved) return moved;
    }
  }
  const path = folder.describe(name);
  throw new MillpondError(
    'INPUT_CHANGED',
    `The unfinished batch read ${members ? 'unpacked ' : ''}bytes ${from} to ${until} of ${preview(path)}, which are now ${problem}. Its outputs may have seen them, so it must run on the same input. Put the file back as it was and start again, or abandon the batch with \`millpond repair\`.`,
    { object: path },
  );
}
