import { existsError, lockedError } from './errors.js';
import type { LogEntry, OpenStorage, Storage, StorageLog } from './storage.js';

interface LogContents {
  readonly entries: Map<number, Uint8Array>;
  next: number;
}

const named = new Map<string, Storage>();

/** The storage of `memory://name`, which lasts as long as the process. */
export function namedMemoryStorage(name: string): Storage {
  if (!named.has(name)) named.set(name, memoryStorage(`memory://${name}`));
  return named.get(name)!;
}

/** A storage that lasts as long as the object. */
export function memoryStorage(location: string): Storage {
  const objects = new Map<string, Uint8Array>();
  const logs = new Map<string, LogContents>();
  const inner = new Map<string, Storage>();
  let locked = false;
  return {
    location,
    within(path) {
      if (!inner.has(path)) inner.set(path, memoryStorage(`${location}/${path}`));
      return inner.get(path)!;
    },
    async open({ readOnly }): Promise<OpenStorage> {
      if (!readOnly && locked) throw lockedError(location);
      if (!readOnly) locked = true;
      const describe = (name: string): string => `${location}/${name}`;
      return {
        describe,
        async put(name, bytes) {
          if (objects.has(name)) throw existsError(describe(name));
          objects.set(name, new Uint8Array(bytes));
        },
        get: async (name) => objects.get(name),
        list: async (prefix) => [...objects.keys()].filter((name) => name.startsWith(prefix)).sort(),
        async delete(names) {
          for (const name of names) objects.delete(name);
        },
        async openLog(name) {
          if (!logs.has(name)) logs.set(name, { entries: new Map(), next: 1 });
          return memoryLog(describe(name), logs.get(name)!);
        },
        async close() {
          if (!readOnly) locked = false;
        },
      };
    },
  };
}

function memoryLog(description: string, contents: LogContents): StorageLog {
  let next = contents.next;
  return {
    get next() {
      return next;
    },
    async append(bytes) {
      contents.entries.set(next, new Uint8Array(bytes));
      contents.next = ++next;
    },
    async *read(from): AsyncGenerator<LogEntry> {
      for (const [index, bytes] of contents.entries) if (index >= from && index < next) yield { index, bytes };
    },
    async trim(before) {
      for (const index of contents.entries.keys()) {
        if (index >= before) break;
        contents.entries.delete(index);
      }
    },
    describe: (index) => `${description} entry ${index}`,
  };
}
