import { MillpondError } from '../errors.js';
import { readOnlyError } from '../storage/errors.js';
import { nowhere } from '../storage/nowhere.js';
import type { Storage, StorageLog } from '../storage/storage.js';
import type { Site } from './archive.js';

/** An open location as a second reader would see it, also on a back end that admits none. Closing it closes nothing. */
export function borrowed(site: Site): Storage {
  const { location, storage } = site;
  if (location === nowhere.location) {
    throw new MillpondError('UNSUPPORTED', 'This needs a checkpoint, and the job has none. Run it with a location.');
  }
  const refuse = (): Promise<never> => Promise.reject(readOnlyError(location));
  const openLog = async (name: string): Promise<StorageLog> => {
    const log = await site.openLog(name);
    const { next } = log;
    return {
      next,
      append: refuse,
      trim: refuse,
      describe: (index) => log.describe(index),
      async *read(from) {
        for await (const entry of log.read(from)) {
          if (entry.index >= next) return;
          yield entry;
        }
      },
    };
  };
  return { location, open: async () => ({ ...storage, put: refuse, delete: refuse, openLog, async close() {} }) };
}
