/** How an operation that writes takes a whole location: one store, or a cluster's root and then each task in turn. */
import { withSite } from '../checkpoint/open.js';
import type { Catalog } from '../checkpoint/records.js';
import type { Writing } from '../checkpoint/writing.js';
import { type ClusterRecord, checkIsTask } from '../cluster/layout/record.js';
import { storedJob } from '../engine/run/job-records.js';
import { MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import { checkNoLiveJob, wasClosedCleanly, withWriter } from './access.js';
import type { WriteOptions } from './options.js';
import { inTask, mapTasks, sharedOut, type TaskStore, tasksAt } from './tasks.js';

/** The root's writer is held throughout, so the list of tasks stays as it is, and of two commands one fails. */
export interface Held extends Writing {
  readonly storage: Storage;
  /** Set if the state is in tasks. */
  readonly cluster: ClusterRecord | undefined;
  readonly tasks: readonly TaskStore[];
  /** Becomes the writer of each task for as long as `use` takes. */
  eachTask<T>(use: (writing: Writing, task: TaskStore) => Promise<T>): Promise<T[]>;
  /** Call it with a task held: a command that has lost the root must not undo its successor's work there. */
  checkRoot(): Promise<void>;
}

/** It is refused, with no task changed, while a job or a member runs. */
export function hold<T>(storage: Storage, options: WriteOptions, use: (held: Held) => Promise<T>): Promise<T> {
  return withWriter(storage, options, async (root) => {
    checkIsNoTask(storage.location, root.catalog);
    const cluster = sharedOut(storage.location, root.catalog);
    const tasks = tasksAt(storage, cluster);
    await mapTasks(tasks, (task) => inTask(task, () => checkNoMember(task.storage, options)));
    const checkRoot = async (): Promise<void> => root.archive.site.storage.checkWriter?.();
    const eachTask: Held['eachTask'] = (useTask) =>
      mapTasks(tasks, (task) =>
        inTask(task, () =>
          withWriter(task.storage, options, async (writing) => {
            checkIsTask(task.storage.location, writing.catalog, task.id);
            await checkRoot();
            return useTask(writing, task);
          }),
        ),
      );
    return use({ ...root, storage, cluster, tasks, eachTask, checkRoot });
  });
}

async function checkNoMember(task: Storage, options: WriteOptions): Promise<void> {
  if (task.takesOver) await checkNoLiveJob(task, options);
  // Only the lock tells a member that runs from one that has crashed.
  else if (!(await wasClosedCleanly(task))) await withSite(task, { readOnly: false }, async () => {});
}

export function checkIsNoTask(location: string, catalog: Catalog): void {
  if (storedJob(location, catalog).job?.task === undefined) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `${location} is one task of a cluster, and would no longer fit the others. Give the cluster's own location, two folders up.`,
  );
}

/** Some tasks may have been given their share already, and would not get a change. */
export function notSharedOutError(location: string): MillpondError {
  return new MillpondError(
    'STATE_MISMATCH',
    `${location} is being moved to a cluster. Run the job there with --once and --cluster or --workers to finish that, then try again.`,
  );
}
