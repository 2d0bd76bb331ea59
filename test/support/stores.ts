import { onTestFinished } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { Store } from '../../src/state/store.js';
import { eachPage } from '../../src/state/table.js';
import { resolveLocation } from '../../src/storage/location.js';

export function recordingLogger() {
  const lines = [];
  const keep = (_fields, message) => lines.push(message);
  return { lines, debug() {}, info() {}, warn: keep, error: keep };
}

export async function openStore(location, options = {}) {
  const defaults = { readOnly: false, clock: systemClock, logger: recordingLogger() };
  const store = await Store.open(resolveLocation(location), { ...defaults, ...options });
  onTestFinished(() => store.close(false).catch(() => {}));
  return store;
}

export function set(store, name, key, value) {
  const state = store.state(name);
  state.set(state.open(key), value);
}

export async function contentsOf(store, name) {
  const entries = [];
  for await (const page of eachPage(store.state(name).entries())) for (const entry of page) entries.push(entry);
  const contents = new Map(entries);
  if (contents.size !== entries.length) throw new Error('A scan gave some key twice');
  return contents;
}

/** What is committed at a location. */
export async function committed(location, name, options = {}) {
  const store = await openStore(location, { readOnly: true, ...options });
  try {
    return await contentsOf(store, name);
  } finally {
    await store.close();
  }
}

/** `location` with each write recorded in `writes`, after `before(write)` has had the chance to fail or delay it. */
export function watched(location, before = () => {}) {
  const inner = resolveLocation(location);
  const writes = [];
  const note = async (call, name, bytes) => {
    const write = { call, name, bytes: bytes?.length ?? 0 };
    await before(write);
    writes.push(write);
  };
  const watchLog = (name, log) => ({
    get next() {
      return log.next;
    },
    append: (bytes) => note('append', name, bytes).then(() => log.append(bytes)),
    trim: (index) => note('trim', name).then(() => log.trim(index)),
    read: (from) => log.read(from),
    describe: (index) => log.describe(index),
  });
  return {
    location: inner.location,
    writes,
    async open(options) {
      const storage = await inner.open(options);
      return {
        put: (name, bytes) => note('put', name, bytes).then(() => storage.put(name, bytes)),
        delete: (names) => note('delete', names.join()).then(() => storage.delete(names)),
        openLog: async (name) => watchLog(name, await storage.openLog(name)),
        get: (name) => storage.get(name),
        list: (prefix) => storage.list(prefix),
        describe: (name) => storage.describe(name),
        close: () => storage.close(),
      };
    },
  };
}

export const bytesOf = (writes) => writes.reduce((sum, { bytes }) => sum + bytes, 0);

/** Sizes at which a few dozen commits reach snapshots, clean-ups and large commits. */
export const SMALL = { snapshotBytes: 3000, entryBytes: 200, inlineBytes: 600, partBytes: 500, pieceBytes: 150 };

/** The LevelDB cache holds a handful of rows, so that nearly all are on disk. */
export const BACKENDS = [
  ['in memory', { stateBackend: 'memory' }],
  ['on LevelDB', { stateBackend: 'leveldb', stateCacheBytes: 700 }],
];
