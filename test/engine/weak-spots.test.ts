// Each test is named after the class of Spark Streaming whose known fault it rules out.
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { StateSpec } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { newLocation, startJob, sumSpec, sumValues } from '../support/jobs.js';
import { FUNCTIONS } from '../support/programs.js';
import { filesUnder } from '../support/saved.js';

const { add, subtract, valueNonZero } = FUNCTIONS;
const down = () => Promise.reject(new Error('down'));

/** The records of each batch that is delivered in so many ticks. */
async function batchesOf(ticks, define, { location = newLocation(), at = 0 } = {}) {
  const job = await startJob(location, define, { at });
  await job.tick(ticks * 1000);
  await job.stop().catch(() => {});
  return job.batches.map(({ records }) => records);
}

const slidingSums = (queue, length, slide, options) => (ssc) =>
  ssc.queueStream(queue).reduceByKeyAndWindow(add, length, slide, { inverse: subtract, ...options });

test('MapWithStateRDD: a timeout is not late, and overdue state does not revive', async () => {
  const queue = [[['a', 1]], [], [], [['a', 5]]];
  const batches = await batchesOf(4, (ssc) => ssc.queueStream(queue).mapWithState(sumSpec({ timeout: 1000 })));
  expect(batches).toEqual([[['a', 1]], [], [['a', 'timeout', 1]], [['a', 5]]]);
});

test('OpenHashMapBasedStateMap: a change in place does not reach the retry', async () => {
  const location = newLocation();
  const spec = StateSpec.function((_key, value, state) => {
    if (!state.exists()) state.update([]);
    return state.get().push(value);
  });
  const lengths = (ssc, queue) => ssc.queueStream(queue).mapWithState(spec);
  await batchesOf(2, (ssc) => lengths(ssc, [[['a', 1]], [['a', 2]]]).foreachRDD((_, time) => time > 1000 && down()), {
    location,
  });
  expect(await batchesOf(0, (ssc) => lengths(ssc, []), { location })).toEqual([[2]]);
});

test('StateSpecImpl, StateDStream: a job with an initial state recovers from its first batch', async () => {
  const location = newLocation();
  const sums = (ssc, queue) => ssc.queueStream(queue).updateStateByKey(sumValues, { initialState: [['a', 10]] });
  await batchesOf(1, (ssc) => sums(ssc, [[['a', 1]]]).foreachRDD(down), { location });
  expect(await batchesOf(0, (ssc) => sums(ssc, []), { location })).toEqual([[['a', 11]]]);
});

test('ReducedWindowedDStream: dead keys leave the result and the checkpoint', async () => {
  const location = newLocation();
  const queue = Array.from({ length: 50 }, (_, n) => [[n, 1]]);
  expect((await batchesOf(50, slidingSums(queue, 2000), { location })).at(-1)).toEqual([
    [48, 1],
    [49, 1],
  ]);
  const refusal = await startJob(location, (ssc) => ssc.queueStream([])).catch((error) => error.message);
  expect(Number(/holds (\d+) /.exec(refusal)[1])).toBeLessThan(6);
});

test('ReducedWindowedDStream: a key that the filter left out comes back with the right total', async () => {
  const sums = slidingSums([[['a', 1]], [['a', -1]]], 3000, 1000, { filter: valueNonZero });
  expect(await batchesOf(5, sums)).toEqual([[['a', 1]], [], [], [['a', -1]], []]);
});

test('ReducedWindowedDStream: with a slide longer than the window, the gap counts for nothing', async () => {
  const sums = slidingSums([[], [], [['a', 1]], [['b', 2]], [], [['b', 4]]], 1000, 3000);
  expect(await batchesOf(9, sums)).toEqual([[['a', 1]], [['b', 4]], []]);
});

test('DStream: countByWindow gives 0 before the first record', async () => {
  expect(await batchesOf(2, (ssc) => ssc.queueStream([[], ['a']]).countByWindow(2000))).toEqual([[0], [1]]);
});

test('DStream: a save over an earlier one leaves no stale part', async () => {
  const dir = tempDir();
  for (const count of [3, 1]) {
    await batchesOf(1, (ssc) =>
      ssc
        .queueStream([[1, 2, 3]])
        .repartition(count)
        .saveAsTextFiles(join(dir, 'out')),
    );
  }
  expect(filesUnder(dir)).toEqual({ 'out-1000/part-00000': '1\n2\n3\n', 'out-1000/_SUCCESS': '' });
});

test('JobScheduler: a failed output stops the job, and its batch does not count as done', async () => {
  const location = newLocation();
  const failing = (ssc) => {
    const stream = ssc.queueStream([['a'], ['b']]);
    stream.foreachRDD(down);
    return stream;
  };
  expect(await batchesOf(2, failing, { location })).toEqual([]);
  expect(await batchesOf(0, (ssc) => ssc.queueStream([]), { location })).toEqual([['a']]);
});

test('JobScheduler: ticks do not queue behind a slow batch', async () => {
  const job = await startJob(undefined, (ssc) => ssc.queueStream([['slow']]).map(() => job.clock.set(60_000)));
  await job.tick(1000);
  await job.tick(1000);
  expect(job.batches.map(({ time }) => time)).toEqual([1000, 60_000, 61_000]);
});

test('JobGenerator: a clean stop repeats nothing, and downtime is not run tick by tick', async () => {
  const location = newLocation();
  await batchesOf(1, (ssc) => ssc.queueStream([['a']]).window(2000), { location });
  expect(await batchesOf(1, (ssc) => ssc.queueStream([['b']]).window(2000), { location, at: 1e9 })).toEqual([['b']]);
});

test('Checkpoint: edited code takes effect, with the window kept', async () => {
  const location = newLocation();
  await batchesOf(1, (ssc) => ssc.queueStream([[1]]).window(2000), { location });
  const edited = (ssc) =>
    ssc
      .queueStream([[2]])
      .window(2000)
      .map(String);
  expect(await batchesOf(1, edited, { location, at: 1000 })).toEqual([['1', '2']]);
});

test('QueueInputDStream: a queue recovers, and a window that skips batches does not hold them back', async () => {
  const location = newLocation();
  const queue = [[0], [1], [2], [3], [4], [5]];
  const define = (ssc) => ssc.queueStream(queue).window(2000, 3000);
  await batchesOf(2, define, { location });
  expect(await batchesOf(4, define, { location, at: 2000 })).toEqual([
    [1, 2],
    [4, 5],
  ]);
});
