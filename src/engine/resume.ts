import { isDeepStrictEqual } from 'node:util';
import { encodeValue } from '../codec/encode.js';
import { Format } from '../state/format.js';
import { KEYED, type Store } from '../state/store.js';
import { checkClaims, unnamedSteps } from './claims.js';
import type { RecoveryInfo } from './events.js';
import type { Node } from './graph.js';
import { type JobRecord, type Plan, storedJob } from './job-records.js';
import { type Settings, tickAt } from './settings.js';

export interface Resumed {
  readonly job: JobRecord;
  /** The batch to run again. */
  readonly plan: Plan | undefined;
  readonly found: Omit<RecoveryInfo, 'durationMs'>;
}

/** Joins the code that is starting to a recovered store, and commits whatever that changes. */
export async function resume(store: Store, nodes: readonly Node[], settings: Settings, now: number): Promise<Resumed> {
  const stored = storedJob(store.location, store.catalog);
  const dropped = checkClaims(store, stored, nodes, settings.dropState);
  const states = [...store.catalog.states.values()].filter(
    ({ name, kind }) => kind === KEYED && !dropped.includes(name),
  );
  const found = {
    location: store.location,
    isNew: store.catalog.version === 0,
    closedCleanly: store.recovered.closedCleanly,
    version: store.catalog.version,
    keys: Object.fromEntries(states.map(({ name, keys }) => [name, keys])),
    waitingRecords: [...store.received.waitingRecords().values()].reduce((sum, count) => sum + count, 0),
    unfinishedBatch: stored.plan?.time,
  };

  const job = { origin: tickAt(now, settings.batchInterval), ...stored.job, unnamed: unnamedSteps(nodes) };
  for (const name of dropped) store.drop(name);
  for (const { step, name } of nodes) if (step.format) await store.declare(new Format(name, step.format));
  // One commit, so that a kill leaves every drop and migration done, or none.
  if (store.isAhead || !isDeepStrictEqual(job, stored.job)) await store.commit({ job: encodeValue(job) });
  return { job, plan: stored.plan, found };
}
