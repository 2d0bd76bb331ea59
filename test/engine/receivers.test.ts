import { setImmediate } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { failureOf, newLocation, startJob, TestReceiver, until } from '../support/jobs.js';
import { watched } from '../support/stores.js';

const from = (receiver) => (ssc) => ssc.receiverStream(receiver);
const countInto = (totals, receiver) => (ssc) =>
  ssc.receiverStream(receiver).foreachRDD((rdd) => (totals.count += rdd.count()));

test('an acknowledged record survives, as it was when it was stored', async () => {
  const location = newLocation();
  const receiver = new TestReceiver();
  const first = await startJob(location, from(receiver));
  const record = { when: new Date(1), n: 1n };
  const stored = receiver.store(record);
  record.n++;
  await Promise.all([stored, receiver.storeAll([]), receiver.storeAll(new Set([undefined]))]);
  await first.crash();
  const second = await startJob(location, from(new TestReceiver()));
  expect(second.recovery.waitingRecords).toBe(2);
  expect(await second.tick()).toEqual([{ when: new Date(1), n: 1n }, undefined]);
});

test('a job that runs once starts no receiver, and processes the log', async () => {
  const location = newLocation();
  const receiver = new TestReceiver();
  const first = await startJob(location, from(receiver));
  for (const n of [1, 2]) await receiver.store(n);
  await first.crash();
  const second = await startJob(location, from(receiver), { once: true, maxBatchBytes: 1 });
  await second.ssc.awaitTermination();
  expect([second.batches.map(({ records }) => records), receiver.starts]).toEqual([[[1], [2]], 1]);
});

test('a bad record is refused with the rest of its call, and reported although the promise is ignored', async () => {
  const receiver = new TestReceiver();
  const job = await startJob(newLocation(), from(receiver));
  receiver.store('before');
  receiver.storeAll(['lost', { fn() {} }]);
  expect(await failureOf(receiver.store('x'.repeat(33 * 2 ** 20)))).toMatchObject({ code: 'LIMIT_EXCEEDED' });
  expect((await failureOf(receiver.storeAll('text'))).code).toBe('INVALID_ARGUMENT');
  expect(await job.tick()).toEqual(['before']);
  expect(job.logs[0]).toContain('record.fn is a function');
  await job.stop();
  expect((await failureOf(receiver.store('late'))).code).toBe('CLOSED');
});

test('a receiver that fails is restarted with a growing wait, which success resets', async () => {
  const starts = [];
  const receiver = new TestReceiver();
  let job;
  receiver.onStart = async () => {
    starts.push(job?.clock.now() ?? 0);
    if (starts.length < 9) throw new Error('no route');
  };
  job = await startJob(undefined, from(receiver));
  await job.tick(30_000);
  const waits = starts.slice(1).map((time, rank) => time - starts[rank]);
  for (const [rank, ceiling] of [200, 400, 800, 1600, 3200, 5000, 5000, 5000].entries()) {
    expect(waits[rank]).toBeGreaterThanOrEqual(ceiling / 2);
    expect(waits[rank]).toBeLessThanOrEqual(ceiling);
  }
  expect([receiver.stops, job.logs.length]).toEqual([8, 4]);
  await receiver.store(1);
  receiver.restart('it is time');
  expect(receiver.isStopped()).toBe(true);
  await job.tick(200);
  expect([starts.length, receiver.isStarted()]).toEqual([10, true]);
});

test('a receiver that stops itself stays stopped, and the job goes on', async () => {
  const receiver = new TestReceiver();
  const events = [];
  const job = await startJob(undefined, (ssc) => {
    for (const event of ['receiverStarted', 'receiverError', 'receiverStopped'])
      ssc.on(event, ({ name }) => events.push(`${event} ${name}`));
    return ssc.receiverStream(receiver, { name: 'feed' });
  });
  receiver.store('last');
  receiver.reportError('a hiccup');
  receiver.stop('the feed has ended');
  expect(await job.tick(60_000)).toEqual(['last']);
  expect(events).toEqual(['receiverStarted feed', 'receiverError feed', 'receiverStopped feed']);
});

test('what onStop stores is logged and processed', async () => {
  const receiver = new TestReceiver();
  receiver.onStop = () => receiver.store('flushed');
  const job = await startJob(newLocation(), from(receiver));
  await job.stop();
  expect(job.batches.map(({ records }) => records)).toEqual([['flushed']]);
});

test('a receiver that awaits store() is slowed to the pace of the job', async () => {
  const totals = { count: 0 };
  let acknowledged = 0;
  const receiver = new TestReceiver();
  receiver.onStart = async () => {
    while (!receiver.isStopped()) await receiver.store('x'.repeat(10_000)).then(() => acknowledged++);
  };
  const job = await startJob(undefined, countInto(totals, receiver), {
    maxBacklogBytes: 100_000,
    maxBatchBytes: 30_000,
  });
  for (let turn = 0; turn < 200; turn++) await setImmediate();
  expect(acknowledged).toBe(10);
  await job.tick();
  await until(() => acknowledged > 20 || job.tick().then(() => false));
  await job.stop();
  await until(() => totals.count === acknowledged);
});

test('a receiver that ignores store() is paused and started again, and loses nothing', async () => {
  const totals = { count: 0 };
  let stored = 0;
  const receiver = new TestReceiver();
  receiver.onStart = () => {
    for (receiver.starts++; !receiver.isStopped() && stored < 250; stored++) receiver.store('x'.repeat(100_000));
  };
  const job = await startJob(newLocation(), countInto(totals, receiver), { maxBacklogBytes: 1_000_000 });
  expect(stored).toBeLessThan(200);
  await until(() => job.tick().then(() => totals.count === 250));
  expect([receiver.starts, receiver.stops]).toEqual([2, 1]);
});

test('a receiver that will not stop at all is refused past a bound, loudly', async () => {
  const totals = { count: 0 };
  const receiver = new TestReceiver();
  const job = await startJob(undefined, countInto(totals, receiver), { maxBacklogBytes: 1 });
  const record = new Uint8Array(2 ** 20);
  const outcomes = Promise.allSettled(Array.from({ length: 500 }, () => receiver.store(record)));
  await job.stop();
  const refused = (await outcomes).filter(({ status }) => status === 'rejected');
  expect([totals.count, refused.length, refused[0].reason.code]).toEqual([65, 435, 'BACKLOG_FULL']);
  expect(job.logs.join()).toContain('further records are refused');
});

test('if the log cannot be written, store() rejects and the job stops', async () => {
  const full = Object.assign(new Error('no space'), { code: 'ENOSPC' });
  const receiver = new TestReceiver();
  const job = await startJob(
    watched(newLocation(), ({ name }) => name === 'received' && Promise.reject(full)),
    from(receiver),
  );
  expect((await failureOf(receiver.store(1))).code).toBe('STORAGE_FULL');
  expect([(await job.failure()).code, receiver.stops]).toEqual(['STORAGE_FULL', 1]);
});

test('queueStream takes one batch or all, also those pushed later, and keeps what it could not log', async () => {
  const [one, all] = [
    [[1], [2]],
    [[1], [2, 3]],
  ];
  const single = await startJob(undefined, (ssc) => ssc.queueStream(one));
  const whole = await startJob(undefined, (ssc) => ssc.queueStream(all, { oneAtATime: false }));
  expect([await single.tick(), await whole.tick(), one, all]).toEqual([[1], [1, 2, 3], [[2]], []]);
  all.push([4], 'no array');
  await whole.tick();
  expect([(await whole.failure()).code, all]).toEqual(['BAD_RECORD', [[4], 'no array']]);
});
