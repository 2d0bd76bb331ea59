import { checkOptions } from '../base/options.js';
import { oldestVersion, savepointOf } from '../checkpoint/history.js';
import { withArchive } from '../checkpoint/open.js';
import type { Catalog } from '../checkpoint/records.js';
import { recoverWaiting } from '../checkpoint/recovery.js';
import { INBOX } from '../cluster/hop/inbox.js';
import { OUTBOX } from '../cluster/hop/outbox.js';
import { checkIsTask, rootOf } from '../cluster/layout/record.js';
import { RECEIPTS } from '../connectors/state-kinds.js';
import { QUEUE } from '../engine/calls/deliver.js';
import { WATERMARK } from '../engine/event-time/with-event-time.js';
import { storedJob } from '../engine/run/job-records.js';
import { WINDOW } from '../engine/windows/window-step.js';
import { decodePositions } from '../state/positions.js';
import { KEYED } from '../state/store.js';
import { eachPage } from '../state/table.js';
import { TIMED } from '../state/timed/layout.js';
import { withStore } from '../state/without-job.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { FORMAT_VERSION } from '../wal/envelope.js';
import { countUnderway } from './drained.js';
import { asOne, summaryOf, type TaskInspection } from './inspect-tasks.js';
import { type Inspection, POSITIONS_SHOWN } from './inspection.js';
import { type ReadOptions, readShape } from './options.js';
import { inTask, mapTasks, type TaskStore, tasksAt } from './tasks.js';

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
async function inspectTask(task: TaskStore, options: ReadOptions): Promise<TaskInspection> {
  const { found, catalog } = await inTask(task, () => inspectStore(task.storage, options));
  checkIsTask(found.location, catalog, task.id);
  return { ...found, id: task.id, states: found.states.filter(({ name }) => task.stage.states.includes(name)) };
}

/** Whether a state of this kind is a source's record of how far it has read. */
export function holdsPositions(kind: string): boolean {
  return ![KEYED, TIMED, QUEUE, WATERMARK, WINDOW, RECEIPTS, INBOX, OUTBOX].includes(kind);
}

async function sourcePositions(
  storage: Storage,
  catalog: Catalog,
  options: ReadOptions,
): Promise<Inspection['sourcePositions']> {
  const states = [...catalog.states.values()].filter(({ kind }) => holdsPositions(kind)).map(({ name }) => name);
  if (states.length === 0) return {};
  return withStore(storage, { ...options, readOnly: true, only: { states } }, async (store) => {
    const found = new Map<string, { key: unknown; value: unknown }[]>(states.map((name) => [name, []]));
    for (const [name, positions] of found) {
      for await (const page of eachPage(store.state(name).entries())) {
        for (const [key, value] of page.slice(0, POSITIONS_SHOWN - positions.length)) positions.push({ key, value });
        if (positions.length === POSITIONS_SHOWN) break;
      }
    }
    return Object.fromEntries(found);
  });
}
