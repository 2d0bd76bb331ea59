import type { Catalog, Commit, RecordHeader } from './records.js';

export function emptyCatalog(): Catalog {
  const counts = { sequence: 0, version: 0, firstVersion: 0, received: 1, processed: 0, undone: [] };
  return { ...counts, openedBy: '', committedBy: '', states: new Map(), positions: new Map(), savepoints: new Map() };
}

export function copyCatalog(catalog: Catalog): Catalog {
  const { states, positions, savepoints } = catalog;
  return { ...catalog, states: new Map(states), positions: new Map(positions), savepoints: new Map(savepoints) };
}

/** Moves the catalog past one record. Recovery and a live writer both come through here. */
export function advance(catalog: Catalog, record: RecordHeader): void {
  catalog.sequence = record.sequence;
  if ('received' in record) catalog.received = Math.max(catalog.received, record.received ?? 0);
  if (record.type === 'commit') applyCommit(catalog, record);
  else if (record.type === 'plan') catalog.plan = record.plan;
  else if (record.type === 'open') catalog.openedBy = record.writerId;
  else if (record.info) catalog.savepoints.set(record.name, record.info);
  else catalog.savepoints.delete(record.name);
}

function applyCommit(catalog: Catalog, commit: Commit): void {
  catalog.version = commit.version;
  catalog.firstVersion ||= commit.version;
  catalog.committedAt = commit.committedAt;
  catalog.committedBy = catalog.openedBy;
  for (const name of commit.dropped ?? []) catalog.states.delete(name);
  for (const state of commit.states) catalog.states.set(state.name, state);
  if (commit.replacesPositions) catalog.positions.clear();
  for (const [name, position] of commit.positions) catalog.positions.set(name, position);
  catalog.processed = commit.processed ?? catalog.processed;
  catalog.undone = commit.undone ?? catalog.undone;
  catalog.job = commit.job ?? catalog.job;
  if (commit.endsPlan) catalog.plan = undefined;
}
