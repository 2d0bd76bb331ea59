import { emptyCatalog } from '../checkpoint/catalog.js';
import { type Moment, readMoment } from '../checkpoint/history.js';
import type { Catalog } from '../checkpoint/records.js';
import { dropPiece } from '../checkpoint/rows.js';
import type { Writing } from '../checkpoint/writing.js';
import { encodeValue } from '../codec/encode.js';
import { storedJob } from '../engine/run/job-records.js';
import type { Held } from './hold.js';
import { jobAfter } from './job-record.js';
import type { CheckedWriteOptions } from './options.js';

import { saveAll } from './savepoints.js';

/** What `restore()` did. */
export interface RestoreResult {
  /** The new commit, which holds what version `restoredVersion` held. In a cluster, both are of its record of the tasks. */
  readonly version: number;
  readonly restoredVersion: number;
  /** Restore this savepoint to undo the restore. */
  readonly undoSavepoint: string;
  /** Logged records that had been processed, and whose effect is gone. They cannot be read again. */
  readonly recordsUndone: number;
  /** Logged records that still wait, and are kept. */
  readonly waitingRecords: number;
  /** The time of an unfinished batch that will now not run again. */
  readonly abandonedBatch: number | undefined;
  /** If parcels were underway, `undoSavepoint` lacks their records, and so can be read but not restored. */
  readonly cluster: { readonly tasks: number; readonly parcelsDropped: number } | undefined;
}

export type Restoring = Moment & CheckedWriteOptions;
type Ranges = Catalog['undone'];

/** Resolves to the name of a savepoint of all that is there now. */
export async function saveForUndo(held: Held, options: Restoring): Promise<string> {
  const { version, savepoints } = held.catalog;
  let name = `before-restore-${version}`;
  while ((savepoints.get(name)?.version ?? version) !== version) name += '+';
  // A restore that was killed may have made it already.
  if (!savepoints.has(name)) await saveAll(held, name, options);
  return name;
}

/** Takes one store back in one commit. With no `moment`, it is emptied. */
export async function restoreStore(
  { writer, archive, catalog: now }: Writing,
  moment: Moment | undefined,
  { clock }: Restoring,
): Promise<Omit<RestoreResult, 'undoSavepoint' | 'cluster'>> {
  const dropped = [...now.states.keys()];
  const sink = writer.stager(dropped.map(dropPiece));
  await sink.clear();
  const past = moment ? await readMoment(archive, now, moment, sink) : emptyCatalog();
  const undone: Ranges =
    past.processed < now.processed ? [...past.undone, [past.processed, now.processed]] : past.undone;
  const result = {
    restoredVersion: past.version,
    recordsUndone: overlap(undone, undone) - overlap(undone, now.undone),
    waitingRecords: writer.received.countBefore(writer.received.end),
    abandonedBatch: storedJob(archive.location, now).plan?.time,
  };
  const job = jobAfter(archive.location, past, now);
  const version = await writer.commit({
    committedAt: clock.now(),
    dropped,
    states: [...past.states.values()],
    undone,
    endsPlan: true,
    positions: past.positions,
    replacesPositions: true,
    job: job && encodeValue(job),
  });
  return { version, ...result };
}

/** How many records are in both. The ranges of each do not overlap. */
function overlap(first: Ranges, second: Ranges): number {
  let count = 0;
  for (const [a, b] of first) for (const [c, d] of second) count += Math.max(0, Math.min(b, d) - Math.max(a, c));
  return count;
}
