import type { Clock } from '../../base/clock.js';
import { preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { isClutter } from '../clutter.js';
import { deletedError, foreignError } from '../errors.js';
import type { OpenStorage, Storage } from '../storage.js';
import { unwrapReplaceable, wrap } from '../wrapping.js';
import { Fence } from './fence.js';
import { FORMAT_NAME, isOwnName, OWN_PREFIX } from './layout.js';
import { ObjectLog } from './object-log.js';
import type { ObjectStore } from './object-store.js';
import { Objects } from './objects.js';
import { RetryingStore, type RetryPolicy } from './retrying-store.js';

/** How often a writer looks whether its label and logs are still there. Each look is a few requests. */
const PRESENCE_CHECK_MS = 10_000;

export interface ObjectStorageSettings extends RetryPolicy {
  readonly location: string;
  readonly within?: Storage['within'];
  /** Called for each open. The store is closed with it. */
  readonly connect: () => Promise<ObjectStore>;
  /** False accepts a store whose `create` replaces an object, which a stale write can then damage. */
  readonly fencing: boolean;
}

/** A storage on any object store. A new writer takes over, and fences the one before. */
export function objectStorage(settings: ObjectStorageSettings): Storage {
  const { location } = settings;
  return {
    location,
    takesOver: true,
    within: settings.within,
    async open({ readOnly }) {
      const store = new RetryingStore(await settings.connect(), settings);
      try {
        await checkOwnership(store, location);
        const hasFormat = await checkFormat(store);
        if (readOnly) return opened(store, undefined, settings.clock);
        if (!hasFormat) await store.create(FORMAT_NAME, wrap(FORMAT_NAME));
        // Before the takeover, so that a writer which is refused has stopped nobody.
        if (settings.fencing) await probe(store, location);
        return opened(store, await Fence.raise(store, location, settings.random), settings.clock);
      } catch (error) {
        store.close();
        throw error;
      }
    },
  };
}

/** Refuses someone else's folder before anything is put there. */
async function checkOwnership(store: RetryingStore, location: string): Promise<void> {
  for await (const { name } of store.list(OWN_PREFIX)) if (isOwnName(name)) return;
  for await (const { name } of store.list('')) {
    // Another writer has just made the store.
    if (isOwnName(name)) return;
    if (!isClutter(name)) throw foreignError(location, `it holds ${preview(name)}`);
  }
}

/** Refuses a newer format. False if the store has no mark yet. */
async function checkFormat(store: RetryingStore): Promise<boolean> {
  const mark = await store.get(FORMAT_NAME);
  if (mark) unwrapReplaceable(FORMAT_NAME, mark, store.describe(FORMAT_NAME));
  return mark !== undefined;
}

/** The format mark exists and is never deleted, so a store that honours `create` must refuse it. */
async function probe(store: RetryingStore, location: string): Promise<void> {
  if (await store.create(FORMAT_NAME, wrap(FORMAT_NAME))) throw unconditionalError(location, 'ignores');
}

export function unconditionalError(location: string, does: 'ignores' | 'refuses'): MillpondError {
  return new MillpondError(
    'UNSUPPORTED',
    `The store behind ${location} ${does} conditional writes (If-None-Match), so two writers could overwrite each other's data. Use a store that honours them or, if you make sure yourself that only one writer ever runs, add fencing=false to the location's query.`,
  );
}

function opened(store: RetryingStore, fence: Fence | undefined, clock: Clock): OpenStorage {
  const objects = new Objects(store, fence);
  const needed: (() => Promise<void>)[] = [];
  let checked = { at: clock.now(), done: undefined as Promise<void> | undefined };
  const checkPresent = (): Promise<void> | undefined => {
    if (Math.abs(clock.now() - checked.at) >= PRESENCE_CHECK_MS) {
      checked = { at: clock.now(), done: Promise.all(needed.map((check) => check())).then(() => {}) };
    }
    return checked.done;
  };
  return {
    put: (name, bytes) => objects.put(name, bytes),
    get: (name) => objects.get(name),
    list: (prefix) => objects.list(prefix),
    delete: (names) => objects.delete(names),
    describe: (name) => objects.describe(name),
    async openLog(name) {
      const log = new ObjectLog(store, name, fence);
      await log.open();
      if (fence) needed.push(() => log.checkPresent());
      log.beforeAcknowledging = checkPresent;
      return log;
    },
    pin: (name) => objects.pin(name),
    depend(name) {
      needed.push(async () => {
        if (!(await objects.get(name))) throw deletedError(objects.describe(name));
      });
    },
    checkWriter: async () => fence?.check(),
    hurry: () => store.hurry(),
    close: async () => store.close(),
  };
}
