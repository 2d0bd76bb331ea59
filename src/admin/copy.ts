import { checkOptions } from '../base/options.js';
import { readMoment, readSavepoint } from '../checkpoint/history.js';
import { withArchive, withSite } from '../checkpoint/open.js';
import { recoverWaiting } from '../checkpoint/recovery.js';
import { type Contents, transplant } from '../checkpoint/transplant.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/job-records.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { hasStore, holdsStore } from './access.js';
import { type ReadOptions, readShape } from './options.js';

export interface CopyResult {
  readonly version: number;
  readonly states: number;
  readonly keys: number;
  readonly savepoints: number;
  readonly waitingRecords: number;
}

/**
 * Copies a store to a new or empty location of any kind: its latest version, its savepoints, the logged records that
 * wait and an unfinished batch. It is all or nothing, and `from` is only read.
 */
export async function copy(from: Location, to: Location, options?: ReadOptions): Promise<CopyResult> {
  const checked = checkOptions('copy()', readShape, options);
  const [source, target] = [resolveLocation(from), resolveLocation(to)];
  const occupied = new MillpondError(
    'ALREADY_EXISTS',
    `${target.location} already holds a store. Copy to a new or empty location.`,
  );
  // Asked as a reader first, since opening to write would stop a job that runs there.
  if (await holdsStore(target)) throw occupied;
  return withArchive(source, { ...checked, readOnly: true }, async (archive) => {
    const { recovered, received } = await recoverWaiting(archive);
    const { catalog } = recovered;
    const { plan } = storedJob(source.location, catalog);
    const contents: Contents = {
      id: archive.id,
      version: catalog.version,
      committedAt: catalog.committedAt ?? 0,
      job: catalog.job,
      readRows: (sink) => readMoment(archive, catalog, {}, sink),
      savepoints: [...catalog.savepoints.values()].map((info) => ({
        info,
        readRows: (sink) => readSavepoint(archive, info.object, sink),
      })),
      waiting: received.groups,
      plan: plan && { until: plan.received.until, at: (range) => encodeValue({ ...plan, received: range }) },
    };
    await withSite(target, { tuning: checked.tuning, readOnly: false }, async (site) => {
      if (await hasStore(site)) throw occupied;
      await transplant(site, contents);
    });
    return {
      version: Math.max(1, catalog.version),
      states: catalog.states.size,
      keys: [...catalog.states.values()].reduce((sum, { keys }) => sum + keys, 0),
      savepoints: catalog.savepoints.size,
      waitingRecords: received.countBefore(received.end),
    };
  });
}
