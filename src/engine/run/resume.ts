import { isDeepStrictEqual } from 'node:util';
import { encodeValue } from '../../codec/encode.js';
import { MillpondError } from '../../errors.js';
import { Format } from '../../state/format.js';
import { KEYED, type Store } from '../../state/store.js';
import { nowhere } from '../../storage/nowhere.js';
import type { RecoveryInfo } from '../events.js';
import type { Node } from '../graph.js';
import { type Settings, tickAt } from '../settings.js';
import type { Task } from '../task.js';
import { checkClaims, warnOfLookalikes, withRanks } from './claims.js';
import { type JobRecord, type Plan, storedJob } from './job-records.js';

export interface Resumed {
  readonly job: JobRecord;
  /** The batch to run again. */
  readonly plan: Plan | undefined;
  readonly found: Omit<RecoveryInfo, 'durationMs'>;
}

interface Starting {
  readonly nodes: readonly Node[];
  readonly settings: Settings;
  readonly task: Task | undefined;
}

/** Joins the code that is starting to a recovered store, and commits whatever that changes. */
export async function resume(store: Store, { nodes, settings, task }: Starting, now: number): Promise<Resumed> {
  const stored = storedJob(store.location, store.catalog);
  if (!task) refuseCluster(store.location, stored.job);
  const dropped = checkClaims(store, stored, nodes, settings.dropState, task);
  const states = [...store.catalog.states.values()].filter(
    ({ name, kind }) => kind === KEYED && !dropped.includes(name),
  );
  const found = {
    location: store.location,
    isNew: store.catalog.version === 0,
    closedCleanly: store.recovered.closedCleanly && !store.recovered.hadFailed,
    hadFailed: store.recovered.hadFailed,
    version: store.catalog.version,
    keys: Object.fromEntries(states.map(({ name, keys }) => [name, keys])),
    waitingRecords: [...store.received.waitingRecords().values()].reduce((sum, count) => sum + count, 0),
    unfinishedBatch: stored.plan?.time,
  };

  // A cluster checks the ranks of its whole job.
  const job = withRanks(
    stored.job ?? { origin: tickAt(now, settings.batchInterval), unnamed: new Map() },
    task ? [] : nodes,
  );
  if (!task && store.location !== nowhere.location) warnOfLookalikes(nodes, settings.logger);
  for (const name of dropped) store.drop(name);
  for (const { step, name } of nodes) if (step.format) await store.declare(new Format(name, step.format));
  const host = {
    location: store.location,
    dropState: settings.dropState,
    logger: settings.logger,
    relieve: () => store.relieve(),
  };
  for (const { step, name } of nodes) await step.resume?.({ ...host, name, state: store.state(name, step.keeps) });
  const prepared = store.prepare();
  // One commit, so that a kill leaves every drop and migration done, or none.
  if (!prepared.isEmpty || !isDeepStrictEqual(job, stored.job)) await store.commit({ job: encodeValue(job) }, prepared);
  return { job, plan: stored.plan, found };
}

function refuseCluster(location: string, job: JobRecord | undefined): void {
  if (job?.cluster === undefined && job?.task === undefined) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    job.task === undefined
      ? `The job at ${location} has been shared out into tasks. Run it with --cluster, or with --workers 1 for one process (ClusterMember in code).`
      : `${location} is one task of a cluster. Give the cluster's own location, two folders up, with --cluster or --workers.`,
  );
}
