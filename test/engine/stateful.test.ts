import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StateSpec } from '../../src/index.js';
import { newLocation, startJob, sumSpec, sumValues, thrownBy } from '../support/jobs.js';
import { bytesOf, committed, watched } from '../support/stores.js';

const withState = (batches, fn, options) => (ssc) =>
  ssc.queueStream(batches).mapWithState(StateSpec.function(fn, options));

test("State follows Spark's table for absent, present, removed and timing-out keys", async () => {
  const attempt = (call) => {
    try {
      return call() ?? 'ok';
    } catch (error) {
      return error.code;
    }
  };
  const NO = 'INVALID_CALL';
  let kept;
  const probe = (_key, action, state) => {
    kept = state;
    if (action === 'remove') state.remove();
    return [
      state.exists(),
      attempt(() => state.get()),
      state.getOption(),
      attempt(() => state.update(7)),
      state.isTimingOut(),
    ];
  };
  const job = await startJob(
    undefined,
    withState([['a', 'b', 'remove', 'c'].map((action) => ['k', action])], probe, { timeout: 500 }),
  );
  expect(await job.tick(2000)).toEqual([
    [false, NO, undefined, 'ok', false],
    [true, 7, 7, 'ok', false],
    [false, NO, undefined, NO, false],
    [false, NO, undefined, 'ok', false],
    [true, 7, 7, NO, true],
  ]);
  expect(thrownBy(() => kept.update(1)).message).toContain('outside the call');
});

test('a state object is saved when changed in place, and copied when emitted', async () => {
  const location = newLocation();
  const append = (key, value, state) => {
    if (!state.exists()) state.update({ seen: [] });
    state.get().seen.push(value);
    return value % 2 ? state.get() : [key, state.get()];
  };
  const job = await startJob(location, (ssc) => {
    const stream = withState(
      [
        [
          ['k', 1],
          ['k', 2],
        ],
        [['k', 3]],
      ],
      append,
      { name: 's' },
    )(ssc);
    stream.stateSnapshots().foreachRDD((rdd) => rdd.foreach(([, value]) => value.seen.push('by an output')));
    return stream;
  });
  expect(await job.tick(2000)).toEqual([{ seen: [1] }, ['k', { seen: [1, 2] }], { seen: [1, 2, 3] }]);
  expect(await committed(location, 's')).toEqual(new Map([['k', { seen: [1, 2, 3] }]]));
});

test('a value that cannot come back is refused before any output sees its batch', async () => {
  const location = newLocation();
  const keep = (_key, value, state) => {
    state.update({ items: [value === 1 ? 1 : new URL('a:b')] });
    return value;
  };
  const job = await startJob(location, withState([[['k', 1]], [['k', 2]]], keep, { name: 's' }));
  expect(await job.tick(2000)).toEqual([1]);
  expect(await job.failure()).toMatchObject({
    code: 'INVALID_VALUE',
    message: expect.stringContaining('value.items[0] is an instance of URL'),
  });
  expect(await committed(location, 's')).toEqual(new Map([['k', { items: [1] }]]));
});

test.each([
  ['mapWithState', (stream, options) => stream.mapWithState(sumSpec(options)).stateSnapshots()],
  ['updateStateByKey', (stream, options) => stream.updateStateByKey(sumValues, options)],
])('%s uses initialState once, also if the job stops before its first batch', async (_name, stateful) => {
  const location = newLocation();
  const define = (batches) => (ssc) =>
    stateful(ssc.queueStream(batches), {
      initialState: new Map([
        ['a', 10],
        ['b', 1],
      ]),
    });
  await (await startJob(location, define([]))).stop();
  const second = await startJob(location, define([[], [['a', 1]]]));
  expect(await second.tick()).toEqual([
    ['a', 10],
    ['b', 1],
  ]);
  await second.tick();
  await second.stop();
  const third = await startJob(location, define([[['a', 1]]]), { at: 5000 });
  expect(await third.tick()).toEqual([
    ['a', 12],
    ['b', 1],
  ]);
});

