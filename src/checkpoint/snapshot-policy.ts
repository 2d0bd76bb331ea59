import type { Tuning } from '../base/tuning.js';
import type { Catalog } from './records.js';

const ROW_OVERHEAD_BYTES = 4;

/** Due once the log outweighs the state twice: snapshots then add at most half to the bytes that commits write. */
export function isSnapshotDue(weight: number, catalog: Catalog, tuning: Tuning): boolean {
  if (weight < tuning.snapshotBytes) return false;
  let stateBytes = 0;
  for (const { keys, bytes } of catalog.states.values()) stateBytes += bytes + keys * ROW_OVERHEAD_BYTES;
  return weight >= 2 * stateBytes;
}
