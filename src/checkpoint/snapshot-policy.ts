import { KIB, MIB } from '../base/limits.js';
import type { Catalog } from './records.js';

/** An entry is a file or a request on some back ends, so many small ones weigh more than their bytes. */
const ENTRY_WEIGHT = 8 * KIB;
const WEIGHT_MIN = 2 * MIB;
const ROW_OVERHEAD_BYTES = 4;

export function logWeight(entryBytes: number): number {
  return entryBytes + ENTRY_WEIGHT;
}

/** Due once the log outweighs the state twice: snapshots then add at most half to the bytes that commits write. */
export function isSnapshotDue(weight: number, catalog: Catalog): boolean {
  if (weight < WEIGHT_MIN) return false;
  let stateBytes = 0;
  for (const { keys, bytes } of catalog.states.values()) stateBytes += bytes + keys * ROW_OVERHEAD_BYTES;
  return weight >= 2 * stateBytes;
}
