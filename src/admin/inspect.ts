import { checkOptions } from '../base/options.js';
import { oldestVersion, type Savepoint, savepointOf } from '../checkpoint/history.js';
import { withArchive } from '../checkpoint/open.js';
import type { Catalog } from '../checkpoint/records.js';
import { recoverWaiting } from '../checkpoint/recovery.js';
import { INBOX } from '../cluster/hop/inbox.js';
import { OUTBOX } from '../cluster/hop/outbox.js';
import { checkIsTask, rootOf } from '../cluster/layout/record.js';
import { RECEIPTS } from '../connectors/state-kinds.js';
import { storedJob } from '../engine/job-records.js';
import { decodePositions } from '../state/positions.js';
import { KEYED } from '../state/store.js';
import { eachPage } from '../state/table.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { FORMAT_VERSION } from '../wal/envelope.js';
import { openForCommand } from './access.js';
import { type ReadOptions, readShape } from './options.js';
import { countUnderway, inTask, mapTasks, type TaskStore, tasksAt } from './tasks.js';
import { highest, sum } from './totals.js';

/** Of one source's positions. `state dump` gives them all. */
const POSITIONS_SHOWN = 100;

/** What `inspect()` found. For a cluster, all tasks are shown as one. */
export interface Inspection {
  readonly location: string;
  readonly format: number;
  /** In a cluster, that of its record of the tasks. Each task has versions of its own. */
  readonly version: number;
  /** Every version from this one on can be read and restored. */
  readonly oldestVersion: number;
  readonly committedAt: number | undefined;
  /** False while a job runs, and after a crash. */
  readonly closedCleanly: boolean;
  /** `kind` is `keyed` for a user's state. Sources and windows keep states of their own kinds. */
  readonly states: readonly {
    name: string;
    kind: string;
    keys: number;
    bytes: number;
    schemaVersion: number;
    eventTime?: number;
  }[];
  /** Those committed through `millpond/state`. */
  readonly positions: Readonly<Record<string, unknown>>;
  /** By source: up to 100 of its positions, such as one for each file. */
  readonly sourcePositions: Readonly<Record<string, readonly { key: unknown; value: unknown }[]>>;
  readonly savepoints: readonly Savepoint[];
  /** By source: the records that are logged and not yet processed. */
  readonly waitingRecords: Readonly<Record<string, number>>;
  readonly lastBatch: number | undefined;
  /** What a start would do. */
  readonly recovery: {
    readonly snapshotVersion: number | undefined;
    readonly commitsToReplay: number;
    /** The time of the batch that it would run again. */
    readonly unfinishedBatch: number | undefined;
  };
  readonly cluster: ClusterInspection | undefined;
}

/** What `inspect()` adds for a job that is shared out. */
export interface ClusterInspection {
  /** The Kafka consumer group of its members. */
  readonly group: string;
  /** Parcels of records that one task has committed and the next has not. While members run, it is an estimate. */
  readonly parcelsUnderway: number;
  /** True from the start of a restore to its end. No member starts meanwhile. */
  readonly isRestoring: boolean;
  /** None until the first start has shared the state out. `keys` and `bytes` are those of the `keyed` states. */
  readonly tasks: readonly {
    readonly id: string;
    readonly version: number;
    readonly keys: number;
    readonly bytes: number;
    readonly lastBatch: number | undefined;
    readonly unfinishedBatch: number | undefined;
    readonly closedCleanly: boolean;
  }[];
}

/** What a location holds, and what recovery would do. It changes nothing. */
export async function inspect(location: Location, options?: ReadOptions): Promise<Inspection> {
  const checked = checkOptions('inspect()', readShape, options);
  const storage = resolveLocation(location);
  const { found, catalog } = await inspectStore(storage, checked);
  const cluster = rootOf(storage.location, catalog)?.cluster;
  if (!cluster) return found;
  const tasks = await mapTasks(tasksAt(storage, cluster), (task) => inspectTask(task, checked));
  return {
    ...asOne(found, tasks),
    cluster: {
      group: cluster.group,
      parcelsUnderway: await countUnderway(storage, cluster),
      isRestoring: cluster.busy === 'restoring',
      tasks: tasks.map(summaryOf),
    },
  };
}

