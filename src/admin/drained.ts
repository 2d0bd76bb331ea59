/** Whether a cluster's tasks fit together without what is in Kafka: whether each has taken all that the others have sent. */
import { counted, preview } from '../base/text.js';
import { hopStates, hopsOf, parcelsUnderway } from '../cluster/hop/underway.js';
import type { ClusterRecord } from '../cluster/layout/record.js';
import { MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import { openTask, tasksAt } from './tasks.js';

export const HOW_TO_DRAIN = 'Stop every member, run the job with --once added to drain it, then try again';

/** Now, or at a savepoint. With none, the versions that were read fit together, whenever each was committed. */
export function countUnderway(root: Storage, cluster: ClusterRecord, savepoint?: string): Promise<number> {
  const tasks = new Map(tasksAt(root, cluster).map((task) => [task.id, task]));
  const hops = hopsOf(cluster);
  return parcelsUnderway(cluster, hops, async (id, use) => {
    const store = await openTask(tasks.get(id)!, { readOnly: true, savepoint, only: { states: hopStates(hops) } });
    return use(store).finally(() => store.close());
  });
}

/** For the cluster as it is now, or as a savepoint that is being made has it. */
export async function checkDrained(
  root: Storage,
  cluster: ClusterRecord | undefined,
  { savepoint, advice = HOW_TO_DRAIN }: { readonly savepoint?: string; readonly advice?: string } = {},
): Promise<void> {
  const parcels = cluster ? await countUnderway(root, cluster, savepoint) : 0;
  if (parcels === 0) return;
  const problem = `${root.location} has ${counted(parcels, 'parcel')} of records underway between its tasks`;
  throw new MillpondError('STATE_MISMATCH', `${problem}. ${advice}.`);
}

/** Only the savepoint that a forced restore makes can fail this. */
export async function checkWasDrained(root: Storage, cluster: ClusterRecord, savepoint: string): Promise<void> {
  const parcels = await countUnderway(root, cluster, savepoint);
  if (parcels === 0) return;
  throw new MillpondError(
    'STATE_MISMATCH',
    `The savepoint ${preview(savepoint)} of ${root.location} lacks ${counted(parcels, 'parcel')} of records that were underway, so no job can go on from it. Use another; \`millpond state dump\` can still read this one.`,
  );
}
