import type { MillpondError } from '../errors.js';
import type { Block } from '../wal/block.js';
import type { Group, WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive, Site } from './archive.js';
import { noteDamage } from './damage.js';
import { readSavepoint } from './history.js';
import { namesOfType } from './names.js';
import { openDamaged } from './open-damaged.js';
import { type Catalog, type Manifest, type RecordHeader, savepointSchema } from './records.js';
import { isClosedCleanly, readManifests, readMarks } from './recovery.js';
import { discrepancies, loadRows, Replay } from './replay.js';
import { RowCounter } from './row-counter.js';
import type { Contents, ReadRows } from './transplant.js';

/** The most that can be had from a damaged store. */
export interface Salvage {
  readonly archive: Archive;
  /** The newest version that is whole. */
  readonly catalog: Catalog;
  readonly readRows: ReadRows;
  /** Its states whose rows are not those that were committed. They are saved as they are. */
  readonly alteredStates: readonly string[];
  readonly savepoints: Contents['savepoints'];
  readonly lostSavepoints: string[];
  readonly waiting: Group<Block>[];
  /** The newest version of which a trace is left, and how many log entries after that trace cannot be read. */
  readonly lastKnownVersion: number;
  readonly unreadableCommitEntries: number;
  /** Entries of the received log that the saved version has not used, and that cannot be read. */
  readonly lostReceivedEntries: number;
  /** The newest record of the job and the newest plan that can be read, whether or not they are saved. */
  readonly traces: Pick<Catalog, 'job' | 'plan'>;
}

interface Candidate {
  readonly catalog: Catalog;
  readonly readRows: ReadRows;
  readonly alteredStates?: readonly string[];
}

/** Reads around the damage. It changes nothing. */
export async function salvage(site: Site): Promise<Salvage> {
  const archive = await openDamaged(site);
  const listing = await archive.list();
  const damagedMarks: MillpondError[] = [];
  const mark = await readMarks(archive, listing, damagedMarks);
  const manifests = await readManifests(archive, listing, []);
  const savepoints = await wholeSavepoints(archive, listing);
  const commits = await archive.commitLog();

  const candidates: Candidate[] = [...savepoints];
  for (const manifest of [undefined, ...manifests]) {
    const candidate = await replayFurthest(archive, manifest);
    if (candidate) candidates.push(candidate);
  }
  const { catalog, readRows, alteredStates = [] } = candidates.sort(byWorth).at(-1)!;

  const headers: RecordHeader[] = [];
  const fillers: number[] = [];
  let readTo = 0;
  for await (const { index, records } of readable(commits)) {
    for (const { header } of records) headers.push(header);
    if (records.length > 0) readTo = Math.max(readTo, index);
    else fillers.push(index);
  }
  const tracedTo = Math.max(readTo, manifests.at(-1)?.logIndex ?? 0);
  // The log ends before an entry that a snapshot names, and only a clean close could tell what came after that.
  const isEndUnknown = readTo < tracedTo && !(isClosedCleanly(listing) && damagedMarks.length === 0);
  const known = [catalog, ...manifests.map((each) => each.catalog), ...headers].sort((a, b) => a.sequence - b.sequence);
  const newest = <K extends 'job' | 'plan' | 'version'>(field: K): Catalog[K] | undefined =>
    (known as Partial<Catalog>[]).findLast((each) => each[field] !== undefined)?.[field];
  const named = new Set(manifests.at(-1)?.catalog.savepoints.keys());
  for (const header of headers) {
    if (header.type === 'savepoint') named[header.info ? 'add' : 'delete'](header.name);
  }

  const blocks = await archive.receivedLog();
  const waiting: Group<Block>[] = [];
  for await (const group of readable(blocks)) if (group.index >= catalog.received) waiting.push(group);
  const isLastFilled = waiting.some(({ index, records }) => index === mark.lastWaiting && records.length === 0);
  const receivedEnd = (known as Partial<Catalog>[]).reduce((end, each) => Math.max(end, each.received ?? 1), 1);
  return {
    archive,
    catalog,
    readRows,
    alteredStates,
    savepoints,
    lostSavepoints: [...named].filter((name) => !savepoints.some(({ info }) => info.name === name)),
    waiting,
    lastKnownVersion: Math.max(
      catalog.version,
      mark.version,
      newest('version')!,
      ...manifests.map(({ exactAt }) => exactAt),
    ),
    // A filler may stand where an entry was lost, and one entry may have held several records. The marks tell both.
    unreadableCommitEntries: Math.max(
      Math.max(commits.next, mark.commits) - 1 - tracedTo - fillers.filter((index) => index > tracedTo).length,
      mark.sequence - known.at(-1)!.sequence,
      isEndUnknown ? 1 : 0,
    ),
    lostReceivedEntries:
      Math.max(blocks.next, mark.received, receivedEnd) - catalog.received - waiting.length + (isLastFilled ? 1 : 0),
    traces: { job: newest('job'), plan: newest('plan') },
  };
}

function byWorth(a: Candidate, b: Candidate): number {
  const altered = ({ alteredStates = [] }: Candidate): number => alteredStates.length;
  return a.catalog.version - b.catalog.version || altered(b) - altered(a) || a.catalog.sequence - b.catalog.sequence;
}

async function* readable<T>(log: WriteAheadLog<T>): AsyncGenerator<Group<T>> {
  for await (const entry of log.entries(1)) {
    const group = await noteDamage([], async () => log.parse(entry));
    if (group) yield group;
  }
}

/** How far the log can be replayed from this snapshot, if that reaches an exact version. */
async function replayFurthest(archive: Archive, manifest: Manifest | undefined): Promise<Candidate | undefined> {
  const start = async (sink: Parameters<ReadRows>[0]): Promise<Replay> => {
    await loadRows(archive, manifest?.parts ?? [], sink);
    return new Replay(archive, await archive.commitLog(), manifest);
  };
  const counter = new RowCounter();
  const replay = await noteDamage([], () => start(counter));
  const isWhole = replay && (await noteDamage([], () => replay.toEnd(counter)));
  if (!replay?.isExact) return undefined;
  const readTo = async (sink: Parameters<ReadRows>[0]): Promise<Replay> =>
    (await start(sink)).until(replay.catalog.version, sink);
  // The commit that could not be read may have been counted in part.
  if (!isWhole) await readTo(counter);
  const catalog = counter.recounted(replay.catalog);
  const alteredStates = [...discrepancies(replay.catalog, counter).keys()];
  return { catalog, alteredStates, readRows: (sink) => readTo(sink).then(() => catalog) };
}

async function wholeSavepoints(
  archive: Archive,
  listing: string[],
): Promise<(Candidate & Contents['savepoints'][number])[]> {
  const byName = new Map<string, Candidate & Contents['savepoints'][number]>();
  for (const object of namesOfType(listing, 'savepoint')) {
    await noteDamage([], async () => {
      const { name, createdAt, catalog } = await archive.getValue(object, savepointSchema);
      const readRows: ReadRows = (sink) => readSavepoint(archive, object, sink);
      await readRows(new RowCounter());
      byName.set(name, { catalog, readRows, info: { name, createdAt, object, version: catalog.version } });
    });
  }
  return [...byName.values()];
}
