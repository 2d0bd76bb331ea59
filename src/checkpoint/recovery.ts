import { hasCode, type MillpondError } from '../errors.js';
import { ReceivedLog } from '../wal/received-log.js';
import type { Archive } from './archive.js';
import { despiteWriters, noteDamage } from './damage.js';
import { namesOfType } from './names.js';
import { type Catalog, type LogEnds, type Manifest, manifestSchema, markSchema } from './records.js';
import { loadRows, Replay, type RowSink } from './replay.js';

/** A commit, told apart from one of the same number that a crash lost or that another copy of the store made. */
interface CommitId {
  readonly version: number;
  readonly writerId: string;
}

/** Rows that a sink has kept from an earlier run: all changes up to version `from`, and some up to `reaches`. */
export interface ResumePoint {
  readonly from: number;
  readonly reaches: CommitId;
}

interface RecoveryOptions {
  /** Stops at this version, which must be a kept one. */
  readonly version?: number | undefined;
  readonly resume?: ResumePoint | undefined;
}

export interface Recovered {
  readonly catalog: Catalog;
  /** The log entry that holds the catalog's last record. */
  readonly logIndex: number;
  /** The snapshot that the log was replayed from, if any. */
  readonly snapshot: Manifest | undefined;
  readonly commitsReplayed: number;
  /** How much log follows that snapshot. */
  readonly logWeight: number;
  /** Whether the sink's own rows were used in place of the snapshot's. */
  readonly resumed: boolean;
  readonly mark: LogEnds;
  /** False if the last writer crashed, or is still running. */
  readonly closedCleanly: boolean;
  /** Whether the last writer closed because its job had failed. */
  readonly hadFailed: boolean;
  /** Damage that cost nothing, since the state could be had without those objects. */
  readonly passedOver: readonly MillpondError[];
}

/**
 * The one way from stored bytes to state: the newest good snapshot, then the log after it. It writes nothing.
 * Without a sink it finds only the catalog.
 */
export function recover(
  archive: Archive,
  sink: RowSink | undefined,
  options: RecoveryOptions = {},
): Promise<Recovered> {
  let { resume } = options;
  return despiteWriters(archive, () => {
    const attempt = recoverOnce(archive, sink, { ...options, resume });
    // The first attempt changes the sink's rows.
    resume = undefined;
    return attempt;
  });
}

async function recoverOnce(archive: Archive, sink: RowSink | undefined, options: RecoveryOptions): Promise<Recovered> {
  const listing = await archive.list();
  const passedOver: MillpondError[] = [];
  const { hadFailed, ...mark } = await readMarks(archive, listing, passedOver);
  // Opened after the listing, so that beside a live writer it reaches as far as the marks and snapshots say.
  const log = await archive.commitLog();
  if (log.next < mark.commits) throw log.missing(log.next);
  const damagedSnapshots: MillpondError[] = [];
  const manifests = (await readManifests(archive, listing, damagedSnapshots)).reverse();
  const replayFrom = (snapshot: Manifest | undefined): Replay => new Replay(archive, log, snapshot);

  const point = options.resume;
  const resumed = point && (await noteDamage([], () => resumeFrom(point, manifests, replayFrom, sink!)));
  const version = options.version ?? Number.POSITIVE_INFINITY;
  let replay: Replay;
  try {
    const usable = manifests.filter(({ exactAt }) => exactAt <= version);
    const replayOn = (snapshot: Manifest | undefined): Promise<Replay> => replayFrom(snapshot).until(version, sink);
    replay = resumed ?? (await fromSnapshot(archive, usable, replayOn, sink, damagedSnapshots));
  } catch (error) {
    // The log is trimmed behind the snapshots, so their damage is the cause.
    throw hasCode(error, 'DAMAGED') ? (damagedSnapshots[0] ?? error) : error;
  }
  if (options.version === undefined && replay.catalog.sequence < mark.sequence) throw log.missing(mark.commits - 1);
  if (options.version !== undefined && replay.catalog.version !== version) throw log.missing(log.next);
  const { catalog, logIndex, snapshot, commits, logWeight } = replay;
  const closedCleanly = isClosedCleanly(listing);
  passedOver.push(...damagedSnapshots);
  return {
    catalog,
    logIndex,
    snapshot,
    commitsReplayed: commits,
    logWeight,
    resumed: !!resumed,
    mark,
    closedCleanly,
    hadFailed: closedCleanly && hadFailed,
    passedOver,
  };
}

