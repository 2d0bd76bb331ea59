import { preview } from '../base/text.js';
import { readMoment } from '../checkpoint/history.js';
import { RowCounter } from '../checkpoint/row-counter.js';
import { type ClusterRecord, type Root, rootOf, type StageRecord } from '../cluster/layout/record.js';
import { MillpondError } from '../errors.js';
import { checkDrained, checkWasDrained, countUnderway, HOW_TO_DRAIN } from './drained.js';
import { type Held, notSharedOutError } from './hold.js';
import { commitJob } from './job-record.js';
import { type RestoreResult, type Restoring, restoreStore, saveForUndo } from './restore-store.js';
import { mapTasks, noVersionsError, readTask, tasksAt } from './tasks.js';
import { highest } from './totals.js';

/** Each step may be cut off, and a repeat carries on. */
export async function restoreTasks(held: Held, now: Root, options: Restoring): Promise<RestoreResult> {
  const { storage, tasks } = held;
  const { past, version: restoredVersion, ids } = await findCut(held, options);
  const { busy, ...cluster } = now.cluster;
  if (busy !== 'restoring') {
    const advice = `${HOW_TO_DRAIN}. If it cannot be drained, add --take-over, and the restore cannot be undone`;
    if (!options.takeOver) await checkDrained(storage, cluster, { advice });
    cluster.era++;
    // First, so that a crash leaves no member able to start on tasks of which only some have gone back.
    await commitJob(held, { ...now.job, cluster: { ...cluster, busy: 'restoring' } satisfies ClusterRecord }, options);
  }
  const undoSavepoint = await saveForUndo(held, options);
  const parcelsDropped = await countUnderway(storage, cluster, undoSavepoint);
  const done = await held.eachTask((task, { id }) =>
    restoreStore(task, ids.includes(id) ? options : undefined, options),
  );
  const stages = cluster.stages.map((stage) => stageAsIn(past.cluster, stage));
  const version = await commitJob(
    held,
    { ...now.job, unnamed: past.job.unnamed, traits: past.job.traits, cluster: { ...cluster, stages } },
    options,
  );
  return {
    version,
    restoredVersion,
    undoSavepoint,
    recordsUndone: 0,
    waitingRecords: 0,
    abandonedBatch: highest(done, 'abandonedBatch'),
    cluster: { tasks: tasks.length, parcelsDropped },
  };
}

/** The root at the savepoint, and the ids of its tasks then. It throws unless all of them can go back to it. */
async function findCut(held: Held, options: Restoring): Promise<{ past: Root; version: number; ids: string[] }> {
  const { storage, archive, catalog } = held;
  const { location } = storage;
  const { savepoint } = options;
  if (!held.cluster) throw notSharedOutError(location);
  if (savepoint === undefined) throw noVersionsError(location);
  const saved = await readMoment(archive, catalog, { savepoint }, undefined);
  const past = rootOf(location, saved);
  if (!past?.cluster.stages.length) {
    throw new MillpondError(
      'STATE_MISMATCH',
      `The savepoint ${preview(savepoint)} of ${location} is from before the move to a cluster. Give it a location of its own with \`millpond copy FROM TO --savepoint NAME\`, and run the job there.`,
    );
  }
  const tasks = tasksAt(storage, past.cluster);
  // To the last row, since damage that showed only later would leave the cluster half restored.
  await mapTasks(tasks, (task) =>
    readTask(task, options, (own, latest) => readMoment(own, latest, { savepoint }, new RowCounter())),
  );
  await checkWasDrained(storage, past.cluster, savepoint);
  return { past, version: saved.version, ids: tasks.map(({ id }) => id) };
}

/** A stage that is newer than `past` is retired. Its tasks stay, so that their batch times go on. */
function stageAsIn(past: ClusterRecord, stage: StageRecord): StageRecord {
  const { senders = [], states = [], dropping = [] } = past.stages.find(({ id }) => id === stage.id) ?? {};
  return { ...stage, senders, states, dropping };
}
