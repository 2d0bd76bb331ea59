import { damageOf, hasCode, type MillpondError } from '../errors.js';
import type { Storage } from '../storage/storage.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import { Archive } from './archive.js';
import { namesOfType } from './names.js';
import { type Manifest, manifestSchema } from './records.js';
import { noteDamage, type RowSink, readMarks, replay } from './recovery.js';

const PASSES_MAX = 5;

export interface VerifyReport {
  readonly location: string;
  readonly ok: boolean;
  /** The last commit, if the log could be read to its end. */
  readonly version: number | undefined;
  readonly objects: number;
  readonly logEntries: number;
  readonly damage: readonly { readonly object: string; readonly problem: string }[];
}

const discard: RowSink = { async clear() {}, async apply() {}, async drop() {} };

/** Checks every checksum and sequence of a store. It changes nothing, and works beside a live writer. */
export async function verifyStore(storage: Storage): Promise<VerifyReport> {
  let archive: Archive;
  try {
    archive = await Archive.open(storage, true);
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    return report(storage.location, [error], { version: undefined, objects: 0, logEntries: 0 });
  }
  try {
    // A live writer's clean-up looks like damage, but only real damage is the same in the next pass.
    let last = await verifyOnce(archive);
    for (let pass = 1; !last.ok && pass < PASSES_MAX; pass++) {
      const earlier = new Set(last.damage.map((each) => JSON.stringify(each)));
      last = await verifyOnce(archive);
      if (last.damage.every((each) => earlier.has(JSON.stringify(each)))) break;
    }
    return last;
  } finally {
    await archive.storage.close();
  }
}

async function verifyOnce(archive: Archive): Promise<VerifyReport> {
  const damage: MillpondError[] = [];
  const listing = await archive.storage.list('');
  const mark = await readMarks(archive, namesOfType(listing, 'mark'), damage);
  const manifests: Manifest[] = [];
  const rowObjects = new Set([...namesOfType(listing, 'part'), ...namesOfType(listing, 'changes')]);
  for (const name of namesOfType(listing, 'snapshot')) {
    await noteDamage(damage, async () => manifests.push(await archive.getValue(name, manifestSchema)));
  }
  for (const name of manifests.flatMap(({ parts }) => parts)) rowObjects.add(name);
  for (const name of rowObjects) await noteDamage(damage, () => count(archive.getPieces([name])));

  let logEntries = 0;
  const checkLog = async <T>(log: WriteAheadLog<T>, from: number, end: number): Promise<void> => {
    logEntries += await count(log.read(from, true));
    if (log.next < end) throw log.missing(log.next);
  };
  // From the oldest snapshot, since recovery falls back on it.
  const catalog = await noteDamage(damage, async () => {
    const log = await archive.commitLog();
    await checkLog(log, manifests[0]?.logIndex ?? 1, mark.commits);
    const replayed = await replay(archive, log, manifests[0], discard);
    if (manifests.some(({ exactAt }) => exactAt > replayed.catalog.version)) throw log.missing(log.next);
    return replayed.catalog;
  });
  await noteDamage(damage, async () => {
    const log = await archive.receivedLog();
    await checkLog(log, catalog?.received ?? log.next, mark.received);
  });
  return report(archive.location, damage, { version: catalog?.version, objects: listing.length, logEntries });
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
