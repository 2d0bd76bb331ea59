import { expect, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { hours, StateSpec } from '../../src/index.js';
import { newLocation, startJob, sumSpec, sumValues, TestReceiver } from '../support/jobs.js';
import { watched } from '../support/stores.js';

const sums = (batches, options) => (ssc) => ssc.queueStream(batches).mapWithState(sumSpec(options));
const timesOf = (job) => job.batches.map(({ time }) => time);
const timeoutsOf = (job) =>
  job.batches.flatMap(({ time, records }) => records.filter((r) => r[1] === 'timeout').map(([key]) => [key, time]));

test('the first batch is at the next tick, whatever is waiting', async () => {
  const job = await startJob(newLocation(), sums([[['a', 1]]]), { at: 5000 });
  expect(await job.tick(999)).toEqual([]);
  await job.tick(1501);
  expect(timesOf(job)).toEqual([6000, 7000]);
});

test('ticks missed during a slow batch are skipped', async () => {
  const job = await startJob(undefined, (ssc) => {
    const input = ssc.queueStream([]);
    input.foreachRDD((_rdd, time) => time === 1000 && job.clock.set(4500));
    return input;
  });
  await job.tick(2000);
  expect(timesOf(job)).toEqual([1000, 4000, 5000]);
});

test('batch times only grow when the clock is set back, within a run and across a restart', async () => {
  const location = newLocation();
  const first = await startJob(location, sums([[['a', 1]], [['a', 1]]]), { at: 90_000 });
  await first.tick();
  first.clock.set(20_000);
  await first.tick();
  await first.stop();
  const second = await startJob(location, sums([[['a', 1]]]), { at: 0 });
  await second.tick();
  expect([...timesOf(first), ...timesOf(second)]).toEqual([91_000, 91_001, 91_002]);
});

test('a job that runs once does not wait for ticks', async () => {
  const job = await startJob(newLocation(), sums([[['a', 1]], [], [['a', 2]]]), { at: 7500, once: true });
  await job.ssc.awaitTermination();
  expect(job.batches.map(({ time, records }) => [time, records])).toEqual([
    [7000, [['a', 1]]],
    [7001, []],
    [7002, [['a', 3]]],
  ]);
});

test('an idle job writes nothing, and its batches say that they are idle', async () => {
  const storage = watched(newLocation());
  const job = await startJob(storage, (ssc) => {
    const input = ssc.queueStream([[['a', 1]]]);
    input.updateStateByKey(sumValues).foreachRDD(() => {});
    return input.mapWithState(sumSpec({ timeout: hours(1) }));
  });
  await job.tick(2000);
  storage.writes.length = 0;
  await job.tick(500_000);
  expect(storage.writes).toEqual([]);
  expect(job.batches.map(({ idle }) => idle)).toEqual([false, ...Array(501).fill(true)]);
});

test('a key times out in the first batch more than the timeout after its last record, and a record there wins', async () => {
  const job = await startJob(
    undefined,
    sums(
      [
        [
          ['a', 1],
          ['b', 1],
        ],
        [],
        [],
        [['b', 1]],
      ],
      { timeout: 2000 },
    ),
  );
  await job.tick(8000);
  expect(job.batches[3].records).toEqual([
    ['b', 2],
    ['a', 'timeout', 1],
  ]);
  expect(timeoutsOf(job)).toEqual([
    ['a', 4000],
    ['b', 7000],
  ]);
});

test('a record renews its key without an update, also across a restart', async () => {
  const location = newLocation();
  const once = (key, _value, state) =>
    state.isTimingOut() ? [key, 'timeout'] : state.exists() ? undefined : state.update('seen');
  const define = (batches) => (ssc) => ssc.queueStream(batches).mapWithState(StateSpec.function(once).timeout(2500));
  const first = await startJob(location, define([[['a', 1]], [], [['a', 1]]]));
  await first.tick(3000).then(first.crash);
  const second = await startJob(location, define([]), { at: 3000 });
  await second.tick(5000);
  expect(timeoutsOf(second)).toEqual([['a', 6000]]);
});

test('a day of downtime gives one timeout, and no 86,400 batches', async () => {
  const location = newLocation();
  const first = await startJob(location, sums([[['a', 1]]], { timeout: 30_000 }));
  await first.tick().then(first.crash);
  const second = await startJob(location, sums([], { timeout: 30_000 }), { at: hours(24) });
  expect(await second.tick(2000)).toEqual([['a', 'timeout', 1]]);
  expect(timesOf(second)).toEqual([hours(24) + 1000, hours(24) + 2000]);
});

test("a changed timeout applies to existing keys, and a key's own timeout is kept", async () => {
  const location = newLocation();
  const fn = (key, own, state) => {
    if (state.isTimingOut()) return [key, 'timeout'];
    state.update(0);
    if (own) state.setTimeout(own);
  };
  const define = (batches, timeout) => (ssc) =>
    ssc.queueStream(batches).mapWithState(StateSpec.function(fn, { timeout }));
  const first = await startJob(
    location,
    define([
      [
        ['plain', 0],
        ['short', 1000],
        ['long', 8000],
        ['never', Number.POSITIVE_INFINITY],
      ],
    ]),
  );
  await first.tick(3000).then(first.stop);
  const second = await startJob(location, define([], 4000), { at: 3000 });
  await second.tick(60_000);
  expect([...timeoutsOf(first), ...timeoutsOf(second)]).toEqual([
    ['short', 3000],
    ['plain', 6000],
    ['long', 10_000],
  ]);
});

test('keys without a time count from their first batch, which a restart does not move', async () => {
  const location = newLocation();
  const first = await startJob(location, (ssc) =>
    ssc.queueStream([[['old', 1]]]).updateStateByKey(sumValues, { name: 's' }),
  );
  await first.tick().then(first.stop);
  const define = (ssc) => ssc.queueStream([]).mapWithState(sumSpec({ name: 's', timeout: 2000 }));
  const second = await startJob(location, define, { at: 50_000 });
  await second.tick().then(second.crash);
  const third = await startJob(location, define, { at: 51_000 });
  await third.tick(9000);
  expect(timeoutsOf(third)).toEqual([['old', 54_000]]);

  const seeded = await startJob(undefined, sums([], { timeout: 2000, initialState: [['seed', 1]] }), { at: 50_000 });
  await seeded.tick(9000);
  expect(timeoutsOf(seeded)).toEqual([['seed', 54_000]]);
});

test('a key whose record waits deep in a backlog does not time out, and a job that stays behind says so', async () => {
  const receiver = new TestReceiver();
  let totals;
  const define = (ssc) => {
    const input = ssc.receiverStream(receiver);
    input.updateStateByKey(sumValues, { timeout: 1500 }).foreachRDD((rdd) => (totals = new Map(rdd)));
    return input.mapWithState(sumSpec({ timeout: 1500 }));
  };
  const job = await startJob(newLocation(), define, { maxBatchBytes: 1 });
  await receiver.storeAll([
    ['patient', 1],
    ['gone', 1],
  ]);
  await job.tick(2000);
  for (let n = 0; n < 150; n++) await receiver.store(['busy', 1]);
  await receiver.store(['patient', 1]);
  await job.tick();
  expect(timesOf(job).slice(2)).toEqual(Array.from({ length: 151 }, (_, n) => 3000 + n));
  expect(timeoutsOf(job)).toEqual([['gone', 3150]]);
  expect(totals).toEqual(
    new Map([
      ['patient', 2],
      ['busy', 150],
    ]),
  );
  expect(job.logs).toEqual([expect.stringContaining('expiry is held')]);
});

test('advance resolves only when the batch has committed', async () => {
  const gate = deferred();
  const order = [];
  const job = await startJob(newLocation(), (ssc) => {
    ssc.on('batchCompleted', ({ version, records }) => order.push(`version ${version} of ${records}`));
    ssc.queueStream([[1, 2]]).foreachRDD(() => gate.promise);
  });
  setTimeout(gate.resolve, 20);
  await job.tick();
  expect(order).toEqual(['version 2 of 2']);
});
