import { PassThrough } from 'node:stream';
import { expect, test } from 'vitest';
import { IterableReceiver } from '../../../src/index.js';
import { until } from '../../support/jobs.js';
import { startReceiving, steady } from '../../support/receiving.js';

test('it stores each item as it was, skips what cannot be stored, and ends with the iterable', async () => {
  async function* items() {
    const reused = { n: 1 };
    yield reused;
    reused.n = 2;
    yield* [() => {}, reused];
  }
  const receiver = new IterableReceiver(items());
  const job = await startReceiving(receiver);
  expect(await job.got(2)).toEqual([{ n: 1 }, { n: 2 }]);
  await until(() => receiver.isStopped());
  expect([job.logs, job.ssc.getState()]).toEqual([
    [expect.stringContaining('Item 2 of the iterable cannot be stored')],
    'ACTIVE',
  ]);
});

test('an endless iterable is read only as fast as the job goes', async () => {
  let [count, isClosed] = [0, false];
  function* items() {
    try {
      for (;;) yield String(count++).padEnd(10_000);
    } finally {
      isClosed = true;
    }
  }
  const job = await startReceiving(new IterableReceiver(items()), { maxBacklogBytes: 1_000_000 });
  expect(await steady(() => count)).toBeLessThan(400);
  await job.stop();
  expect([job.records().length, isClosed, job.logs]).toEqual([count, true, []]);
});

test('a stop does not wait for the next item, and closes a stream', async () => {
  const stream = new PassThrough({ objectMode: true });
  const job = await startReceiving(new IterableReceiver(stream));
  stream.write('one');
  await job.got(1);
  await job.stop();
  expect([stream.destroyed, job.logs]).toEqual([true, []]);
});

test('after a failure a function is called again, whereas a bare iterable stops the job', async () => {
  let runs = 0;
  async function* items() {
    yield ++runs;
    throw new Error('broken');
  }
  const job = await startReceiving(new IterableReceiver(items));
  expect((await job.got(3)).slice(0, 3)).toEqual([1, 2, 3]);
  await job.stop();
  const error = await (await startReceiving(new IterableReceiver(items()))).failure();
  expect(error).toMatchObject({ code: 'SOURCE_FAILED', cause: { message: 'broken' } });
});