test('updateStateByKey calls every key in every batch, and writes only those that changed', async () => {
  const storage = watched(newLocation());
  const all = Array.from({ length: 5000 }, (_, n) => [n, 5]);
  let calls = 0;
  const max = (values, previous, key) => {
    calls++;
    return key === 7 && values.length === 0 ? undefined : { max: Math.max(previous?.max ?? 0, ...values) };
  };
  const job = await startJob(storage, (ssc) => ssc.queueStream([all, [...all, [1, 9]], []]).updateStateByKey(max));
  await job.tick();
  storage.writes.length = 0;
  await job.tick(2000);
  expect(calls).toBe(15_000);
  expect(job.batches.map(({ records }) => records.length)).toEqual([5000, 5000, 4999]);
  expect(new Map(job.batches[2].records).get(1)).toEqual({ max: 9 });
  expect(bytesOf(storage.writes.filter(({ name }) => name === 'commits'))).toBeLessThan(1000);
});

test('reading a whole state runs no user code, and steps behind it see every key', async () => {
  let calls = 0;
  const sizes = [];
  const job = await startJob(undefined, (ssc) => {
    const totals = ssc
      .queueStream([
        [
          ['a', 1],
          ['b', 2],
        ],
        [['c', 3]],
      ])
      .updateStateByKey((values, previous) => {
        calls++;
        return sumValues(values, previous);
      });
    totals.foreachRDD((rdd) => sizes.push([rdd.count(), rdd.collect().length, [...rdd].length]));
    return totals.map(([, total]) => ['all', total]).reduceByKey((a, b) => a + b);
  });
  expect(await job.tick(2000)).toEqual([
    ['all', 3],
    ['all', 6],
  ]);
  expect([calls, sizes]).toEqual([
    5,
    [
      [2, 2, 2],
      [3, 3, 3],
    ],
  ]);
});

test('a stateful step keeps count even if no output reads it', async () => {
  const location = newLocation();
  const job = await startJob(location, (ssc) => {
    const input = ssc.queueStream([[['a', 1]]]);
    input.mapWithState(sumSpec({ name: 'sums' }));
    return input;
  });
  await job.tick();
  expect(await committed(location, 'sums')).toEqual(new Map([['a', 1]]));
});

test('both operators match a model of sums and timeouts, with restarts anywhere', async () => {
  const batch = fc.record({
    records: fc.array(fc.tuple(fc.nat(5), fc.nat(9)), { maxLength: 4 }),
    restart: fc.boolean(),
  });
  await fc.assert(
    fc.asyncProperty(
      fc.array(batch, { minLength: 8, maxLength: 20 }),
      fc.integer({ min: 1, max: 4000 }),
      async (batches, timeout) => {
        const location = newLocation();
        const queue = [];
        let totals;
        const define = (ssc) => {
          const input = ssc.queueStream(queue);
          input.updateStateByKey(sumValues, { timeout }).foreachRDD((rdd) => (totals = new Map(rdd)));
          return input.mapWithState(sumSpec({ timeout }));
        };
        const model = new Map();
        let job = await startJob(location, define);
        for (const [rank, { records, restart }] of batches.entries()) {
          if (restart) job = await job.crash().then(() => startJob(location, define, { at: rank * 1000 }));
          const time = (rank + 1) * 1000;
          const expected = records.map(([key, n]) => [
            key,
            model.set(key, { sum: (model.get(key)?.sum ?? 0) + n, time }).get(key).sum,
          ]);
          for (const [key, row] of [...model].sort(([a, x], [b, y]) => x.time - y.time || a - b)) {
            if (time - row.time > timeout && model.delete(key)) expected.push([key, 'timeout', row.sum]);
          }
          queue.push(records);
          expect(await job.tick()).toEqual(expected);
          expect(totals).toEqual(new Map([...model].map(([key, { sum }]) => [key, sum])));
        }
        await job.stop();
      },
    ),
    { numRuns: 60 },
  );
});
