import { checkOptions, flagSchema } from '../base/options.js';
import { readCatalog } from '../checkpoint/reading.js';
import type { Catalog } from '../checkpoint/records.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/run/job-records.js';
import type { Store } from '../state/store.js';
import { withStore } from '../state/without-job.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { hold } from './hold.js';
import { type WriteOptions, writeShape } from './options.js';
import { pullStatesBack } from './pull-back.js';
import { mapTasks, readTask, sharedOut, tasksAt } from './tasks.js';

/** The options of `resetTime()`. */
export interface ResetTimeOptions extends WriteOptions {
  /** Without it, nothing is changed. */
  readonly yes?: boolean;
}

/** A time that a store goes by. */
export interface StoredTime {
  /** The step whose watermark it is, or `undefined` for the time of the last batch. */
  readonly step: string | undefined;
  /** In a cluster, the latest of all tasks. */
  readonly time: number;
  readonly isAhead: boolean;
}

/** What `resetTime()` found. */
export interface TimeReport {
  readonly location: string;
  /** By this machine's clock. */
  readonly now: number;
  /** As they were found. */
  readonly times: readonly StoredTime[];
  /** The time of an unfinished batch, which a reset abandons. */
  readonly unfinishedBatch: number | undefined;
  /** Whether those that were ahead have been taken back. */
  readonly wasReset: boolean;
}

/** Shows the batch time and each watermark beside the clock. With `yes`, it takes those that are ahead back to the clock. */
export async function resetTime(location: Location, options?: ResetTimeOptions): Promise<TimeReport> {
  const checked = checkOptions('resetTime()', { ...writeShape, yes: flagSchema.default(false) }, options);
  const storage = resolveLocation(location);
  const root = await readCatalog(storage);
  const tasks = tasksAt(storage, sharedOut(storage.location, root));
  const catalogs = [root, ...(await mapTasks(tasks, (task) => readTask(task, checked, async (_, catalog) => catalog)))];
  const now = checked.clock.now();
  const latest = new Map<string | undefined, number>();
  for (const [step, time] of catalogs.flatMap((catalog) => timesOf(storage.location, catalog))) {
    latest.set(step, Math.max(time, latest.get(step) ?? time));
  }
  const times = [...latest].map(([step, time]) => ({ step, time, isAhead: time > now }));
  const unfinishedBatch = catalogs.flatMap((catalog) => storedJob(storage.location, catalog).plan?.time ?? [])[0];
  const wasReset = checked.yes && times.some(({ isAhead }) => isAhead);
  if (wasReset) {
    // It is refused, with nothing changed, while a job or a member runs.
    await hold(storage, checked, async () => {});
    const reset = (store: Store): Promise<void> => resetStore(store, now);
    await mapTasks([...tasks.map((task) => task.storage), storage], (each) =>
      withStore(each, { ...checked, readOnly: false }, reset),
    );
  }
  return { location: storage.location, now, times, unfinishedBatch, wasReset };
}

function timesOf(location: string, catalog: Readonly<Catalog>): [step: string | undefined, time: number][] {
  const { job, plan } = storedJob(location, catalog);
  const times = [
    [undefined, plan?.time ?? job?.time] as const,
    ...[...catalog.states.values()].map(
      ({ name, eventTime, progress }) => [name, eventTime ?? progress?.watermark] as const,
    ),
  ];
  return times.flatMap(([step, time]) => (time === undefined ? [] : [[step, time]]));
}

/** One commit, so that a kill leaves all of a store's times taken back, or none. */
async function resetStore(store: Store, now: number): Promise<void> {
  if (timesOf(store.location, store.catalog).every(([, time]) => time <= now)) return;
  const { job, plan } = storedJob(store.location, store.catalog);
  const time = plan?.time ?? job?.time;
  const moved = time === undefined ? {} : time > now ? { time: now, resets: (job?.resets ?? 0) + 1 } : { time };
  await pullStatesBack(store, now);
  await store.commit({ job: job && encodeValue({ ...job, ...moved }), endsPlan: true });
}
