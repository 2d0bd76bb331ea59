import { checkOptions, nameSchema } from '../base/options.js';
import { withArchive, withSite } from '../checkpoint/open.js';
import { transplant } from '../checkpoint/transplant.js';
import { rootOf } from '../cluster/layout/record.js';
import { MillpondError } from '../errors.js';
import { type Location, resolveLocation } from '../storage/location.js';
import { hasStore, holdsStore } from './access.js';
import { checkCluster, copyTasks, jobAt } from './copy-tasks.js';
import { type ReadOptions, readShape } from './options.js';
import { originalOf } from './original.js';
import { tasksAt } from './tasks.js';
import { sum } from './totals.js';

/** The options of `copy()`. */
export interface CopyOptions extends ReadOptions {
  /** Copies this savepoint alone, which becomes the latest version. The job may be running. */
  readonly savepoint?: string;
}

/** What `copy()` has copied. */
export interface CopyResult {
  readonly version: number;
  readonly states: number;
  readonly keys: number;
  readonly savepoints: number;
  readonly waitingRecords: number;
  /** 0 unless it is a cluster. */
  readonly tasks: number;
}

/**
 * Copies a store, or a cluster that is stopped and drained, to a new or empty location: its latest version, its
 * savepoints, the logged records that wait and an unfinished batch. It is all or nothing, and `from` is only read.
 */
export async function copy(from: Location, to: Location, options?: CopyOptions): Promise<CopyResult> {
  const checked = checkOptions('copy()', { savepoint: nameSchema.optional(), ...readShape }, options);
  const [source, target] = [resolveLocation(from), resolveLocation(to)];
  const occupied = new MillpondError(
    'ALREADY_EXISTS',
    `${target.location} already holds a store. Copy to a new or empty location.`,
  );
  // Asked as a reader first, since opening to write would stop a job that runs there.
  if (await holdsStore(target)) throw occupied;
  return withArchive(source, { ...checked, readOnly: true }, async (archive) => {
    const { catalog, contents, waitingRecords } = await originalOf(archive, checked.savepoint);
    const cluster = rootOf(source.location, catalog)?.cluster;
    const copying = cluster && { source, target, cluster, version: catalog.version, options: checked };
    if (copying) await checkCluster(copying);
    const states = [...catalog.states.values()];
    const savepoints = await withSite(target, { tuning: checked.tuning, readOnly: false }, async (site) => {
      if (await hasStore(site)) throw occupied;
      return transplant(site, {
        ...contents,
        job: jobAt(site, contents.job, cluster),
        // Here the target is marked as unfinished, so a crash leaves no tasks that a member would take for its own.
        async readRows(sink) {
          if (copying) states.push(...(await copyTasks(copying, site)));
          return contents.readRows(sink);
        },
      });
    });
    return {
      version: Math.max(1, catalog.version),
      states: new Set(states.map(({ name }) => name)).size,
      keys: sum(states, 'keys'),
      savepoints,
      waitingRecords,
      tasks: tasksAt(source, cluster).length,
    };
  });
}
