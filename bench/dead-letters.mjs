import assert from 'node:assert/strict';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { StateSpec, StreamingContext, seconds } from 'millpond';
import { inScratch, median, secondsOf } from './support/harness.mjs';
import { count, digits, reportRatio } from './support/report.mjs';
import { scaled } from './support/settings.mjs';

const RECORDS = scaled(1_000_000);
const ROUNDS = 5;
const quiet = { debug() {}, info() {}, warn() {}, error() {} };

function checked(amount) {
  if (Number.isNaN(amount)) throw new Error('The amount is no number');
  return amount;
}

const STEPS = {
  'mapWithState of numbers': (pairs) =>
    pairs.mapWithState(
      StateSpec.function((_key, amount, state) => state.update((state.getOption() ?? 0) + checked(amount))),
    ),
  'mapWithState of objects': (pairs) =>
    pairs.mapWithState(
      StateSpec.function((_key, amount, state) => {
        const { sum, count } = state.getOption() ?? { sum: 0, count: 0 };
        state.update({ sum: sum + checked(amount), count: count + 1 });
      }),
    ),
  updateStateByKey: (pairs) => pairs.updateStateByKey((all, sum = 0) => all.reduce((a, b) => a + checked(b), sum)),
};

/** Resolves to the seconds of its one batch. */
async function run(input, checkpoint, step, failures) {
  const ssc = new StreamingContext({ batchInterval: seconds(1), maxBatchBytes: 2 ** 30, logger: quiet });
  const pairs = ssc.textFileStream(input).map((line) => {
    const comma = line.indexOf(',');
    return [line.slice(0, comma), Number(line.slice(comma + 1))];
  });
  step(pairs).foreachRDD(() => {});
  let letters = 0;
  if (failures !== undefined) {
    ssc.deadLetters().foreachRDD((rdd) => {
      letters += rdd.count();
    });
  }
  const took = await secondsOf(() =>
    ssc
      .checkpoint(checkpoint)
      .start({ once: true })
      .then(() => ssc.awaitTermination()),
  );
  assert.equal(letters, failures ?? 0);
  return took;
}

/** A batch in which one record in a thousand fails, beside a clean one with and without dead letters. */
export default function deadLetters() {
  return inScratch(async (dir) => {
    const [clean, poisoned] = [() => false, (n) => n % 1000 === 500].map((isBad, rank) => {
      const input = join(dir, `input-${rank}`);
      mkdirSync(input);
      const lines = Array.from(
        { length: RECORDS },
        (_, n) => `user-${(n * 7919) % 10_007},${isBad(n) ? 'x' : n % 100}\n`,
      );
      writeFileSync(join(input, 'lines'), lines.join(''));
      return input;
    });
    let stores = 0;
    for (const [name, step] of Object.entries(STEPS)) {
      const runs = [[], [], []];
      for (let round = 0; round < ROUNDS; round++) {
        for (const [rank, [input, failures]] of [[clean], [clean, 0], [poisoned, RECORDS / 1000]].entries()) {
          runs[rank].push(await run(input, join(dir, `store-${stores++}`), step, failures));
        }
      }
      const [without, ready, failing] = runs.map(median);
      const detail = `${digits(failing)} s against ${digits(without)} s, and ${digits(ready)} s if clean with dead letters`;
      reportRatio(`${count(RECORDS / 1000)} failures in ${name}`, failing / without, { atMost: 3 }, detail);
    }
  });
}
