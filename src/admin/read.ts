import { checkOptions } from '../base/options.js';
import { checkMoment, momentShape } from '../checkpoint/history.js';
import { readCatalog } from '../checkpoint/reading.js';
import type { ClusterRecord } from '../cluster/layout/record.js';
import { checkNotRestoring } from '../cluster/layout/record.js';
import { ownerOf } from '../cluster/layout/routing.js';
import { toTaggedJson } from '../codec/tagged-json.js';
import { type Hides, hidesExpired, keyBytes, storedEntry } from '../state/committed.js';
import type { Entry, KeyedState } from '../state/keyed-state.js';
import type { LoadOptions } from '../state/load.js';
import { eachPage } from '../state/table.js';
import { TIMED } from '../state/timed/layout.js';
import { rowPrefixOf } from '../state/timed/row-prefixes.js';
import { keyView, keyViews } from '../state/timed/view.js';
import { openWithoutJob } from '../state/without-job.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { type MomentOptions, readShape } from './options.js';
import { noVersionsError, openTask, sharedOut, tasksHolding } from './tasks.js';

const momentOptionsShape = { ...momentShape, ...readShape };

/** Streams every key of a state with its value as it is stored, which is before any codec. */
export async function* dumpState(
  location: Location,
  name: string,
  options?: MomentOptions,
): AsyncGenerator<[unknown, unknown]> {
  for await (const page of dumpPages(location, name, options)) for (const entry of page) yield entry;
}

/** @internal */
export async function* dumpPages(
  location: Location,
  name: string,
  options?: MomentOptions,
  expired?: Hides,
): AsyncGenerator<Entry[]> {
  const checked = checkOptions('dumpState()', momentOptionsShape, options);
  const hides = hidesAt(checked, expired);
  let done = 0;
  for await (const { state, total } of sharesOf(resolveLocation(location), name, { ...checked, sizedFor: 0 })) {
    for await (const page of state.info.kind === TIMED ? timedPages(state) : eachPage(state.entries({ hides }))) {
      yield page;
      done += page.length;
      checked.onProgress?.({ done, total: state.info.kind === TIMED ? undefined : total, unit: 'keys' });
    }
  }
}

async function* timedPages({ table }: KeyedState): AsyncGenerator<Entry[]> {
  for await (const page of keyViews(table)) yield page.map(({ key, value }) => [key, value]);
}

/** @internal */
export function dumpLine([key, value]: Entry): string {
  return `{"key":${toTaggedJson(key)},"value":${toTaggedJson(value)}}`;
}

/** One key's value as it is stored, with the version read of its store or task. `undefined` if there is no such key. */
export async function getState(
  location: Location,
  name: string,
  key: unknown,
  options?: MomentOptions,
): Promise<{ readonly value: unknown; readonly version: number } | undefined> {
  const checked = checkOptions('getState()', momentOptionsShape, options);
  for await (const { state, version } of sharesOf(resolveLocation(location), name, checked, { key })) {
    const bytes = keyBytes(key);
    const entry =
      state.info.kind === TIMED
        ? keyView(state.table, rowPrefixOf(bytes))
        : storedEntry(state.table, bytes, hidesAt(checked));
    if (entry) return { value: entry.value, version };
  }
  return undefined;
}

/** A past version is shown as it was. */
function hidesAt(moment: MomentOptions, expired = hidesExpired(Date.now())): Hides {
  return checkMoment(moment) ? () => false : expired;
}

interface Share {
  readonly state: KeyedState;
  readonly version: number;
  /** The keys of all shares, if that is known. */
  readonly total: number | undefined;
}

/** A state as one store holds it, or as each of its tasks does. With `one`, they hold no other key. */
async function* sharesOf(
  storage: Storage,
  name: string,
  options: MomentOptions & LoadOptions,
  one?: { readonly key: unknown },
): AsyncGenerator<Share> {
  const { location } = storage;
  const loading = { ...options, readOnly: true, only: { states: [name], key: one && keyBytes(one.key) } };
  if (options.version !== undefined && sharedOut(location, await readCatalog(storage))) {
    throw noVersionsError(location, ', or the location of one task, which is tasks/ID within this one');
  }
  // At a savepoint this is the cluster as it was then, or the one store that it was before.
  const whole = await openWithoutJob(storage, loading);
  let cluster: ClusterRecord | undefined;
  try {
    cluster = sharedOut(location, whole.catalog);
    if (!cluster) {
      const state = whole.existingState(name);
      return yield { state, version: whole.catalog.version, total: state.size };
    }
  } finally {
    await whole.close();
  }
  if (options.savepoint === undefined) checkNotRestoring(location, cluster);
  for (const task of tasksHolding(storage, cluster, name)) {
    if (one && task.stage.topic === undefined && ownerOf(one.key, task.stage.tasks) !== task.partition) continue;
    const store = await openTask(task, loading);
    try {
      yield { state: store.state(name), version: store.catalog.version, total: undefined };
    } finally {
      await store.close();
    }
  }
}
