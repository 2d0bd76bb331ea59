import type { OpenStorage, Storage, StorageLog } from './storage.js';

const LOCATION = 'no location';

/** Accepts every write and keeps none, so that a job without a location runs through the usual commit path. */
export const nowhere: Storage = {
  location: LOCATION,
  open: async (): Promise<OpenStorage> => ({
    async put() {},
    get: async () => undefined,
    list: async () => [],
    async delete() {},
    openLog: async () => forgetfulLog(),
    describe: () => LOCATION,
    async close() {},
  }),
};

function forgetfulLog(): StorageLog {
  const log = {
    next: 1,
    async append(): Promise<void> {
      log.next++;
    },
    async *read(): AsyncGenerator<never> {},
    async trim(): Promise<void> {},
    describe: () => LOCATION,
  };
  return log;
}
