import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { CLI, inScratch, median, pathOf } from './support/harness.mjs';
import { available, FLINK, FOR_START, runPeer, SPARK } from './support/peers.mjs';
import { runNode } from './support/processes.mjs';
import { inTurns, MILLPOND, runChecked } from './support/race.mjs';
import { chart, count, digits, peakOf, report, reportRatio, runsOf } from './support/report.mjs';
import { scaled } from './support/settings.mjs';
import { writeWorkload } from './support/workload.mjs';

const KEYS = scaled(1_000_000);
const TINY = { keys: 10, files: 1, lines: 100 };
/** Several rounds of the keys, so that recovery has a snapshot to load and a log to apply. */
const PASSES = 3;
const WATCHED = pathOf('jobs/watched-sum.mjs');
const RESTART = `Millpond, restart with ${count(KEYS)} keys`;

export const parts = ['tiny', 'restart'];

/** A whole process on a tiny input, and a restart after SIGKILL. */
export default async function start(asked) {
  const peers = await available(SPARK, FLINK);
  await inScratch(async (dir) => {
    const input = join(dir, 'tiny');
    const sums = writeWorkload(input, TINY);
    const command = (checkpoint) =>
      runNode([CLI, 'run', pathOf('jobs/job-file.ts'), '--checkpoint', checkpoint, '--once', '--', input]);
    const runs = await inTurns([
      ...(asked.includes('tiny') ? [{ name: MILLPOND, run: () => runChecked(sums, command) }] : []),
      ...peers.map((peer) => ({ name: peer.name, run: () => runPeer(peer, input, FOR_START) })),
      ...(asked.includes('restart') ? await restarts(dir) : []),
    ]);
    show(runs);
  });
}

/** Kills a job that holds the keys. Each restart gets a copy of what it left, and a few new lines. */
async function restarts(dir) {
  const [input, killed] = ['input', 'killed'].map((name) => join(dir, name));
  const sums = writeWorkload(input, { keys: KEYS, files: PASSES, lines: KEYS, inTurn: true });
  await runNode([WATCHED, input, killed], { killAt: ({ records }) => records === PASSES * KEYS });
  writeWorkload(input, { ...TINY, prefix: 'new', sums });
  const restart = (mode, options) =>
    runChecked(sums, async (checkpoint) => {
      cpSync(killed, checkpoint, { recursive: true });
      const run = await runNode([WATCHED, input, checkpoint, mode], options);
      const [{ closedCleanly, keys }, firstBatch] = run.messages;
      assert.deepEqual([closedCleanly, keys.sums, firstBatch.records], [false, KEYS, TINY.lines]);
      return { ...run, firstBatchSeconds: firstBatch.atSeconds };
    });
  return [
    { name: RESTART, run: () => restart('once') },
    { name: `${RESTART}, waiting for the tick`, run: () => restart('live', { killAt: ({ records }) => records > 0 }) },
  ];
}

function show(runsByName) {
  const seconds = new Map();
  for (const [name, runs] of runsByName) {
    for (const { last } of runs) assert.equal(last.records, TINY.lines, `the records that ${name} emitted`);
    seconds.set(name, median(runs.map((run) => run.firstBatchSeconds ?? run.processSeconds)));
    const span = name.startsWith(RESTART) ? 'to the first batch' : 'for the whole process';
    report(name, `${digits(seconds.get(name))} s ${span} (${runsOf(runs)}), ${peakOf(runs)}`);
  }
  if (!seconds.has(SPARK.name)) return;
  if (seconds.has(MILLPOND)) {
    reportRatio("Our whole process ÷ Spark's", seconds.get(MILLPOND) / seconds.get(SPARK.name), { atMost: 0.1 });
  }
  if (seconds.has(RESTART)) {
    const spark = median(runsByName.get(SPARK.name).map(({ last }) => last.atSeconds));
    const detail = `Spark's first batch ends after ${digits(spark)} s`;
    reportRatio("Our restart ÷ Spark's start with no keys", seconds.get(RESTART) / spark, { atMost: 0.25 }, detail);
  }
  const bars = [...seconds].filter(([name]) => !name.startsWith(`${RESTART},`));
  chart('A process on a tiny input, and a restart after a kill', 'seconds; shorter is better', bars);
}
