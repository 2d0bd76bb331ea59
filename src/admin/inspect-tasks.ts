/** Adds up what `inspect` has found in each task of a cluster. */
import { KEYED } from '../state/store.js';
import { type ClusterInspection, type Inspection, POSITIONS_SHOWN } from './inspection.js';
import { highest, sum, sumShares } from './totals.js';

export type TaskInspection = Inspection & { readonly id: string };

export function summaryOf(task: TaskInspection): ClusterInspection['tasks'][number] {
  const { id, version, lastBatch, closedCleanly, recovery } = task;
  const keyed = task.states.filter(({ kind }) => kind === KEYED);
  const { unfinishedBatch } = recovery;
  return {
    id,
    version,
    keys: sum(keyed, 'keys'),
    bytes: sum(keyed, 'bytes'),
    lastBatch,
    unfinishedBatch,
    closedCleanly,
  };
}

export function asOne(root: Inspection, tasks: readonly Inspection[]): Inspection {
  if (tasks.length === 0) return root;
  const states = sumShares(tasks.flatMap((task) => task.states));
  const positionsOf = (name: string) =>
    tasks.flatMap((task) => task.sourcePositions[name] ?? []).slice(0, POSITIONS_SHOWN);
  const sources = states.filter(({ name }) => tasks.some((task) => Object.hasOwn(task.sourcePositions, name)));
  const recoveries = tasks.map(({ recovery }) => recovery);
  return {
    ...root,
    committedAt: highest([root, ...tasks], 'committedAt'),
    closedCleanly: [root, ...tasks].every(({ closedCleanly }) => closedCleanly),
    states,
    sourcePositions: Object.fromEntries(sources.map(({ name }) => [name, positionsOf(name)])),
    lastBatch: highest(tasks, 'lastBatch'),
    recovery: {
      snapshotVersion: undefined,
      commitsToReplay: sum(recoveries, 'commitsToReplay'),
      unfinishedBatch: highest(recoveries, 'unfinishedBatch'),
    },
  };
}
