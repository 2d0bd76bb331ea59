import { closedError, readOnlyError, storageError } from './errors.js';
import type { LogEntry, OpenStorage, Storage, StorageLog } from './storage.js';

/**
 * Opens any back end with the rules that all share: each failure is a MillpondError, a reader cannot write,
 * and `close` waits for the calls in flight and refuses later ones.
 */
export async function openStorage(storage: Storage, readOnly: boolean): Promise<OpenStorage> {
  const calls = new Calls(storage.location, readOnly);
  const inner = await calls.read(() => storage.open({ readOnly }));
  return {
    put: (name, bytes) => calls.write(() => inner.put(name, bytes)),
    get: (name) => calls.read(() => inner.get(name)),
    list: (prefix) => calls.read(() => inner.list(prefix)),
    delete: (names) => calls.write(() => inner.delete(names)),
    openLog: async (name) => guardLog(await calls.read(() => inner.openLog(name)), calls),
    salvageLog: inner.salvageLog && ((name) => guardEntries(inner.salvageLog!(name), calls)),
    describe: (name) => inner.describe(name),
    pin: (name) => calls.write(async () => inner.pin?.(name)),
    depend: (name) => inner.depend?.(name),
    checkWriter: () => calls.read(async () => inner.checkWriter?.()),
    hurry: () => inner.hurry?.(),
    close: () => calls.close(() => inner.close()),
  };
}

function guardLog(log: StorageLog, calls: Calls): StorageLog {
  return {
    get next() {
      return log.next;
    },
    append: (bytes) => calls.write(() => log.append(bytes)),
    trim: (before) => calls.write(() => log.trim(before)),
    describe: (index) => log.describe(index),
    read: (from) => guardEntries(log.read(from), calls),
  };
}

async function* guardEntries(source: AsyncIterable<LogEntry>, calls: Calls): AsyncGenerator<LogEntry> {
  const entries = source[Symbol.asyncIterator]();
  try {
    for (;;) {
      const step = await calls.read(() => entries.next());
      if (step.done) return;
      yield step.value;
    }
  } finally {
    await entries.return?.();
  }
}

class Calls {
  readonly #location: string;
  readonly #readOnly: boolean;
  readonly #inFlight = new Set<Promise<unknown>>();
  #closed: Promise<void> | undefined;

  constructor(location: string, readOnly: boolean) {
    this.#location = location;
    this.#readOnly = readOnly;
  }

  async read<T>(call: () => Promise<T>): Promise<T> {
    if (this.#closed) throw closedError(this.#location);
    const result = this.#translated(call);
    this.#inFlight.add(result);
    try {
      return await result;
    } finally {
      this.#inFlight.delete(result);
    }
  }

  async write(call: () => Promise<void>): Promise<void> {
    if (this.#readOnly) throw readOnlyError(this.#location);
    return this.read(call);
  }

  close(call: () => Promise<void>): Promise<void> {
    // A write that landed after the lock was released could mix with the next writer's.
    this.#closed ??= Promise.allSettled(this.#inFlight).then(() => this.#translated(call));
    return this.#closed;
  }

  async #translated<T>(call: () => Promise<T>): Promise<T> {
    try {
      return await call();
    } catch (error) {
      throw storageError(this.#location, error);
    }
  }
}
