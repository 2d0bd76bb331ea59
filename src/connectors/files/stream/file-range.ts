import { crc32 } from 'node:zlib';
import * as z from 'zod';
import { preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { linePositionSchema } from '../../text/line-reader.js';
import { BadFile } from '../decoding/bad-input.js';
import { layoutSchema } from '../decoding/formats.js';
import { type Folder, type Listing, Unreadable, Vanished } from '../folders/folder.js';
import { type GzipReader, membersSchema } from './gzip-reader.js';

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

/** The range's bytes, from the file of that name or from the same file under a new one. */
export async function readAgain(
  { name, identity, from, until, checksum, members }: FileRange,
  folder: Folder,
  gzip: GzipReader,
  list: () => Promise<Listing | undefined>,
): Promise<Buffer> {
  let problem = 'changed or gone';
  const readFrom = async (candidate: string): Promise<Buffer | undefined> => {
    try {
      const bytes = await folder.withFile(candidate, (file) => {
        const content = members ? gzip.contentOf({ name: candidate, status: file.status }, members) : file;
        content.release?.(from);
        return content.read(from, until);
      });
      return bytes.length === until - from && crc32(bytes) === checksum ? bytes : undefined;
    } catch (error) {
      gzip.close();
      if (!(error instanceof Unreadable || error instanceof BadFile)) throw error;
      if (error instanceof Unreadable && !(error instanceof Vanished)) problem = `unreadable (${error.message})`;
      return undefined;
    }
  };
  let bytes = await readFrom(name);
  for (const [candidate, status] of (bytes ? undefined : await list()) ?? []) {
    if (!(status instanceof Error) && status.identity === identity) bytes ??= await readFrom(candidate);
  }
  if (bytes) return bytes;
  const path = folder.describe(name);
  throw new MillpondError(
    'INPUT_CHANGED',
    `The unfinished batch read ${members ? 'unpacked ' : ''}bytes ${from} to ${until} of ${preview(path)}, which are now ${problem}. Its outputs may have seen them, so it must run on the same input. Put the file back as it was and start again, or abandon the batch with \`millpond repair\`.`,
    { object: path },
  );
}
