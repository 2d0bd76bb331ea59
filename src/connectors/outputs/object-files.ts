/**
 * The parts of `saveAsObjectFiles`. Each is in the store's envelope, whose checksum also covers the part's name:
 *
 *   1 if it is the last part, else 0 | records, encoded as state values are
 */
import type { OutputPrefix } from '../../engine/outputs/file-output.js';
import { CHUNK_BYTES } from '../../engine/source.js';
import { damageOf, hasCode, MillpondError } from '../../errors.js';
import { storageError } from '../../storage/errors.js';
import { BlockBuilder, readBlocks } from '../../wal/block.js';
import { seal, unseal } from '../../wal/envelope.js';
import type { Format } from './formats.js';
import { partName } from './parts.js';
import { type Folders, SUCCESS } from './place.js';
import { resolvePlace } from './resolve-place.js';

const addressOf = (part: string): string => `object file ${part}`;

export const objectFormat: Format = () => ({
  encode(records) {
    const block = new BlockBuilder('the batch');
    block.add(records);
    return block.build().bytes;
  },
  join: (pieces, { name, isLast }) => seal(addressOf(name), [Buffer.of(Number(isLast)), ...pieces]),
});

/** The records of one batch's folder from `saveAsObjectFiles`, exactly as they were saved. */
export async function* readObjectFiles<T = unknown>(folder: OutputPrefix): AsyncGenerator<T> {
  const place = resolvePlace('The folder of readObjectFiles()', folder);
  let folders: Folders | undefined;
  try {
    folders = await place.open();
    if (!(await folders.read('', SUCCESS))) {
      throw new MillpondError(
        'NOT_FOUND',
        `${folders.describe('')} has no ${SUCCESS}, so it is not a whole batch. Give the folder of one batch, such as out-1700000000000.`,
      );
    }
    for (let rank = 0, isLast = false; !isLast; rank++) {
      const payload = await readPart(folders, partName(rank));
      isLast = payload[0] === 1;
      for (const chunk of readBlocks([{ source: '', count: 0, bytes: payload.subarray(1) }], CHUNK_BYTES)) {
        yield* chunk as T[];
      }
    }
  } catch (error) {
    throw storageError(place.location, error);
  } finally {
    folders?.close();
  }
}

async function readPart(folders: Folders, name: string): Promise<Buffer> {
  const object = `${folders.describe('').replace(/\/$/, '')}/${name}`;
  const refusal = (problem: string): MillpondError =>
    new MillpondError(
      'DAMAGED',
      `${object} cannot be read: ${problem}. Check that saveAsObjectFiles wrote the folder, and restore it from a backup.`,
      { object },
    );
  const bytes = await folders.read('', name);
  if (!bytes) throw refusal('it is missing');
  try {
    return unseal(addressOf(name), bytes, object, (payload) => payload);
  } catch (error) {
    throw hasCode(error, 'DAMAGED') ? refusal(damageOf(error)) : error;
  }
}
