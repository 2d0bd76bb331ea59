import { deferred } from '../../src/base/async.js';
import { resolveLocation } from '../../src/storage/location.js';
import { newLocation } from './jobs.js';
import { overriding } from './overriding.mjs';

/** A memory location whose appends the test can hold up, and whose writer it can fence. */
export function gatedStorage() {
  const inner = resolveLocation(newLocation());
  const storage = {
    location: inner.location,
    gate: undefined,
    fence: undefined,
    hold() {
      storage.gate = deferred();
      return storage.gate.resolve;
    },
    async open(options) {
      const opened = await inner.open(options);
      const own = {
        checkWriter: async () => storage.fence && Promise.reject(storage.fence),
        async openLog(name) {
          const log = await opened.openLog(name);
          return overriding(log, {
            append: async (bytes) => Promise.resolve(storage.gate?.promise).then(() => log.append(bytes)),
          });
        },
      };
      return overriding(opened, own);
    },
  };
  return storage;
}
