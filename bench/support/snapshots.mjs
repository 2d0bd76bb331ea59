import { readdirSync } from 'node:fs';

/** The numbers of the snapshots in a checkpoint folder: those with any file, and those that are whole. */
export function snapshotsIn(checkpoint) {
  const names = readdirSync(checkpoint);
  const numbers = (pattern) => names.flatMap((name) => pattern.exec(name)?.[1] ?? []);
  return { begun: numbers(/^(?:part|snapshot)-(\w+)/), finished: numbers(/^snapshot-(\w+)\.pond$/) };
}
