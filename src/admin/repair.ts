import { checkOptions, flagSchema } from '../base/options.js';
import { withSite } from '../checkpoint/open.js';
import { readCatalog } from '../checkpoint/reading.js';
import { type Salvage, salvage } from '../checkpoint/salvage.js';
import { transplant } from '../checkpoint/transplant.js';
import { type VerifyReport, verifyStore } from '../checkpoint/verify.js';
import type { Writing } from '../checkpoint/writing.js';
import { checkIsTask } from '../cluster/layout/record.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/run/job-records.js';
import { damageOf, hasCode, MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { checkNoLiveJob, withWriter } from './access.js';
import { commitJob, jobAfter } from './job-record.js';
import { type CheckedWriteOptions, type WriteOptions, writeShape } from './options.js';
import { inTask, mapTasks, sharedOut, tasksAt } from './tasks.js';

/** The options of `repair()`. */
export interface RepairOptions extends WriteOptions {
  /** Acts. Without it, nothing is changed. */
  readonly yes?: boolean;
}

/** What `repair()` found and did. For a cluster, it is of the root, and `tasks` has the rest. */
export interface RepairReport {
  readonly location: string;
  readonly damage: VerifyReport['damage'];
  /** The time of an unfinished batch, which a repair abandons. Its input comes again under a new time. */
  readonly unfinishedBatch: number | undefined;
  /** What a repair keeps and loses, if there is damage. */
  readonly salvage:
    | {
        readonly savedVersion: number;
        readonly savedKeys: Readonly<Record<string, number>>;
        readonly savedSavepoints: readonly string[];
        readonly savedRecords: number;
        /** Commits after the saved version that are known to have been made. */
        readonly lostVersions: number;
        /** Entries at the end of the commit log that cannot be read. They may have held further commits. */
        readonly unreadableEntries: number;
        /** Entries of the receivers' log, each of any number of records, that the saved version lacks. */
        readonly lostReceivedEntries: number;
        readonly lostSavepoints: readonly string[];
        /** States whose saved rows are not those that were committed: keys may be missing or out of date. */
        readonly alteredStates: readonly string[];
      }
    | undefined;
  /** The version that the repair made, or `undefined` if it did not act. */
  readonly version: number | undefined;
  /** The tasks that have damage or an unfinished batch. One that loses commits no longer fits the others. */
  readonly tasks: readonly Omit<RepairReport, 'tasks'>[];
}

type Checked = RepairOptions & CheckedWriteOptions;
type StoreReport = Omit<RepairReport, 'tasks'>;

/** With the job's record as the repair leaves it. */
interface Outcome extends Omit<StoreReport, 'location' | 'damage'> {
  readonly job: Buffer | undefined;
}

/** Says what can be saved from a damaged store, or that a batch is unfinished. With `yes` it acts, and removes nothing. */
export async function repair(location: Location, options?: RepairOptions): Promise<RepairReport> {
  const checked = checkOptions('repair()', { yes: flagSchema.optional(), ...writeShape }, options);
  const storage = resolveLocation(location);
  const { job, ...root } = await repairStore(storage, checked);
  // All are looked at first, so that one which cannot be saved leaves the others as they are.
  const found = await mapTasks(tasksAt(storage, sharedOut(storage.location, { job })), async (task) => {
    const report = await inTask(task, () => repairStore(task.storage, { ...checked, yes: false }));
    checkIsTask(report.location, { job: report.job }, task.id);
    return report.salvage || report.unfinishedBatch !== undefined ? [{ task, report }] : [];
  });
  const tasks = await mapTasks(found.flat(), async ({ task, report }) => {
    const { job: _, ...done } = checked.yes ? await inTask(task, () => repairStore(task.storage, checked)) : report;
    return done;
  });
  return { ...root, tasks };
}

async function repairStore(storage: Storage, options: Checked): Promise<StoreReport & Outcome> {
  const { damage } = await verifyStore(storage, options.onProgress);
  try {
    return { location: storage.location, damage, ...(await (damage.length > 0 ? rebuild : abandon)(storage, options)) };
  } catch (error) {
    if (!hasCode(error, 'DAMAGED') || damageOf(error) === error.message.slice(0, -1)) throw error;
    throw new MillpondError(
      'DAMAGED',
      `Nothing can be saved from ${storage.location}, since ${error.object} is damaged: ${damageOf(error)}. Restore the location from a backup.`,
      { object: error.object ?? storage.location, cause: error },
    );
  }
}

async function abandon(storage: Storage, options: Checked): Promise<Outcome> {
  const { location } = storage;
  const catalog = await readCatalog(storage);
  const end = (now: Writing): Promise<number> => commitJob(now, jobAfter(location, now.catalog, now.catalog), options);
  const version = options.yes && catalog.plan ? await withWriter(storage, options, end) : undefined;
  return { unfinishedBatch: storedJob(location, catalog).plan?.time, salvage: undefined, version, job: catalog.job };
}

async function rebuild(storage: Storage, options: Checked): Promise<Outcome> {
  const { location } = storage;
  if (options.yes) await checkNoLiveJob(storage, options);
  return withSite(storage, { ...options, readOnly: !options.yes }, async (site) => {
    const found = await salvage(site);
    const { archive, catalog, readRows, savepoints, waiting, traces } = found;
    // A cluster's tasks have not gone back with its root, so only the newest record of them fits.
    const record = jobAfter(location, sharedOut(location, traces) ? traces : catalog, traces);
    const job = record && encodeValue(record);
    const outcome = { unfinishedBatch: storedJob(location, catalog).plan?.time, salvage: summarize(found), job };
    if (!options.yes) return { ...outcome, version: undefined };
    const version = found.lastKnownVersion + found.unreadableCommitEntries + 1;
    const committedAt = options.clock.now();
    await transplant(site, { id: archive.id, version, committedAt, job, readRows, savepoints, waiting });
    return { ...outcome, version };
  });
}

function summarize(found: Salvage): RepairReport['salvage'] {
  const { catalog, lostReceivedEntries, lostSavepoints, alteredStates } = found;
  return {
    savedVersion: catalog.version,
    savedKeys: Object.fromEntries([...catalog.states.values()].map(({ name, keys }) => [name, keys])),
    savedSavepoints: found.savepoints.map(({ info }) => info.name),
    savedRecords: found.waiting.flatMap(({ records }) => records).reduce((sum, { count }) => sum + count, 0),
    lostVersions: found.lastKnownVersion - catalog.version,
    unreadableEntries: found.unreadableCommitEntries,
    lostReceivedEntries,
    lostSavepoints,
    alteredStates,
  };
}