async function inspectStore(storage: Storage, options: ReadOptions): Promise<{ found: Inspection; catalog: Catalog }> {
  const { recovered, received, oldest } = await withArchive(
    storage,
    { ...options, readOnly: true },
    async (archive) => {
      const read = await recoverWaiting(archive);
      return { ...read, oldest: await oldestVersion(archive, read.recovered.catalog) };
    },
  );
  const { catalog } = recovered;
  const { job, plan } = storedJob(storage.location, catalog);
  const found = {
    location: storage.location,
    format: FORMAT_VERSION,
    version: catalog.version,
    oldestVersion: Math.min(oldest, catalog.version),
    committedAt: catalog.committedAt,
    closedCleanly: recovered.closedCleanly,
    states: [...catalog.states.values()],
    positions: decodePositions(catalog.positions),
    sourcePositions: await sourcePositions(storage, catalog, options),
    savepoints: [...catalog.savepoints.values()].map(savepointOf),
    waitingRecords: Object.fromEntries(received.waitingRecords()),
    lastBatch: job?.time,
    recovery: {
      snapshotVersion: recovered.snapshot?.catalog.version,
      commitsToReplay: recovered.commitsReplayed,
      unfinishedBatch: plan?.time,
    },
    cluster: undefined,
  };
  return { found, catalog };
}

/** With the job's own states alone: not those of its hops, nor any that are being dropped. */
async function inspectTask(task: TaskStore, options: ReadOptions): Promise<Inspection & { id: string }> {
  const { found, catalog } = await inTask(task, () => inspectStore(task.storage, options));
  checkIsTask(found.location, catalog, task.id);
  return { ...found, id: task.id, states: found.states.filter(({ name }) => task.stage.states.includes(name)) };
}

function summaryOf(task: Inspection & { id: string }): ClusterInspection['tasks'][number] {
  const { id, version, lastBatch, closedCleanly, recovery } = task;
  const keyed = task.states.filter(({ kind }) => kind === KEYED);
  const { unfinishedBatch } = recovery;
  return {
    id,
    version,
    keys: sum(keyed, 'keys'),
    bytes: sum(keyed, 'bytes'),
    lastBatch,
    unfinishedBatch,
    closedCleanly,
  };
}

function asOne(root: Inspection, tasks: readonly Inspection[]): Inspection {
  if (tasks.length === 0) return root;
  const shares = tasks.flatMap(({ states }) => states);
  const states = [...new Set(shares.map(({ name }) => name))].map((name) => {
    const own = shares.filter((share) => share.name === name);
    const eventTime = highest(own, 'eventTime');
    const totals = { keys: sum(own, 'keys'), bytes: sum(own, 'bytes'), schemaVersion: highest(own, 'schemaVersion')! };
    return { ...own[0]!, ...totals, ...(eventTime !== undefined && { eventTime }) };
  });
  const positionsOf = (name: string) =>
    tasks.flatMap((task) => task.sourcePositions[name] ?? []).slice(0, POSITIONS_SHOWN);
  const sources = states.filter(({ kind }) => holdsPositions(kind));
  const recoveries = tasks.map(({ recovery }) => recovery);
  return {
    ...root,
    committedAt: highest([root, ...tasks], 'committedAt'),
    closedCleanly: [root, ...tasks].every(({ closedCleanly }) => closedCleanly),
    states,
    sourcePositions: Object.fromEntries(sources.map(({ name }) => [name, positionsOf(name)])),
    lastBatch: highest(tasks, 'lastBatch'),
    recovery: {
      snapshotVersion: undefined,
      commitsToReplay: sum(recoveries, 'commitsToReplay'),
      unfinishedBatch: highest(recoveries, 'unfinishedBatch'),
    },
  };
}

/** Whether a state of this kind is a source's record of how far it has read. */
export function holdsPositions(kind: string): boolean {
  return ![KEYED, 'window', RECEIPTS, INBOX, OUTBOX].includes(kind);
}

async function sourcePositions(
  storage: Storage,
  catalog: Catalog,
  options: ReadOptions,
): Promise<Inspection['sourcePositions']> {
  const states = [...catalog.states.values()].filter(({ kind }) => holdsPositions(kind)).map(({ name }) => name);
  if (states.length === 0) return {};
  const store = await openForCommand(storage, true, { ...options, only: { states } });
  try {
    const found = new Map<string, { key: unknown; value: unknown }[]>(states.map((name) => [name, []]));
    for (const [name, positions] of found) {
      for await (const page of eachPage(store.state(name).entries())) {
        for (const [key, value] of page.slice(0, POSITIONS_SHOWN - positions.length)) positions.push({ key, value });
        if (positions.length === POSITIONS_SHOWN) break;
      }
    }
    return Object.fromEntries(found);
  } finally {
    await store.close();
  }
}
