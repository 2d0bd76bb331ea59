import type { OpenStorage, StorageLog } from '../storage/storage.js';

const OPERATIONS = ['append', 'read', 'trim', 'put', 'get', 'list', 'delete'] as const;
type Operation = (typeof OPERATIONS)[number];

/** Counts the calls to a storage, and those that failed. */
export class Meter {
  readonly counts = new Map(OPERATIONS.map((operation) => [operation, { requests: 0, errors: 0 }]));

  around(storage: OpenStorage): OpenStorage {
    return {
      ...storage,
      put: (name, bytes) => this.#count('put', storage.put(name, bytes)),
      get: (name) => this.#count('get', storage.get(name)),
      list: (prefix) => this.#count('list', storage.list(prefix)),
      delete: (names) => this.#count('delete', storage.delete(names)),
      openLog: async (name) => this.#aroundLog(await storage.openLog(name)),
    };
  }

  #aroundLog(log: StorageLog): StorageLog {
    const reads = this.counts.get('read')!;
    return {
      get next() {
        return log.next;
      },
      append: (bytes) => this.#count('append', log.append(bytes)),
      trim: (before) => this.#count('trim', log.trim(before)),
      describe: (index) => log.describe(index),
      async *read(from) {
        reads.requests++;
        try {
          yield* log.read(from);
        } catch (error) {
          reads.errors++;
          throw error;
        }
      },
    };
  }

  #count<T>(operation: Operation, call: Promise<T>): Promise<T> {
    const counts = this.counts.get(operation)!;
    counts.requests++;
    call.catch(() => counts.errors++);
    return call;
  }
}
