import assert from 'node:assert/strict';
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { inScratch, median, pathOf } from './support/harness.mjs';
import { available, runPeer, SPARK } from './support/peers.mjs';
import { runNode } from './support/processes.mjs';
import { inTurns, MILLPOND, runChecked } from './support/race.mjs';
import { chart, count, digits, peakOf, report, reportRatio } from './support/report.mjs';
import { scaled } from './support/settings.mjs';
import { writeWorkload } from './support/workload.mjs';

const KEYS = scaled(1_000_000);
const CHANGED = 1000;
/** Enough for the default settings to bring a snapshot. Spark makes one at every tenth batch. */
const BATCHES = 1200;
const SPARK_BATCHES = 100;

/** A million keys held and 1,000 changed a batch: the median batch, and the worst. */
export default async function smallBatches() {
  const peers = await available(SPARK);
  await inScratch(async (dir) => {
    const [load, waiting, sparkInput] = ['load', 'waiting', 'spark'].map((name) => join(dir, name));
    const changes = { keys: KEYS, lines: CHANGED, inTurn: true };
    const sums = writeWorkload(load, { keys: KEYS, files: 1, lines: KEYS, inTurn: true, prefix: 'load' });
    writeWorkload(waiting, { ...changes, files: BATCHES, sums });
    cpSync(load, sparkInput, { recursive: true });
    writeWorkload(sparkInput, { ...changes, files: SPARK_BATCHES });

    const launch = (checkpoint) =>
      inScratch(async (input) => {
        cpSync(load, input, { recursive: true });
        const run = await runNode([pathOf('jobs/small-batches.mjs'), input, checkpoint, waiting, SPARK_BATCHES]);
        assert.ok(run.last.snapshots > 0, 'No snapshot was made within the measured batches. Raise BATCHES.');
        return { ...run, batchMs: run.last.batchMs };
      });
    const runSpark = async () => {
      const run = await runPeer(SPARK, sparkInput);
      // The first batch loads the keys.
      return { ...run, batchMs: run.last.batchMs.slice(1) };
    };
    const sides = [
      { name: MILLPOND, run: () => runChecked(sums, launch) },
      ...peers.map((peer) => ({ ...peer, run: runSpark })),
    ];
    show(await inTurns(sides));
  });
}

function show(runsByName) {
  const times = [...runsByName].map(([name, runs]) => {
    for (const { last, batchMs } of runs) assert.equal(last.records, KEYS + batchMs.length * CHANGED);
    const all = runs.flatMap(({ batchMs }) => batchMs);
    const [middle, worst] = [median(all), Math.max(...all)];
    const snapshots = runs.reduce((sum, { last }) => sum + (last.snapshots ?? 0), 0);
    const basis = `${count(all.length)} batches in ${runs.length === 1 ? 'a single run' : `${runs.length} runs`}`;
    const figure = `median ${digits(middle)} ms, worst ${digits(worst)} ms`;
    report(name, `${figure} (${basis}${snapshots ? `; snapshots: ${snapshots}` : ''}), ${peakOf(runs)}`);
    return { name, middle, worst };
  });
  const [ours, spark] = times;
  if (!spark) return;
  reportRatio("Our median batch ÷ Spark's median", ours.middle / spark.middle, { atMost: 0.1 });
  reportRatio("Our worst batch ÷ Spark's median", ours.worst / spark.middle, { atMost: 1 });
  chart(
    `A batch that changes ${count(CHANGED)} of ${count(KEYS)} keys`,
    'milliseconds; shorter is better',
    times.flatMap(({ name, middle, worst }) => [
      [`${name}, median`, middle],
      [`${name}, worst`, worst],
    ]),
  );
}
