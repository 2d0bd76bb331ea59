import { checkOptions } from '../base/options.js';
import { oldestVersion, type Savepoint, savepointOf } from '../checkpoint/history.js';
import { withArchive } from '../checkpoint/open.js';
import type { Catalog } from '../checkpoint/records.js';
import { recoverWaiting } from '../checkpoint/recovery.js';
import { RECEIPTS } from '../connectors/state-kinds.js';
import { storedJob } from '../engine/job-records.js';
import { decodePositions } from '../state/positions.js';
import { KEYED } from '../state/store.js';
import { eachPage } from '../state/table.js';
import { type Location, resolveLocation } from '../storage/location.js';
import type { Storage } from '../storage/storage.js';
import { FORMAT_VERSION } from '../wal/envelope.js';
import { openForCommand, type ReadOptions, readShape } from './access.js';

/** Of one source's positions. `state dump` gives them all. */
const POSITIONS_SHOWN = 100;

export interface Inspection {
  readonly location: string;
  readonly format: number;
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
}

/** What a store holds, and what recovery would do. It changes nothing. */
export async function inspect(location: Location, options?: ReadOptions): Promise<Inspection> {
  const checked = checkOptions('inspect()', readShape, options);
  const storage = resolveLocation(location);
  const { recovered, received, oldest } = await withArchive(
    storage,
    { ...checked, readOnly: true },
    async (archive) => {
      const found = await recoverWaiting(archive);
      return { ...found, oldest: await oldestVersion(archive, found.recovered.catalog) };
    },
  );
  const { catalog } = recovered;
  const { job, plan } = storedJob(storage.location, catalog);
  return {
    location: storage.location,
    format: FORMAT_VERSION,
    version: catalog.version,
    oldestVersion: Math.min(oldest, catalog.version),
    committedAt: catalog.committedAt,
    closedCleanly: recovered.closedCleanly,
    states: [...catalog.states.values()],
    positions: decodePositions(catalog.positions),
    sourcePositions: await sourcePositions(storage, catalog, checked),
    savepoints: [...catalog.savepoints.values()].map(savepointOf),
    waitingRecords: Object.fromEntries(received.waitingRecords()),
    lastBatch: job?.time,
    recovery: {
      snapshotVersion: recovered.snapshot?.catalog.version,
      commitsToReplay: recovered.commitsReplayed,
      unfinishedBatch: plan?.time,
    },
  };
}

/** Whether a state of this kind is a source's record of how far it has read. */
export function holdsPositions(kind: string): boolean {
  return kind !== KEYED && kind !== 'window' && kind !== RECEIPTS;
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
