import { quietLogger } from '../base/logger.js';
import { hasCode } from '../errors.js';
import type { Block } from '../wal/block.js';
import type { EntryRange } from '../wal/received-log.js';
import type { Group } from '../wal/write-ahead-log.js';
import { Archive, type Site } from './archive.js';
import { CheckpointWriter } from './checkpoint-writer.js';
import { noteDamage } from './damage.js';
import { findGenerations, generationOf } from './generations.js';
import { names } from './names.js';
import type { Catalog, SavepointInfo } from './records.js';
import { recover } from './recovery.js';
import type { RowSink } from './replay.js';

/** Streams one version's rows into `sink`, and returns its catalog. */
export type ReadRows = (sink: RowSink) => Promise<Catalog>;

/** All that a store holds, apart from its unnamed past versions. */
export interface Contents {
  readonly id: string;
  readonly version: number;
  readonly committedAt: number;
  readonly readRows: ReadRows;
  readonly savepoints: readonly { readonly info: SavepointInfo; readonly readRows: ReadRows }[];
  readonly waiting: readonly Group<Block>[];
  readonly job: Buffer | undefined;
  /** An unfinished batch: where its blocks end in `waiting`, and its plan given where they have come to lie. */
  readonly plan?: { readonly until: number; at(range: EntryRange): Buffer } | undefined;
}

/**
 * Writes `contents` as a new generation at `site`. Until the very end, the location stays what it was.
 * Resolves to the number of savepoints written.
 */
export async function transplant(site: Site, contents: Contents): Promise<number> {
  const listing = await site.storage.list('');
  const { next, unfinished } = findGenerations(listing);
  const archive = new Archive(site, next, contents.id);
  // First, so that what a crash leaves is known for an unfinished generation, and not for one that has lost its label.
  try {
    await archive.putWithId(names.unfinished, {});
  } catch (error) {
    // The marker of an attempt that this one has taken over from may land late.
    if (hasCode(error, 'ALREADY_EXISTS')) return transplant(site, contents);
    throw error;
  }
  const recovered = await recover(archive, undefined);
  recovered.catalog.version = Math.max(1, contents.version) - 1;
  const writer = await CheckpointWriter.open(archive, recovered, undefined, quietLogger);
  const savepoints = await fill(writer, contents).finally(() => writer.close(true));
  await archive.putWithId(names.label, {});
  for (const generation of unfinished) await noteDamage([], () => trimLogs(new Archive(site, generation, '')));
  // An earlier attempt's marker goes last: a crash must not leave its objects without it.
  const remains = listing.filter((name) => unfinished.includes(generationOf(name)));
  await site.storage.delete(remains.filter((name) => !name.endsWith(names.unfinished)));
  await site.storage.delete(remains.filter((name) => name.endsWith(names.unfinished)));
  await archive.delete([names.unfinished]);
  return savepoints;
}

/** A back end cannot remove a log, and may keep its last file. */
async function trimLogs(archive: Archive): Promise<void> {
  for (const log of [await archive.commitLog(), await archive.receivedLog()]) await log.trim(log.next);
}

async function fill(writer: CheckpointWriter, contents: Contents): Promise<number> {
  const { states, positions, processed, undone } = await contents.readRows(writer.stager());
  const { committedAt, job, waiting, plan } = contents;
  await writer.commit({ committedAt, states: [...states.values()], positions, processed, undone, job });
  // A savepoint's places in the old logs mean nothing in the new ones.
  const detached = (catalog: Catalog): Catalog => ({ ...catalog, sequence: 0, received: 1, plan: undefined });
  let kept = 0;
  for (const { info, readRows } of contents.savepoints) {
    await writer
      .createSavepoint(info.name, info.createdAt, (sink) => readRows(sink).then(detached))
      .then(
        () => kept++,
        // It has been deleted from the original meanwhile.
        (error: unknown) => (hasCode(error, 'NOT_FOUND') ? undefined : Promise.reject(error)),
      );
  }

  const { received } = writer;
  const append = async (groups: readonly Group<Block>[]): Promise<void> => {
    for (const { records } of groups) for (const block of records) void received.append(block);
    await received.flushed();
  };
  const planned = waiting.filter(({ index }) => index < (plan?.until ?? 0));
  await append(planned);
  if (plan) await writer.plan(plan.at({ from: received.start, until: received.end }));
  await append(waiting.slice(planned.length));
  return kept;
}
