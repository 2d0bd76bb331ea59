import { randomId } from '../base/tuning.js';
import type { Site } from '../checkpoint/archive.js';
import { withSite } from '../checkpoint/open.js';
import { readCatalog } from '../checkpoint/reading.js';
import type { StateInfo } from '../checkpoint/records.js';
import { transplant } from '../checkpoint/transplant.js';
import { type ClusterRecord, checkNotRestoring, newCluster, taskStorage } from '../cluster/layout/record.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/run/job-records.js';
import { MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import { wasClosedCleanly } from './access.js';
import { checkDrained, checkWasDrained, countUnderway, HOW_TO_DRAIN } from './drained.js';
import type { MomentOptions } from './options.js';
import { originalOf } from './original.js';
import { mapTasks, readTask, tasksAt } from './tasks.js';

/**
 * The job's record for the copy. With a `cluster` it is that of a new one, which shares no group and no topic with its
 * original. Without, it is one process's, as at a savepoint from before the move.
 */
export function jobAt(
  { location, tuning }: Site,
  stored: Buffer | undefined,
  cluster: ClusterRecord | undefined,
): Buffer | undefined {
  const { job } = storedJob(location, { job: stored });
  if (job?.cluster === undefined) return stored;
  const { cluster: _, ...alone } = job;
  if (!cluster) return encodeValue(alone);
  const own = newCluster(location, randomId(tuning.random), cluster.tasks);
  return encodeValue({ ...alone, cluster: { ...own, stages: cluster.stages } });
}

interface Copying {
  readonly source: Storage;
  readonly target: Storage;
  readonly cluster: ClusterRecord;
  /** The root's. */
  readonly version: number;
  readonly options: MomentOptions;
}

/** Before anything is written. */
export async function checkCluster({ source, target, cluster, options: { savepoint } }: Copying): Promise<void> {
  const { location } = source;
  if (!target.within) {
    throw new MillpondError(
      'UNSUPPORTED',
      `${location} holds a cluster, and ${target.location} cannot hold its tasks. Copy it to s3://, webhdfs:// or a plain folder.`,
    );
  }
  if (savepoint !== undefined) return checkWasDrained(source, cluster, savepoint);
  checkNotRestoring(location, cluster);
  await mapTasks(tasksAt(source, cluster), async ({ id, storage }) => {
    if (await wasClosedCleanly(storage)) return;
    throw new MillpondError('LOCKED', `The task ${id} of ${location} is running, or has crashed. ${HOW_TO_DRAIN}.`);
  });
  await checkDrained(source, cluster);
}

/** Resolves to the tasks' shares of the job's own states. */
export async function copyTasks(
  { source, target, cluster, version, options }: Copying,
  root: Site,
): Promise<StateInfo[]> {
  const shares = await mapTasks(tasksAt(source, cluster), (task) =>
    readTask(task, options, async (archive) => {
      const { catalog, contents } = await originalOf(archive, options.savepoint);
      // Its input lies in a topic that the copy does not have.
      if (contents.plan && task.stage.senders.length > 0) {
        throw new MillpondError(
          'STATE_MISMATCH',
          `The task ${task.id} of ${source.location} has an unfinished batch. ${HOW_TO_DRAIN}.`,
        );
      }
      await withSite(taskStorage(target, task.id), { tuning: options.tuning, readOnly: false }, async (site) => {
        // With the task held: an attempt that has lost the root must not write over its successor's work.
        await root.storage.checkWriter?.();
        await transplant(site, contents);
      });
      return [...catalog.states.values()].filter(({ name }) => task.stage.states.includes(name));
    }),
  );
  const isReshaped = options.savepoint === undefined && (await readCatalog(source)).version !== version;
  if (!isReshaped && (await countUnderway(target, cluster)) === 0) return shares.flat();
  throw new MillpondError('LOCKED', `${source.location} has changed while it was being copied. ${HOW_TO_DRAIN}.`);
}
