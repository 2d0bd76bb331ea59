import assert from 'node:assert/strict';
import { join } from 'node:path';
import { StreamingContext, seconds } from 'millpond';
import { ManualClock } from 'millpond/testing';
import { inScratch, report } from './support/harness.mjs';

const LENGTHS = [10, 1000];
const KEYS = 500;
const RECORDS = 2000;
/** A window with an inverse keeps up to twice its length, so only then is it in its steady state. */
const WARM_UP = 2000;
/** A whole length of the longer window, so that work which comes once a length is counted. */
const MEASURED = 1000;
const BATCHES_PER_TURN = 50;

const words = Array.from({ length: RECORDS }, (_, n) => `word-${n % KEYS}`);

async function startSlidingCount(dir, length) {
  const [clock, queue] = [new ManualClock(), []];
  const ssc = new StreamingContext({ batchInterval: seconds(1), clock }).checkpoint(join(dir, `checkpoint-${length}`));
  const job = { ssc, length, ms: 0, counts: [] };
  ssc
    .queueStream(queue)
    .map((word) => [word, 1])
    .reduceByKeyAndWindow((a, b) => a + b, seconds(length), seconds(1), { inverse: (a, b) => a - b })
    .foreachRDD((rdd) => {
      job.counts = rdd.values().collect();
    });
  await ssc.start();
  job.run = async (batches) => {
    queue.push(...Array(batches).fill(words));
    const start = performance.now();
    await clock.advance(seconds(batches));
    return performance.now() - start;
  };
  return job;
}

/** A sliding count with an inverse, every batch durable on disk, over a short window and a long one in turns. */
export default async function windows() {
  await inScratch(async (dir) => {
    const jobs = await Promise.all(LENGTHS.map((length) => startSlidingCount(dir, length)));
    for (const job of jobs) await job.run(WARM_UP);
    for (let done = 0; done < MEASURED; done += BATCHES_PER_TURN) {
      for (const job of jobs) job.ms += await job.run(BATCHES_PER_TURN);
    }
    for (const { ssc, length, counts } of jobs) {
      await ssc.stop();
      assert.deepEqual(counts, Array(KEYS).fill((length * RECORDS) / KEYS));
    }
    const [short, long] = jobs.map(({ ms }) => ms / MEASURED);
    const figure = `${(long / short).toFixed(2)} times the cost of one of 10 (${long.toFixed(2)} against ${short.toFixed(2)} ms a batch)`;
    report('a window of 1,000 batches', figure, 'at most 1.25', long / short <= 1.25);
  });
}
