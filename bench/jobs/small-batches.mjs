// Sums what is in INPUT, then takes one file of WAITING a batch and times it. As for Spark, a manual clock makes the
// batches run back to back. INPUT keeps the last KEPT of them. Usage: node small-batches.mjs INPUT CHECKPOINT WAITING KEPT
import { linkSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { seconds } from 'millpond';
import { ManualClock } from 'millpond/testing';
import { snapshotsIn } from '../support/snapshots.mjs';
import { say, sumJob } from './sum.mjs';

const [input, checkpoint, waiting, kept] = process.argv.slice(2);
const clock = new ManualClock(Date.now());
const { ssc, seen } = sumJob(input, checkpoint, { clock });
await ssc.start();
await clock.advance(seconds(1));
// A snapshot that the loading set off shows itself by then, and is not counted.
await setTimeout(500);
const earlier = snapshotsIn(checkpoint).begun;

const names = readdirSync(waiting).sort();
const batchMs = [];
const snapshots = new Set();
for (const [index, name] of names.entries()) {
  linkSync(join(waiting, name), join(input, name));
  if (index >= Number(kept)) rmSync(join(input, names[index - Number(kept)]));
  const start = performance.now();
  await clock.advance(seconds(1));
  batchMs.push(performance.now() - start);
  for (const snapshot of snapshotsIn(checkpoint).finished) if (!earlier.includes(snapshot)) snapshots.add(snapshot);
}
await ssc.stop();
say({ ...seen, batchMs, snapshots: snapshots.size });