/** The catalog, with the received blocks that wait. */
export function recoverWaiting(archive: Archive): Promise<{ recovered: Recovered; received: ReceivedLog }> {
  return despiteWriters(archive, async () => {
    const recovered = await recoverOnce(archive, undefined, {});
    return { recovered, received: await loadReceived(archive, recovered) };
  });
}

export async function loadReceived(
  archive: Archive,
  { mark, catalog }: Pick<Recovered, 'mark' | 'catalog'>,
): Promise<ReceivedLog> {
  const log = await archive.receivedLog();
  if (log.next < mark.received) throw log.missing(log.next);
  const received = await ReceivedLog.load(log, catalog.received);
  if (mark.lastWaiting >= catalog.received) received.checkHolds(mark.lastWaiting);
  return received;
}

/** False if the last writer crashed, or is still running. */
export function isClosedCleanly(listing: readonly string[]): boolean {
  const last = namesOfType(listing, 'mark').at(-1);
  return last === undefined || listing.includes(last.replace(/open$/, 'closed'));
}

/** The furthest that any mark says the logs reach, and how the last writer ended. */
export async function readMarks(
  archive: Archive,
  listing: string[],
  damage: MillpondError[],
): Promise<LogEnds & { hadFailed: boolean }> {
  let hadFailed = false;
  const furthest: LogEnds = { commits: 1, received: 1, sequence: 0, lastWaiting: 0, version: 0 };
  for (const name of namesOfType(listing, 'mark')) {
    const mark = await noteDamage(damage, () => archive.getWithId(name, markSchema));
    if (name.endsWith('closed')) hadFailed = mark?.failed === true;
    for (const end of Object.keys(furthest) as (keyof LogEnds)[])
      furthest[end] = Math.max(furthest[end], mark?.[end] ?? 0);
  }
  return { ...furthest, hadFailed };
}

/** Those that can be read, oldest first. */
export async function readManifests(archive: Archive, listing: string[], damage: MillpondError[]): Promise<Manifest[]> {
  const manifests: Manifest[] = [];
  for (const name of namesOfType(listing, 'snapshot')) {
    await noteDamage(damage, async () => manifests.push(await archive.getValue(name, manifestSchema)));
  }
  return manifests;
}

/** Replays the log on the first of `manifests` that is whole and leads to the committed rows, or else on none. */
async function fromSnapshot(
  archive: Archive,
  manifests: Manifest[],
  replayOn: (snapshot: Manifest | undefined) => Promise<Replay>,
  sink: RowSink | undefined,
  damage: MillpondError[],
): Promise<Replay> {
  if (!sink) return replayOn(manifests[0]);
  for (const manifest of manifests) {
    const parts = manifest.parts.filter((_, rank) => !sink.wants || manifest.holds[rank]!.some(sink.wants));
    if (!(await noteDamage(damage, () => loadRows(archive, parts, sink, manifest.catalog).then(() => true)))) continue;
    const replay = await replayOn(manifest);
    if (await noteDamage(damage, async () => replay.checked(sink))) return replay;
  }
  await sink.clear();
  return (await replayOn(undefined)).checked(sink);
}

/** Brings the sink's own rows up to date, unless they hold changes that this log does not. */
async function resumeFrom(
  { from, reaches }: ResumePoint,
  manifests: Manifest[],
  replayFrom: (snapshot: Manifest | undefined) => Replay,
  sink: RowSink,
): Promise<Replay | undefined> {
  const replay = replayFrom(manifests.find(({ catalog }) => catalog.version <= from));
  await replay.until(from, undefined);
  const { catalog } = await replay.until(reaches.version, sink);
  if (catalog.version !== reaches.version || catalog.committedBy !== reaches.writerId) return undefined;
  return (await replay.toEnd(sink)).checked(sink);
}
