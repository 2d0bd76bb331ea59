import { damaged, hasCode, type MillpondError } from '../errors.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive } from './archive.js';
import { advance, copyCatalog, emptyCatalog } from './catalog.js';
import { namesOfType } from './names.js';
import { type Catalog, type LogRecord, type Manifest, type Mark, manifestSchema, markSchema } from './records.js';
import type { Piece } from './rows.js';

const ATTEMPTS_MAX = 20;

/** Where recovery puts the rows. */
export interface RowSink {
  /** Forgets all rows. Recovery calls it before each attempt. */
  clear(): Promise<void>;
  apply(piece: Piece): Promise<void>;
  drop(state: string): Promise<void>;
}

export interface Recovered {
  readonly catalog: Catalog;
  /** The log entry that holds the catalog's last record. */
  readonly logIndex: number;
  /** The snapshot that was loaded, if any. */
  readonly snapshot: Manifest | undefined;
  readonly commitsReplayed: number;
  /** How much log follows that snapshot. */
  readonly logWeight: number;
  readonly mark: Mark;
  /** False if the last writer crashed, or is still running. */
  readonly closedCleanly: boolean;
  /** Damage that cost nothing, since the state could be had without those objects. */
  readonly passedOver: readonly MillpondError[];
}

/** The one way from stored bytes to state: the newest good snapshot, then the log after it. It writes nothing. */
export function recover(archive: Archive, sink: RowSink): Promise<Recovered> {
  return despiteCleanUp(archive, (listing) => recoverFrom(archive, listing, sink));
}

/**
 * A live writer's clean-up can remove what a reader is about to read. That looks like damage,
 * so `read` runs again whenever it finds damage and objects have gone meanwhile.
 */
export async function despiteCleanUp<T>(archive: Archive, read: (listing: string[]) => Promise<T>): Promise<T> {
  let listing = await archive.storage.list('');
  for (let attempt = 1; ; attempt++) {
    try {
      return await read(listing);
    } catch (error) {
      if (!hasCode(error, 'DAMAGED') || attempt === ATTEMPTS_MAX) throw error;
      const before = listing.join();
      listing = await archive.storage.list('');
      if (listing.join() === before) throw error;
    }
  }
}

async function recoverFrom(archive: Archive, listing: string[], sink: RowSink): Promise<Recovered> {
  const passedOver: MillpondError[] = [];
  const marks = namesOfType(listing, 'mark');
  const mark = await readMarks(archive, marks, passedOver);
  // Opened after the listing, so that beside a live writer it reaches at least as far as the marks and snapshots say.
  const log = await archive.commitLog();
  if (log.next < mark.commits) throw log.missing(log.next);

  const damagedSnapshots: MillpondError[] = [];
  const snapshot = await loadSnapshot(archive, namesOfType(listing, 'snapshot'), sink, damagedSnapshots);
  try {
    const replayed = await replay(archive, log, snapshot, sink);
    const closedCleanly = marks.length === 0 || marks.includes(marks.at(-1)!.replace(/open$/, 'closed'));
    return { ...replayed, snapshot, mark, closedCleanly, passedOver: [...passedOver, ...damagedSnapshots] };
  } catch (error) {
    // The log is trimmed behind the snapshots, so their damage is the cause.
    throw hasCode(error, 'DAMAGED') ? (damagedSnapshots[0] ?? error) : error;
  }
}

/** The furthest that any mark says the logs reach. */
export async function readMarks(archive: Archive, marks: string[], damage: MillpondError[]): Promise<Mark> {
  const furthest: Mark = { commits: 1, received: 1 };
  for (const name of marks) {
    await noteDamage(damage, async () => {
      const { commits, received } = await archive.getValue(name, markSchema);
      furthest.commits = Math.max(furthest.commits, commits);
      furthest.received = Math.max(furthest.received, received);
    });
  }
  return furthest;
}

/** The result of `read`, or `undefined` with the error added to `damage`. */
export async function noteDamage<T>(damage: MillpondError[], read: () => Promise<T>): Promise<T | undefined> {
  try {
    return await read();
  } catch (error) {
    if (!hasCode(error, 'DAMAGED')) throw error;
    damage.push(error);
    return undefined;
  }
}

async function loadSnapshot(
  archive: Archive,
  snapshots: string[],
  sink: RowSink,
  damage: MillpondError[],
): Promise<Manifest | undefined> {
  for (const name of snapshots.toReversed()) {
    const loaded = await noteDamage(damage, async () => {
      const manifest = await archive.getValue(name, manifestSchema);
      await sink.clear();
      for await (const piece of archive.getPieces(manifest.parts)) await sink.apply(piece);
      return manifest;
    });
    if (loaded) return loaded;
  }
  await sink.clear();
  return undefined;
}

type Replayed = Pick<Recovered, 'catalog' | 'logIndex' | 'commitsReplayed' | 'logWeight'>;

/** Applies the records that follow `snapshot`, or the whole log if there is none. */
export async function replay(
  archive: Archive,
  log: WriteAheadLog<LogRecord>,
  snapshot: Manifest | undefined,
  sink: RowSink,
): Promise<Replayed> {
  const catalog = snapshot ? copyCatalog(snapshot.catalog) : emptyCatalog();
  const replayed = { catalog, logIndex: snapshot?.logIndex ?? 0, commitsReplayed: 0, logWeight: 0 };
  if (log.next <= replayed.logIndex) throw log.missing(log.next);
  for await (const { index, records, bytes } of log.read(snapshot?.logIndex ?? 1)) {
    replayed.logWeight += bytes + archive.tuning.entryBytes;
    for (const { header, pieces } of records) {
      if (index === snapshot?.logIndex && header.sequence <= snapshot.catalog.sequence) continue;
      if (header.sequence !== catalog.sequence + 1) {
        throw damaged(log.describe(index), `record ${header.sequence} follows record ${catalog.sequence}`);
      }
      if (header.type === 'commit') {
        for (const state of header.dropped) await sink.drop(state);
        for await (const piece of archive.getPieces(header.objects)) {
          replayed.logWeight += piece.rows.length;
          await sink.apply(piece);
        }
        for (const piece of pieces) await sink.apply(piece);
        replayed.commitsReplayed++;
      }
      advance(catalog, header);
      replayed.logIndex = index;
    }
  }
  if (catalog.version < (snapshot?.exactAt ?? 0)) throw log.missing(log.next);
  return replayed;
}
