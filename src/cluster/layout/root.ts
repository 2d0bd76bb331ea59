import { counted } from '../../base/text.js';
import { randomId } from '../../base/tuning.js';
import { readWithoutRows } from '../../checkpoint/reading.js';
import type { Recovered } from '../../checkpoint/recovery.js';
import { asWriter } from '../../checkpoint/writing.js';
import { encodeValue } from '../../codec/encode.js';
import type { Node } from '../../engine/graph.js';
import { checkClaims, type Stored } from '../../engine/run/claims.js';
import { type JobRecord, storedJob } from '../../engine/run/job-records.js';
import { type Settings, tickAt } from '../../engine/settings.js';
import { hasCode, MillpondError } from '../../errors.js';
import type { Store } from '../../state/store.js';
import type { Storage } from '../../storage/storage.js';
import { checkNotRestoring, newCluster, type Root, rootOf } from './record.js';

/** `undefined` if the location holds no store. It fences nobody. */
async function look(storage: Storage): Promise<Recovered | undefined> {
  try {
    return await readWithoutRows(storage);
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND')) return undefined;
    throw error;
  }
}

/** The root as it is for good, or `undefined` if the location holds no cluster. It fences nobody. */
export async function readRoot(storage: Storage, settings: Settings): Promise<Root | undefined> {
  const found = await look(storage);
  const root = found && rootOf(storage.location, found.catalog);
  if (!root || found.closedCleanly || storage.takesOver) return root;
  // On a disk, a reader also sees a commit whose sync failed or never came. A writer syncs it, so that power loss
  // cannot take it from under the tasks that have run by it.
  return asWriter(storage, settings, settings.logger, async ({ catalog }) => rootOf(storage.location, catalog));
}

export async function saveRoot(store: Store, root: Root): Promise<void> {
  await store.commit({ job: encodeRoot(root) });
}

/**
 * The location's root. If it is no cluster yet, one commit makes it one, after which no single process runs there, and
 * what it holds waits unchanged to be shared out.
 */
export async function foundCluster(
  storage: Storage,
  nodes: readonly Node[],
  settings: Settings,
  tasks: number,
): Promise<Root> {
  const { location } = storage;
  const found = rootOf(location, (await look(storage))?.catalog ?? {});
  if (found) return found;
  // Quickly, since members that start together take the location from each other until one has got through.
  return asWriter(storage, settings, settings.logger, async ({ writer, archive, catalog }) => {
    const foundMeanwhile = rootOf(location, catalog);
    if (foundMeanwhile) return foundMeanwhile;
    const stored = storedJob(location, catalog);
    checkMovable(location, stored);
    checkClaims({ location, catalog, received: writer.received }, stored, nodes, settings.dropState);
    const committedAt = settings.clock.now();
    const job = stored.job ?? { origin: tickAt(committedAt, settings.batchInterval), unnamed: new Map() };
    const root = { job, cluster: newCluster(location, randomId(archive.tuning.random), tasks) };
    await writer.commit({ committedAt, states: [], positions: new Map(), job: encodeRoot(root) });
    return root;
  });
}

function checkMovable(location: string, { job, plan }: Stored): void {
  if (job?.task === undefined && !plan) return;
  const problem = plan
    ? 'has an unfinished batch, which only one process can finish. Run the job there with --once and without --cluster or --workers, then start again'
    : "is one task of a cluster. Give the cluster's own location, two folders up";
  throw new MillpondError('STATE_MISMATCH', `${location} ${problem}.`);
}

function encodeRoot({ job, cluster }: Root): Buffer {
  return encodeValue({ ...job, cluster } satisfies JobRecord);
}

export function checkTaskCount(location: string, { cluster }: Root, asked: number | undefined): void {
  if (asked === undefined || asked === cluster.tasks) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `${location} shares its keys among ${counted(cluster.tasks, 'task')}, and with ${asked} they would be looked for in the wrong ones. Leave --tasks out, or give ${cluster.tasks}. Another number needs a new location.`,
  );
}

/** Throws if a restore is unfinished, or if `now` is no longer the cluster that `first` was. */
export function checkSameCluster(location: string, first: Root, now: Root | undefined): asserts now is Root {
  checkNotRestoring(location, now?.cluster);
  if (now?.cluster.id === first.cluster.id && now.cluster.era === first.cluster.era) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `${location} has been restored, replaced or removed since this member started. Start it again to join what is there now.`,
  );
}
