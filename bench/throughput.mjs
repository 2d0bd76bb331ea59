import assert from 'node:assert/strict';
import { join } from 'node:path';
import { checkSums, inScratch, median, pathOf, report, resultOf } from './support/harness.mjs';
import { writeWorkload } from './support/workload.mjs';

const FILES = 20;
const LINES = 1_000_000;
const ROUNDS = 3;

/** The running sum from files, with every batch durable, beside a `Map` loop that keeps nothing. */
export default async function throughput() {
  for (const keys of [10_000, 1_000_000]) {
    await inScratch(async (dir) => {
      const input = join(dir, 'input');
      const sums = writeWorkload(input, { keys, files: FILES, lines: LINES });
      const rateOf = async (...args) => {
        const { records, seconds } = await resultOf(args);
        assert.equal(records, FILES * LINES);
        return records / seconds / 1e6;
      };
      const [ours, bare] = [[], []];
      for (let round = 0; round < ROUNDS; round++) {
        const checkpoint = join(dir, `checkpoint-${round}`);
        bare.push(await rateOf(pathOf('peers/bare-loop.mjs'), input));
        ours.push(await rateOf(pathOf('jobs/running-sum.mjs'), input, checkpoint));
        await checkSums(checkpoint, sums);
      }
      const ratio = median(ours) / median(bare);
      const rates = `${median(ours).toFixed(2)} against ${median(bare).toFixed(2)} million records a second`;
      const figure = `${ratio.toFixed(2)} of the bare loop (${rates})`;
      report(`${keys.toLocaleString('en')} keys`, figure, keys === 10_000 && '0.5', ratio >= 0.5);
    });
  }
}
