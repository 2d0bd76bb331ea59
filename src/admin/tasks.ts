/** How an operation on one store reaches the tasks of a cluster, each of which is a store within the root. */

import { preview } from '../base/text.js';
import type { Archive } from '../checkpoint/archive.js';
import { withArchive } from '../checkpoint/open.js';
import type { Catalog } from '../checkpoint/records.js';
import { recover } from '../checkpoint/recovery.js';
import {
  type ClusterRecord,
  checkIsTask,
  rootOf,
  type TaskPlace,
  taskStorage,
  tasksOf,
} from '../cluster/layout/record.js';
import { hasCode, MillpondError } from '../errors.js';
import type { Store } from '../state/store.js';
import { type JoblessOptions, openWithoutJob } from '../state/without-job.js';
import type { Storage } from '../storage/storage.js';
import { holdsStore } from './access.js';
import type { ReadOptions } from './options.js';

const TASKS_AT_ONCE = 8;

export interface TaskStore extends TaskPlace {
  readonly storage: Storage;
}

/** The cluster whose tasks hold the state. One that has only been founded has it all in the root, as any store does. */
export function sharedOut(location: string, catalog: Pick<Catalog, 'job' | 'plan'>): ClusterRecord | undefined {
  const cluster = rootOf(location, catalog)?.cluster;
  return cluster?.stages.length ? cluster : undefined;
}

/** None where there is no cluster. */
export function tasksAt(root: Storage, cluster: ClusterRecord | undefined): TaskStore[] {
  return (cluster ? tasksOf(cluster) : []).map((task) => ({ ...task, storage: taskStorage(root, task.id) }));
}

export function tasksHolding(root: Storage, cluster: ClusterRecord, state: string): TaskStore[] {
  const tasks = tasksAt(root, cluster).filter(({ stage }) => stage.states.includes(state));
  if (tasks.length > 0) return tasks;
  const names = [...new Set(cluster.stages.flatMap(({ states }) => states))].map(preview).join(', ');
  throw new MillpondError(
    'NOT_FOUND',
    `There is no state ${preview(state)} in ${root.location}. Use one of: ${names}. A cluster has a state once it has run a job with a step of that name.`,
  );
}

/** Works on a few at a time. When it rejects, none is still at work. */
export async function mapTasks<T, R>(tasks: readonly T[], work: (task: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  while (results.length < tasks.length) {
    const working = tasks.slice(results.length, results.length + TASKS_AT_ONCE).map(work);
    await Promise.allSettled(working);
    results.push(...(await Promise.all(working)));
  }
  return results;
}

/** Says what a failure means in a cluster. The root lists the task, so if there is no store, that is damage. */
export async function inTask<T>(
  { id, storage }: Pick<TaskStore, 'id' | 'storage'>,
  work: () => Promise<T>,
): Promise<T> {
  try {
    return await work();
  } catch (error) {
    if (hasCode(error, 'NOT_FOUND') && !(await holdsStore(storage))) checkIsTask(storage.location, {}, id);
    if (!hasCode(error, 'LOCKED')) throw error;
    const problem = storage.takesOver
      ? 'was not closed cleanly, so a member may still be running it. Stop every member first, or if they have crashed, add --take-over (the option takeOver in code)'
      : 'is in use by a member. Stop every member first';
    throw new MillpondError('LOCKED', `The task ${storage.location} ${problem}.`, { cause: error });
  }
}

export async function openTask(task: Pick<TaskStore, 'id' | 'storage'>, options: JoblessOptions): Promise<Store> {
  const store = await inTask(task, () => openWithoutJob(task.storage, options));
  try {
    checkIsTask(store.location, store.catalog, task.id);
    return store;
  } catch (error) {
    await store.close();
    throw error;
  }
}

/** Runs `use` on a task that is open for reading, with its catalog. */
export function readTask<T>(
  task: TaskStore,
  options: ReadOptions,
  use: (archive: Archive, catalog: Catalog) => Promise<T>,
): Promise<T> {
  return inTask(task, () =>
    withArchive(task.storage, { ...options, readOnly: true }, async (archive) => {
      const { catalog } = await recover(archive, undefined);
      checkIsTask(archive.location, catalog, task.id);
      return use(archive, catalog);
    }),
  );
}

export function noVersionsError(location: string, otherwise = ''): MillpondError {
  const problem = `${location} holds a cluster, whose tasks each have versions of their own`;
  return new MillpondError('INVALID_ARGUMENT', `${problem}. Give a savepoint instead${otherwise}.`);
}
