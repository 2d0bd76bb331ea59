import { checkArgument, checkOptions, expecting, functionSchema } from '../base/options.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { memoryStorage } from '../storage/memory.js';
import type { LogEntry, OpenStorage, Storage, StorageLog } from '../storage/storage.js';

const FAULTS = ['fail', 'fail-after', 'crash', 'crash-after'] as const;

/**
 * `fail` rejects the call. `crash` also rejects every later call until the storage is opened again, so it leaves what a
 * killed process would. With `-after`, the call takes effect first, as when its reply is lost.
 */
export type Fault = (typeof FAULTS)[number];

/** A call that is about to be made to the storage. */
export interface StorageCall {
  /** Counted from 1, across all opens. */
  readonly number: number;
  readonly method: 'open' | 'put' | 'get' | 'list' | 'delete' | 'openLog' | 'append' | 'read' | 'trim';
  /** The log, the object, the objects joined by commas, or the prefix. */
  readonly name: string;
  /** The size of what is put or appended. */
  readonly bytes: number;
}

/** The options of `faultyStorage()`. */
export interface FaultyStorageOptions {
  /** What is behind the faults. By default, a new store in memory. */
  readonly location?: Location;
  /** Asked before each call. It may be async, which delays the call. */
  readonly fault?: (call: StorageCall) => Fault | undefined | Promise<Fault | undefined>;
}

/** What `faultyStorage()` gives. Use it wherever a location goes. */
export interface FaultyStorage extends Storage {
  /** How many calls there have been. */
  readonly calls: number;
  /** Rejects every later call of whoever has the storage open now. */
  crash(): void;
}

type Call = <T>(method: StorageCall['method'], name: string, run: () => Promise<T>, bytes?: number) => Promise<T>;

const faultSchema = expecting<Fault>(`undefined or one of ${FAULTS.join(', ')}`, (value) =>
  FAULTS.includes(value as Fault),
).optional();
const optionsShape = { location: expecting('a location', () => true).optional(), fault: functionSchema.optional() };
let created = 0;

/** A location whose calls fail when you say so, with `STORAGE_FAILED`. */
export function faultyStorage(options: FaultyStorageOptions = {}): FaultyStorage {
  checkOptions('faultyStorage()', optionsShape, options);
  const inner = resolveLocation(options.location ?? memoryStorage(`memory://faulty-${++created}`));
  let calls = 0;
  let crashes = 0;

  const callsSince = (crashesAtOpen: number): Call => {
    const checkAlive = (): void => {
      if (crashes > crashesAtOpen) throw injected(inner.location, 'a crash');
    };
    return async (method, name, run, bytes = 0) => {
      checkAlive();
      const number = ++calls;
      const asked = await options.fault?.({ number, method, name, bytes });
      const fault = asked && checkArgument('The result of fault()', faultSchema, asked);
      checkAlive();
      if (!fault) return run();
      if (fault.startsWith('crash')) crashes++;
      const result = fault.endsWith('-after') ? await run() : undefined;
      // An open whose reply is lost would keep the lock for good.
      if (method === 'open') await (result as OpenStorage | undefined)?.close();
      throw injected(inner.location, `${fault} at call ${number}, ${`${method} ${name}`.trim()}`);
    };
  };

  // The places within it share its faults, its count and its crashes, as those of one process do.
  const faulty = (place: Storage): FaultyStorage => ({
    location: place.location,
    takesOver: place.takesOver,
    within: place.within && ((path) => faulty(place.within!(path))),
    get calls() {
      return calls;
    },
    crash() {
      crashes++;
    },
    async open(mode) {
      const call = callsSince(crashes);
      return withFaults(await call('open', '', () => place.open(mode)), call);
    },
  });
  return faulty(inner);
}

function withFaults(storage: OpenStorage, call: Call): OpenStorage {
  return {
    put: (name, bytes) => call('put', name, () => storage.put(name, bytes), bytes.length),
    get: (name) => call('get', name, () => storage.get(name)),
    list: (prefix) => call('list', prefix, () => storage.list(prefix)),
    delete: (names) => call('delete', names.join(), () => storage.delete(names)),
    openLog: async (name) => logWithFaults(name, await call('openLog', name, () => storage.openLog(name)), call),
    salvageLog: storage.salvageLog?.bind(storage),
    describe: (name) => storage.describe(name),
    pin: async (name) => storage.pin?.(name),
    depend: (name) => storage.depend?.(name),
    checkWriter: async () => storage.checkWriter?.(),
    hurry: () => storage.hurry?.(),
    // It never fails, since a killed process gives up its lock too.
    close: () => storage.close(),
  };
}

function logWithFaults(name: string, log: StorageLog, call: Call): StorageLog {
  return {
    get next() {
      return log.next;
    },
    append: (bytes) => call('append', name, () => log.append(bytes), bytes.length),
    trim: (before) => call('trim', name, () => log.trim(before)),
    describe: (index) => log.describe(index),
    async *read(from): AsyncGenerator<LogEntry> {
      yield* await call('read', name, async () => log.read(from));
    },
  };
}

function injected(location: string, what: string): MillpondError {
  return new MillpondError('STORAGE_FAILED', `The test failed ${location} on purpose (${what}). Open it again.`);
}
