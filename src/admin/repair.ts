import { checkOptions, flagSchema } from '../base/options.js';
import { withArchive, withSite } from '../checkpoint/open.js';
import { recover } from '../checkpoint/recovery.js';
import { type Salvage, salvage } from '../checkpoint/salvage.js';
import { transplant } from '../checkpoint/transplant.js';
import { type VerifyReport, verifyStore } from '../checkpoint/verify.js';
import { storedJob } from '../engine/job-records.js';
import { damageOf, hasCode, MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { checkNoLiveJob, withWriter } from './access.js';
import { jobAfter } from './job-time.js';
import { type WriteOptions, writeShape } from './options.js';

export interface RepairOptions extends WriteOptions {
  /** Acts. Without it, nothing is changed. */
  readonly yes?: boolean;
}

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
      }
    | undefined;
  /** The version that the repair made, or `undefined` if it did not act. */
  readonly version: number | undefined;
}

type Checked = RepairOptions & Required<Pick<RepairOptions, 'clock'>>;

/** Says what can be saved from a damaged store, or that a batch is unfinished. With `yes` it acts, and removes nothing. */
export async function repair(location: Location, options?: RepairOptions): Promise<RepairReport> {
  const checked = checkOptions('repair()', { yes: flagSchema.optional(), ...writeShape }, options);
  const storage = resolveLocation(location);
  const { damage } = await verifyStore(storage, checked.onProgress);
  try {
    return { location: storage.location, damage, ...(await (damage.length > 0 ? rebuild : abandon)(storage, checked)) };
  } catch (error) {
    if (!hasCode(error, 'DAMAGED') || damageOf(error) === error.message.slice(0, -1)) throw error;
    throw new MillpondError(
      'DAMAGED',
      `Nothing can be saved from ${storage.location}, since ${error.object} is damaged: ${damageOf(error)}. Restore the location from a backup.`,
      { object: error.object ?? storage.location, cause: error },
    );
  }
}

type Outcome = Omit<RepairReport, 'location' | 'damage'>;

async function abandon(storage: Storage, options: Checked): Promise<Outcome> {
  const { catalog } = await withArchive(storage, { readOnly: true }, (archive) => recover(archive, undefined));
  const outcome = {
    unfinishedBatch: storedJob(storage.location, catalog).plan?.time,
    salvage: undefined,
    version: undefined,
  };
  if (!options.yes || !catalog.plan) return outcome;
  const version = await withWriter(storage, options, (writer, _archive, now) => {
    const job = jobAfter(storage.location, now, now);
    return writer.commit({ committedAt: options.clock.now(), states: [], positions: new Map(), job, endsPlan: true });
  });
  return { ...outcome, version };
}

async function rebuild(storage: Storage, options: Checked): Promise<Outcome> {
  if (options.yes) await checkNoLiveJob(storage, options);
  return withSite(storage, { ...options, readOnly: !options.yes }, async (site) => {
    const found = await salvage(site);
    const { archive, catalog, readRows, savepoints, waiting } = found;
    const outcome = { unfinishedBatch: storedJob(site.location, catalog).plan?.time, salvage: summarize(found) };
    if (!options.yes) return { ...outcome, version: undefined };
    const version = found.lastKnownVersion + found.unreadableCommitEntries + 1;
    const job = jobAfter(site.location, catalog, found.traces);
    await transplant(site, {
      id: archive.id,
      version,
      committedAt: options.clock.now(),
      job,
      readRows,
      savepoints,
      waiting,
    });
    return { ...outcome, version };
  });
}

function summarize(found: Salvage): RepairReport['salvage'] {
  const { catalog, lostReceivedEntries, lostSavepoints } = found;
  return {
    savedVersion: catalog.version,
    savedKeys: Object.fromEntries([...catalog.states.values()].map(({ name, keys }) => [name, keys])),
    savedSavepoints: found.savepoints.map(({ info }) => info.name),
    savedRecords: found.waiting.flatMap(({ records }) => records).reduce((sum, { count }) => sum + count, 0),
    lostVersions: found.lastKnownVersion - catalog.version,
    unreadableEntries: found.unreadableCommitEntries,
    lostReceivedEntries,
    lostSavepoints,
  };
}
