import assert from 'node:assert/strict';
import { inScratch, pathOf } from './support/harness.mjs';
import { runNode } from './support/processes.mjs';
import { runChecked } from './support/race.mjs';
import { count, peakOf, report } from './support/report.mjs';
import { scaled } from './support/settings.mjs';
import { writeWorkload } from './support/workload.mjs';

const MILLIONS = { '1m': 1, '20m': 20 };
const LINES = scaled(1_000_000);
const KEY_BYTES_MAX = 120;

export const parts = Object.keys(MILLIONS);

/** What a short string key with a number takes, under Node's default heap limit. */
export default async function memory(asked) {
  for (const files of asked.map((part) => MILLIONS[part])) await inScratch((input) => measure(input, files));
}

async function measure(input, files) {
  const keys = files * LINES;
  const sums = writeWorkload(input, { keys, files, lines: LINES, inTurn: true });
  const job = ['--expose-gc', pathOf('jobs/held-memory.mjs'), input];
  // NODE_OPTIONS could raise the heap limit.
  const run = await runChecked(sums, (checkpoint) => runNode([...job, checkpoint], { env: { NODE_OPTIONS: '' } }));
  assert.equal(run.last.records, keys);
  const [held, resident] = [run.last.heldBytes, run.last.residentBytes].map((bytes) => Math.ceil(bytes / keys));
  report(
    `${count(keys)} keys, with the default heap limit`,
    `${held} bytes a key in heap and buffers, ${resident} resident; ${peakOf([run])}`,
    `at most ${KEY_BYTES_MAX} in heap and buffers`,
    held <= KEY_BYTES_MAX,
  );
}
