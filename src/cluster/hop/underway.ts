import type { Store } from '../../state/store.js';
import { type ClusterRecord, checkIsTask, tasksOf } from '../layout/record.js';
import { INBOX, inboxName, takenOf } from './inbox.js';
import { ledgerOf, OUTBOX, outboxName } from './outbox.js';

/** Between two stages, by their ids. */
export interface Hop {
  readonly from: string;
  readonly to: string;
}

export type WithTask = <T>(id: string, use: (store: Store) => Promise<T>) => Promise<T>;

export function hopsOf({ stages }: ClusterRecord): Hop[] {
  return stages.flatMap(({ id, senders }) => senders.map((from) => ({ from, to: id })));
}

/** The states that `parcelsUnderway` reads. */
export function hopStates(hops: readonly Hop[]): string[] {
  return hops.flatMap(({ to }) => [outboxName(to), inboxName(to)]);
}

/** How many parcels have been made and not yet taken, from the checkpoints alone. With none, the hops are drained. */
export async function parcelsUnderway(
  cluster: ClusterRecord,
  hops: readonly Hop[],
  withTask: WithTask,
): Promise<number> {
  const stages = cluster.stages.filter(({ id }) => hops.some(({ from, to }) => id === from || id === to));
  const made: [sender: string, receiver: string, count: number][] = [];
  const taken = new Map<string, ReturnType<typeof takenOf>>();
  for (const { id, stage } of tasksOf(cluster, stages)) {
    await withTask(id, async (store) => {
      checkIsTask(store.location, store.catalog, id);
      taken.set(id, takenOf(store.state(inboxName(stage.id), INBOX)));
      for (const { to } of hops.filter(({ from }) => from === stage.id)) {
        const ledger = ledgerOf(store.state(outboxName(to), OUTBOX));
        for (const [partition, count] of ledger.made.entries()) made.push([id, `${to}-${partition}`, count]);
      }
    });
  }
  return made.reduce(
    (sum, [sender, receiver, count]) => sum + Math.abs(count - (taken.get(receiver)!.get(sender)?.[0] ?? 0)),
    0,
  );
}
