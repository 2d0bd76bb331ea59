import { expect, test, vi } from 'vitest';
import { failureOf, newLocation, startJob, sumSpec, thrownBy } from '../support/jobs.js';

test('map, flatMap, filter and reduceByKey keep the order of arrival', async () => {
  const job = await startJob(undefined, (ssc) =>
    ssc
      .queueStream([['b a', 'skip a b', 'c'], [], ['a']])
      .flatMap((line) => line.split(' '))
      .filter((word) => word !== 'skip')
      .map((word) => [{ word }, word.toUpperCase()])
      .reduceByKey((a, b) => a + b),
  );
  await job.tick(3000);
  expect(job.batches).toEqual([
    {
      time: 1000,
      idle: false,
      records: [
        [{ word: 'b' }, 'BB'],
        [{ word: 'a' }, 'AA'],
        [{ word: 'c' }, 'C'],
      ],
    },
    { time: 2000, idle: true, records: [] },
    { time: 3000, idle: false, records: [[{ word: 'a' }, 'A']] },
  ]);
});

test('a stream with several consumers is computed once, and one with none never', async () => {
  const calls = { shared: 0, unused: 0 };
  const job = await startJob(undefined, (ssc) => {
    const shared = ssc.queueStream([[1, 2]]).map((n) => n + 0 * calls.shared++);
    shared.map(() => calls.unused++);
    shared.foreachRDD((rdd) => [rdd.collect().reverse(), rdd.count()]);
    return shared;
  });
  expect(await job.tick()).toEqual([1, 2]);
  expect(calls).toEqual({ shared: 2, unused: 0 });
});

test('records go through all steps in small chunks, not step by step', async () => {
  let [entered, inFlightMax] = [0, 0];
  const job = await startJob(undefined, (ssc) =>
    ssc
      .queueStream([Array.from({ length: 200_000 }, (_, n) => n)])
      .map((n) => {
        entered++;
        return n;
      })
      .filter((n) => {
        inFlightMax = Math.max(inFlightMax, entered - n);
        return false;
      }),
  );
  await job.tick();
  expect(entered).toBe(200_000);
  expect(inFlightMax).toBeLessThan(20_000);
});

test('an RDD has its actions and transformations, until its callback ends', async () => {
  const seen = {};
  let kept;
  const job = await startJob(undefined, (ssc) => {
    ssc.queueStream([[3, 1, 2]]).foreachRDD(async (rdd) => {
      kept = rdd;
      Object.assign(seen, {
        spread: [...rdd],
        count: rdd.count(),
        isEmpty: rdd.isEmpty(),
        take: rdd.take(2),
        first: rdd.first(),
      });
      Object.assign(seen, { max: rdd.reduce(Math.max), each: [], streamed: [] });
      rdd.foreach((n) => seen.each.push(n));
      rdd.foreachPartition((records) => Object.assign(seen, { partition: records }));
      const pairs = rdd
        .flatMap((n) => [n, n])
        .filter((n) => n > 1)
        .map((n) => [n % 2, n])
        .reduceByKey((a, b) => a + b);
      for await (const pair of pairs) seen.streamed.push(pair);
      seen.pairCount = pairs.count();
    });
  });
  await job.tick();
  expect(seen).toEqual({
    ...{ spread: [3, 1, 2], count: 3, isEmpty: false, take: [3, 1], first: 3, max: 3 },
    ...{
      each: [3, 1, 2],
      partition: [3, 1, 2],
      streamed: [
        [1, 6],
        [0, 4],
      ],
      pairCount: 2,
    },
  });
  for (const use of [() => kept.collect(), () => kept.count(), () => [...kept], () => kept.map(String)]) {
    expect(thrownBy(use)).toMatchObject({
      code: 'INVALID_CALL',
      message: expect.stringContaining('after the callback'),
    });
  }
});

test('the batch waits for an async foreach that nobody awaited, and fails with it', async () => {
  const written = [];
  const job = await startJob(undefined, (ssc) => {
    ssc.queueStream([[1, 2], [3]]).foreachRDD((rdd) => {
      rdd.foreach(async (n) => {
        await new Promise((done) => setTimeout(done, 5));
        if (n === 3) throw new Error('no threes');
        written.push(n);
      });
    });
  });
  await job.tick();
  expect(written).toEqual([1, 2]);
  await job.tick();
  expect((await job.failure()).message).toContain('no threes');
});

test("print gives Spark's frame", async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  const job = await startJob(undefined, (ssc) => ssc.queueStream([[['a', 1], 'text', { n: 1n }, 4]]).print(3));
  await job.tick(2000);
  const frame = (time) => `${'-'.repeat(43)}\nTime: ${time} ms\n${'-'.repeat(43)}\n`;
  expect(log.mock.calls).toEqual([[`${frame(1000)}(a,1)\ntext\n{ n: 1n }\n...\n`], [frame(2000)]]);
  log.mockRestore();
});

test('print passes no escape of a record to the terminal', async () => {
  const log = vi.spyOn(console, 'log').mockImplementation(() => {});
  await (await startJob(undefined, (ssc) => ssc.queueStream([['a\x1b[2J\x9b\r\tb', ['\x07', 1]]]).print())).tick();
  const [[text]] = log.mock.calls;
  log.mockRestore();
  expect([text.match(/\p{Cc}/gu).filter((unit) => unit !== '\n'), text.includes('[2J')]).toEqual([['\t'], true]);
});

const boom = () => {
  throw new TypeError('boom');
};

test.each([
  [(stream) => stream.map(String).map(boom), 'USER_CODE_FAILED', "map-2 failed on the record 'k,1': boom"],
  [(stream) => stream.filter(async () => false), 'INVALID_JOB', 'returned a promise'],
  [(stream) => stream.map(async () => boom()), 'INVALID_JOB', 'returned a promise'],
  [(stream) => stream.flatMap(() => 7), 'INVALID_JOB', 'returned 7'],
  [(stream) => stream.map(String).reduceByKey(boom), 'BAD_RECORD', "on the record 'k,1'. It takes [key, value] pairs"],
  [(stream) => stream.map(() => [new Date(0), 1]).reduceByKey(boom), 'INVALID_KEY', 'an instance of Date'],
  [
    (stream) => stream.map(() => [null, 1]).mapWithState(sumSpec({ name: 'sums' })),
    'INVALID_KEY',
    'sums failed on the record [ null, 1 ]',
  ],
  [(stream) => stream.updateStateByKey(boom), 'USER_CODE_FAILED', "on the key 'k' with the values [ 1 ]: boom"],
  [(stream) => stream.updateStateByKey(async () => 1), 'INVALID_JOB', 'returned a promise'],
  [(stream) => stream.foreachRDD(() => Promise.reject('plain text')), 'USER_CODE_FAILED', 'time 1000: plain text'],
])('a failure names the step and shows the record: %#', async (define, code, message) => {
  const job = await startJob(newLocation(), (ssc) => define(ssc.queueStream([[['k', 1]]])));
  await job.tick();
  const error = await failureOf(job.ssc.awaitTermination());
  expect(error).toMatchObject({ name: 'MillpondError', code, message: expect.stringContaining(message) });
  expect(job.batches).toEqual([]);
});
