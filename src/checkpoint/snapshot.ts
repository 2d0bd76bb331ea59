import type { Tuning } from '../base/tuning.js';
import type { Archive } from './archive.js';
import { names } from './names.js';
import { writeParts } from './part-writer.js';
import type { Catalog, Manifest } from './records.js';

const ROW_OVERHEAD_BYTES = 4;

/** The live state, as a snapshot reads it. */
export interface RowSource {
  /**
   * Every row that does not change during the scan, and any version, or none, of those that do.
   * It ends with an error unless they add up to what was committed.
   */
  rowsOf(state: string): AsyncIterable<Buffer> | Iterable<Buffer>;
  /** Resolves, to a version, once all that the scans can have seen is durably committed. */
  settled(): Promise<number>;
}

/** Due once the log outweighs the state twice: snapshots then add at most half to the bytes that commits write. */
export function isSnapshotDue(weight: number, catalog: Catalog, tuning: Tuning): boolean {
  if (weight < tuning.snapshotBytes) return false;
  let stateBytes = 0;
  for (const { keys, bytes } of catalog.states.values()) stateBytes += bytes + keys * ROW_OVERHEAD_BYTES;
  return weight >= 2 * stateBytes;
}

/**
 * Writes a snapshot while commits go on. Nothing is frozen or copied: replaying the log from `catalog` on
 * sets right every row that changed meanwhile.
 */
export async function writeSnapshot(
  archive: Archive,
  source: RowSource,
  start: { readonly catalog: Catalog; readonly logIndex: number },
  signal: AbortSignal,
): Promise<Manifest> {
  const { sequence, states } = start.catalog;
  const nameOf = (rank: number): string => names.part(sequence, rank);
  const { parts, holds } = await writeParts(archive, nameOf, async (sink) => {
    for (const state of states.keys()) {
      for await (const rows of source.rowsOf(state)) {
        signal.throwIfAborted();
        await sink.apply({ state, rows });
      }
    }
  });
  // A crash must not leave a snapshot that holds rows of a commit which never became durable.
  const manifest: Manifest = { ...start, exactAt: await source.settled(), parts, holds };
  signal.throwIfAborted();
  // Written last: a crash before this leaves parts that nothing refers to.
  await archive.putValue(names.snapshot(sequence), manifest);
  return manifest;
}
