import type { Logger } from '../base/logger.js';
import type { Storage } from '../storage/storage.js';
import type { Archive } from './archive.js';
import { CheckpointWriter } from './checkpoint-writer.js';
import { type OpenOptions, withArchive } from './open.js';
import type { Catalog } from './records.js';
import { recover } from './recovery.js';

export interface Writing {
  readonly writer: CheckpointWriter;
  readonly archive: Archive;
  /** It follows the writer's commits. */
  readonly catalog: Catalog;
}

/** Runs `use` as the location's writer, without loading its rows. It creates a store that is missing, and fences. */
export function asWriter<T>(
  storage: Storage,
  options: Omit<OpenOptions, 'readOnly'>,
  logger: Logger,
  use: (writing: Writing) => Promise<T>,
): Promise<T> {
  return withArchive(storage, { ...options, readOnly: false }, async (archive) => {
    const recovered = await recover(archive, undefined);
    const writer = await CheckpointWriter.open(archive, recovered, undefined, logger);
    return use({ writer, archive, catalog: recovered.catalog }).finally(() => writer.close(true));
  });
}
