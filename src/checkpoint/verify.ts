import { damageOf, hasCode, type MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive, Site } from './archive.js';
import { despiteWriters, noteDamage } from './damage.js';
import { readSavepoint } from './history.js';
import { namesOfType } from './names.js';
import { openArchive } from './open.js';
import { type Catalog, type Manifest, savepointSchema } from './records.js';
import { loadReceived, readManifests, readMarks } from './recovery.js';
import { loadRows, Replay } from './replay.js';
import { RowCounter } from './row-counter.js';

/** What `verify()` found. `ok` is true if there is no `damage`. */
export interface VerifyReport {
  readonly location: string;
  readonly ok: boolean;
  /** The last commit, if the log could be read to its end. */
  readonly version: number | undefined;
  readonly objects: number;
  readonly logEntries: number;
  readonly damage: readonly { readonly object: string; readonly problem: string }[];
}

/** Checks every checksum, sequence and digest of a store. It changes nothing, and works beside a live writer. */
export async function verifyStore(storage: Storage, onProgress?: Site['onProgress']): Promise<VerifyReport> {
  let archive: Archive;
  try {
    archive = await openArchive(storage, { readOnly: true, onProgress });
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    return report(storage.location, [error], { version: undefined, objects: 0, logEntries: 0 });
  }
  try {
    const damageIn = ({ damage }: VerifyReport): string[] => damage.map((each) => JSON.stringify(each));
    return await despiteWriters(archive, () => verifyOnce(archive), damageIn);
  } finally {
    await archive.close();
  }
}

async function verifyOnce(archive: Archive): Promise<VerifyReport> {
  const damage: MillpondError[] = [];
  const listing = await archive.list();
  const mark = await readMarks(archive, listing, damage);
  // Any older one is on its way out, and its parts and log may be gone.
  const manifests = (await readManifests(archive, listing, damage)).slice(-2);

  let logEntries = 0;
  const checkLog = async <T>(log: WriteAheadLog<T>, from: number, end: number): Promise<void> => {
    logEntries += await count(log.read(from, true));
    if (log.next < end) throw log.missing(log.next);
  };
  // From the oldest snapshot, since recovery falls back on it.
  const catalog = await noteDamage(damage, async () => {
    const log = await archive.commitLog();
    await checkLog(log, manifests[0]?.logIndex ?? 1, mark.commits);
    const replayed = await new Replay(archive, log, manifests[0]).toEnd(undefined);
    if (manifests.some(({ exactAt }) => exactAt > replayed.catalog.version)) throw log.missing(log.next);
    if (replayed.catalog.sequence < mark.sequence) throw log.missing(mark.commits - 1);
    return replayed.catalog;
  });
  await noteDamage(damage, async () => {
    const log = await archive.receivedLog();
    await checkLog(log, catalog?.received ?? log.next, mark.received);
    if (catalog) await loadReceived(archive, { mark, catalog });
  });
  const named = [...(catalog?.savepoints.values() ?? [])].map(({ object }) => object);
  // Each way to the rows is gone, as a recovery would. That reads most objects, and finds what checksums cannot.
  const unread = new Set([
    ...namesOfType(listing, 'part', 'changes', 'saved'),
    ...manifests.flatMap(({ parts }) => parts),
  ]);
  for (const name of new Set([...namesOfType(listing, 'savepoint'), ...named])) {
    const savepoint = await noteDamage(damage, () => archive.getValue(name, savepointSchema));
    if (named.includes(name)) for (const part of savepoint?.parts ?? []) unread.add(part);
    if (
      savepoint &&
      named.includes(name) &&
      (await noteDamage(damage, () => readSavepoint(archive, name, new RowCounter())))
    )
      for (const part of savepoint.parts) unread.delete(part);
  }
  for (const manifest of catalog ? (manifests.length > 0 ? manifests : [undefined]) : []) {
    if (await noteDamage(damage, () => countRows(archive, manifest, catalog!)))
      for (const part of manifest?.parts ?? []) unread.delete(part);
  }
  // All at once is quicker, but stops at the first damage.
  if ((await noteDamage([], () => count(archive.getPieces([...unread])))) === undefined) {
    for (const name of unread) await noteDamage(damage, () => count(archive.getPieces([name])));
  }
  return report(archive.location, damage, { version: catalog?.version, objects: listing.length, logEntries });
}

/** Holds the snapshot against the first version at which it is exact, and the log after it against `latest`. */
async function countRows(archive: Archive, manifest: Manifest | undefined, latest: Catalog): Promise<Replay> {
  const counter = new RowCounter();
  await loadRows(archive, manifest?.parts ?? [], counter);
  const replay = new Replay(archive, await archive.commitLog(), manifest);
  (await replay.until(manifest?.exactAt ?? 0, counter)).checked(counter);
  return (await replay.until(latest.version, counter)).checked(counter);
}

async function count(items: AsyncIterable<unknown>): Promise<number> {
  let total = 0;
  for await (const _item of items) total++;
  return total;
}

function report(
  location: string,
  errors: MillpondError[],
  found: Pick<VerifyReport, 'version' | 'objects' | 'logEntries'>,
): VerifyReport {
  const distinct = new Map(errors.map((error) => [error.message, error]));
  const damage = [...distinct.values()].map((error) => ({
    object: error.object ?? location,
    problem: damageOf(error),
  }));
  return { location, ok: damage.length === 0, ...found, damage };
}
