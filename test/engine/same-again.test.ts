/** What a restart must not change: the order within a batch that is run again, and which step has which state. */
import { mkdirSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { encodeKey } from '../../src/codec/key.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, sumValues } from '../support/jobs.js';
import { read } from '../support/library.js';
import { BACKENDS, SMALL } from '../support/stores.js';

const failing = (stream) => stream.foreachRDD(() => Promise.reject(new Error('dies after the other outputs')));

test('a batch that is run again gives every output in the same order, on either back end', async () => {
  const key = fc.oneof(fc.nat(30), fc.string({ maxLength: 1 }), fc.tuple(fc.nat(3)));
  const batch = fc.array(fc.tuple(key, fc.integer({ min: -1, max: 1 })), { minLength: 1, maxLength: 40, size: 'max' });
  const life = fc.record({ backend: fc.constantFrom(...BACKENDS), draftBytes: fc.constantFrom(500, 1e9) });
  const property = fc.asyncProperty(
    fc.array(batch, { minLength: 4, maxLength: 6 }),
    life,
    life,
    async (batches, ...lives) => {
      const location = newLocation();
      const last = batches.length * 1000;
      const deliveries = [];
      for (const [rank, { backend, draftBytes }] of lives.entries()) {
        const seen = [];
        const define = (ssc) => {
          const input = ssc.queueStream(rank === 0 ? [...batches] : []);
          const totals = input.updateStateByKey((all, total) => sumValues(all, total) || undefined);
          const sums = input.mapWithState(sumSpec({ name: 'sums', timeout: 500 }));
          const eventTime = { of: (n, of) => 10 * n + String(of).length };
          const events = input.mapWithState(sumSpec({ name: 'events', timeout: 5, eventTime }));
          const sliding = input.reduceByKeyAndWindow((a, b) => a + b, 2000, 1000, { inverse: (a, b) => a - b });
          const joined = totals.fullOuterJoin(sums.stateSnapshots());
          const all = [totals, sums, events, sliding, joined, totals.groupByKeyAndWindow(2000), input.cogroup(totals)];
          for (const stream of all) stream.foreachRDD((rdd, time) => time === last && seen.push(rdd.collect()));
          if (rank === 0) input.foreachRDD((_, time) => time === last && Promise.reject(new Error('dies')));
        };
        const job = await startJob(location, define, {
          ...backend[1],
          at: rank * last,
          tuning: { ...SMALL, draftBytes },
        });
        await (rank === 0 ? job.tick(last).then(job.failure) : job.stop());
        deliveries.push(seen);
      }
      expect(deliveries[0]).toHaveLength(7);
      expect(deliveries[1]).toEqual(deliveries[0]);
    },
  );
  await fc.assert(property, { numRuns: 8, seed: 5 });
});

test.each(BACKENDS)(
  'a large state comes in the order of its keys, with many new among the old, %s',
  async (_, backend) => {
    const keys = Array.from({ length: 12_000 }, (_, n) => `k${(n * 7919) % 12_000}`);
    const batches = [keys.slice(0, 60), keys.slice(60, 11_000), keys.slice(11_000)].map((some) =>
      some.map((key) => [key, 1]),
    );
    const define = (ssc) => ssc.queueStream(batches).updateStateByKey(sumValues);
    const job = await startJob(newLocation(), define, { ...backend, stateCacheBytes: 200_000 });
    for (const count of [60, 11_000, 12_000]) {
      const expected = keys.slice(0, count).sort((a, b) => encodeKey(a).compare(encodeKey(b)));
      expect((await job.tick()).map(([key]) => key).join()).toBe(expected.join());
    }
  },
);

test('a batch that was cut holds its timeouts when it is run again, too', async () => {
  const location = newLocation();
  const log = [['a', 1]];
  const source = {
    initialPosition: () => 0,
    read: (from) => ({
      records: log.slice(from, from + 1),
      until: Math.min(from + 1, log.length),
      hasMore: from + 1 < log.length,
    }),
    replay: (from, until) => log.slice(from, until),
  };
  const sums = (ssc) => ssc.sourceStream(source).mapWithState(sumSpec({ timeout: 500 }));
  await startJob(location, sums).then((job) => job.tick().then(job.stop));
  log.push(['b', 1], ['a', 1]);
  const first = await startJob(location, (ssc) => failing(sums(ssc)), { at: 5000 });
  await first.tick().then(first.failure);
  const second = await startJob(location, sums, { at: 6000 });
  await second.tick();
  expect(second.batches.map(({ records }) => records)).toEqual([
    [['b', 1]],
    [
      ['a', 2],
      ['b', 'timeout', 1],
    ],
  ]);
});

function folders(...names) {
  const root = tempDir();
  for (const name of names) {
    mkdirSync(join(root, name));
    writeFileSync(join(root, name, `${name}.txt`), 'ann\nann\n');
  }
  return root;
}

async function runOnce(location, define) {
  const job = await startJob(location, define, { once: true });
  await job.ssc.awaitTermination();
  return job.logs;
}

test('unnamed sources that change places are refused by name, and ones that have moved are not', async () => {
  const [location, root] = [newLocation(), folders('orders', 'refunds')];
  const counting = (sources) => (ssc) => {
    for (const [folder, state, name] of sources) {
      const lines = ssc.textFileStream(join(root, folder), { name });
      lines
        .map((user) => [user, 1])
        .updateStateByKey(sumValues, { name: state })
        .foreachRDD(() => {});
    }
  };
  const [orders, refunds] = [
    ['orders', 'orders'],
    ['refunds', 'refunds'],
  ];
  expect(await runOnce(location, counting([orders, refunds]))).toEqual([]);
  expect(await failureOf(runOnce(location, counting([refunds, orders])))).toMatchObject({
    code: 'STATE_MISMATCH',
    message: expect.stringMatching(/now 'textFileStream-1' was 'textFileStream-2'.*name: 'textFileStream-2'/),
  });
  renameSync(join(root, 'orders'), join(root, 'sales'));
  await runOnce(location, counting([['sales', 'orders'], refunds]));
  await runOnce(
    location,
    counting([
      [...refunds, 'textFileStream-2'],
      ['sales', 'orders', 'textFileStream-1'],
    ]),
  );
  for (const state of ['orders', 'refunds']) expect((await read(location, state)).get('ann')).toBe(2);
});

test('so are unnamed windows that only their functions tell apart, and lookalikes give a warning', async () => {
  const [isOdd, isEven] = [(n) => n % 2 === 1, (n) => n % 2 === 0];
  const windows =
    (...filters) =>
    (ssc) => {
      const numbers = ssc.queueStream([[1, 2, 3]]);
      for (const keeps of filters)
        numbers
          .filter(keeps)
          .countByWindow(60_000)
          .foreachRDD(() => {});
    };
  const location = newLocation();
  expect(await runOnce(location, windows(isOdd, isEven))).toEqual([]);
  expect((await failureOf(runOnce(location, windows(isEven, isOdd)))).message).toMatch(
    /countByWindow steps.*changed places/,
  );
  await runOnce(
    location,
    windows((n) => n & 1, isEven),
  );
  const remainder = (rest) => (n) => n % 2 === rest;
  expect(await runOnce(newLocation(), windows(remainder(0), remainder(1)))).toEqual([
    expect.stringMatching(/countByWindow-1 from countByWindow-2/),
  ]);
});
