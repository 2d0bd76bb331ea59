/** Makes the stored cluster fit the job. It holds the root's writer throughout, so that of two attempts one fails. */

import { isDeepStrictEqual } from 'node:util';
import { counted } from '../../base/text.js';
import { encodeValue } from '../../codec/encode.js';
import { QUEUE } from '../../engine/calls/deliver.js';
import type { Node } from '../../engine/graph.js';
import { checkClaims, checkPlaces, withRanks } from '../../engine/run/claims.js';
import { type JobRecord, storedJob } from '../../engine/run/job-records.js';
import type { Settings } from '../../engine/settings.js';
import { MillpondError } from '../../errors.js';
import type { Store } from '../../state/store.js';
import { withStore } from '../../state/without-job.js';
import type { Storage } from '../../storage/storage.js';
import { parcelsUnderway } from '../hop/underway.js';
import { type Demands, type Layout, layOut } from './layout.js';
import { copyShare, hasBegun, partitionsRead } from './move.js';
import { type ClusterRecord, checkIsTask, type Root, rootOf, type TaskPlace, taskStorage, tasksOf } from './record.js';
import { checkSameCluster, saveRoot } from './root.js';

export interface Reshaping extends Demands {
  readonly storage: Storage;
  readonly nodes: readonly Node[];
  readonly settings: Settings;
  /** The root as the member first found it. */
  readonly first: Root;
}

/** The layout, if the root fits the job as it is. */
export function fittingLayout({ job, cluster }: Root, parts: Reshaping): Layout | undefined {
  checkPlaces(parts.location, job, parts.nodes, (name) => cluster.stages.some(({ states }) => states.includes(name)));
  const layout = layOut(cluster, parts);
  const { unnamed, traits } = withRanks(job, parts.nodes);
  // Members' code may differ during a deploy, so traits that are there are not held against it, unless steps have swapped.
  const fits = isDeepStrictEqual([cluster, job.unnamed, !job.traits], [layout.cluster, unnamed, !traits]);
  return fits && cluster.stages.every(({ dropping }) => dropping.length === 0) ? layout : undefined;
}

/** Each step may be cut off and repeated. */
export function reshape(parts: Reshaping): Promise<void> {
  const { storage, settings, location, nodes, first } = parts;
  return withStore(storage, { ...settings, sizedFor: 0, readOnly: false }, async (store) => {
    const found = rootOf(location, store.catalog);
    checkSameCluster(location, first, found);
    // First, so that a name which is used again starts empty in every task.
    const root = await finishDropping(store, found, parts);
    const unclaimed = checkClaims(store, root, nodes, settings.dropState);
    const moved = [...store.catalog.states.keys()].filter((name) => !unclaimed.includes(name));
    checkQueuesEmpty(store, moved);
    const sizes = [...parts.sizes];
    for (const [rank, stage] of parts.stages.entries()) {
      sizes[rank] = Math.max(sizes[rank]!, await partitionsRead(store, stage, moved));
    }
    const { cluster } = layOut(root.cluster, { ...parts, sizes });
    await checkNothingStranded(store, root, cluster, parts);

    const known = new Set(tasksOf(root.cluster).map(({ id }) => id));
    for (const task of tasksOf(cluster)) if (!known.has(task.id)) await createTask(store, root.job, task, moved, parts);
    for (const stage of cluster.stages) if (hasBegun(store, stage, moved)) stage.begun = 0;
    // In the commit that names the tasks, so that a crash leaves the state in the root or in them.
    for (const name of [...store.catalog.states.keys()]) store.drop(name);
    const reshaped = { job: withRanks(root.job, nodes), cluster };
    await saveRoot(store, reshaped);
    await finishDropping(store, reshaped, parts);
  });
}

/** The queues of one process are not shared out. */
function checkQueuesEmpty({ catalog, location }: Store, moved: readonly string[]): void {
  const queue = [...catalog.states.values()].find(
    ({ name, kind, keys }) => kind === QUEUE && keys > 0 && moved.includes(name),
  );
  if (!queue) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `${location} holds ${counted(queue.keys - 1, 'record')} that ${queue.name} has yet to deliver. Run the job on one process with --once to deliver them, then start this again.`,
  );
}

function writeTask<T>({ storage, settings }: Reshaping, id: string, use: (store: Store) => Promise<T>, sizedFor = 0) {
  return withStore(taskStorage(storage, id), { ...settings, sizedFor, readOnly: false }, use);
}

/** An attempt that has lost the root may still come here, when the task has long been running, so it only adds. */
async function createTask(root: Store, job: JobRecord, task: TaskPlace, moved: string[], parts: Reshaping) {
  await root.checkWriter();
  const states = task.stage.states.filter((name) => moved.includes(name));
  const bytes = states.reduce((sum, name) => sum + root.state(name).info.bytes, 0) / task.stage.tasks;
  const create = async (store: Store): Promise<void> => {
    const before = storedJob(store.location, store.catalog).job;
    if (before && before.origin !== job.origin) {
      const problem = `${store.location} holds a task of another cluster, as an unfinished copy or a partial wipe leaves it`;
      throw new MillpondError('FOREIGN_LOCATION', `${problem}. Remove that folder, then start again.`);
    }
    const isNew = !before;
    const missing = states.filter((name) => !store.catalog.states.has(name));
    for (const name of missing) await copyShare(root.state(name), store, task);
    const own: JobRecord = { origin: job.origin, time: job.time, unnamed: new Map(), task: task.id };
    if (isNew || missing.length > 0) await store.commit(isNew ? { job: encodeValue(own) } : {});
  };
  await writeTask(parts, task.id, create, bytes);
}

async function finishDropping(store: Store, root: Root, parts: Reshaping): Promise<Root> {
  const stages = root.cluster.stages.filter(({ dropping }) => dropping.length > 0);
  if (stages.length === 0) return root;
  for (const { id, stage } of tasksOf(root.cluster, stages)) {
    await writeTask(parts, id, async (task) => {
      checkIsTask(task.location, task.catalog, id);
      // With the task held: an attempt that has lost the root must not drop a new state of that name.
      await store.checkWriter();
      for (const name of stage.dropping) if (task.catalog.states.has(name)) task.drop(name);
      if (task.owesCommit) await task.commit();
    });
  }
  const cluster = { ...root.cluster, stages: root.cluster.stages.map((stage) => ({ ...stage, dropping: [] })) };
  await saveRoot(store, { ...root, cluster });
  return { ...root, cluster };
}

/** Refuses to remove a hop while records are in it. */
async function checkNothingStranded(store: Store, root: Root, next: ClusterRecord, parts: Reshaping): Promise<void> {
  const removed = root.cluster.stages.flatMap((stage, rank) =>
    stage.senders.filter((id) => !next.stages[rank]!.senders.includes(id)).map((from) => ({ from, to: stage.id })),
  );
  if (removed.length === 0) return;
  // A member of the old job that opens a task from now on sees this. One that has it open is fenced by the count.
  await saveRoot(store, { ...root, cluster: { ...root.cluster, busy: 'reshaping' } });
  const underway = await parcelsUnderway(root.cluster, removed, (id, use) => writeTask(parts, id, use));
  if (underway === 0) return;
  const { busy: _, ...cluster } = root.cluster;
  await saveRoot(store, { ...root, cluster });
  throw new MillpondError(
    'STATE_MISMATCH',
    `${parts.location} has ${counted(underway, 'parcel')} of records on the way to ${[...new Set(removed.map(({ to }) => to))].join(' and ')}, by a hop that this job no longer has. Run the earlier code with --once to drain it, then start this again.`,
  );
}
