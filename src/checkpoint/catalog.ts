import type { Catalog, RecordHeader } from './records.js';

export function emptyCatalog(): Catalog {
  return { sequence: 0, version: 0, states: new Map(), positions: new Map(), received: 1 };
}

export function copyCatalog(catalog: Catalog): Catalog {
  return { ...catalog, states: new Map(catalog.states), positions: new Map(catalog.positions) };
}

/** Moves the catalog past one record. Recovery and a live writer both come through here. */
export function advance(catalog: Catalog, record: RecordHeader): void {
  catalog.sequence = record.sequence;
  if (record.type === 'plan') catalog.plan = record.plan;
  else catalog.received = Math.max(catalog.received, record.received ?? 0);
  if (record.type !== 'commit') return;
  catalog.version = record.version;
  catalog.committedAt = record.committedAt;
  for (const name of record.dropped) catalog.states.delete(name);
  for (const state of record.states) catalog.states.set(state.name, state);
  for (const [name, position] of record.positions) catalog.positions.set(name, position);
  catalog.job = record.job ?? catalog.job;
  if (record.endsPlan) catalog.plan = undefined;
}
