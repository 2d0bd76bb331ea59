import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { memfs } from 'memfs';
import { expect, test } from 'vitest';
import { diskStorage, StateSpec } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, sumValues, TestReceiver } from '../support/jobs.js';
import { committed, watched } from '../support/stores.js';

const sums = (batches, options) => (ssc) => ssc.queueStream(batches).mapWithState(sumSpec(options));

async function storeWith(define) {
  const location = newLocation();
  const job = await startJob(location, define);
  await job.tick().then(job.stop);
  return location;
}

test('new code and a new batch interval keep the state, and a clean stop repeats nothing', async () => {
  const dir = tempDir();
  const first = await startJob(dir, sums([[['a', 1]]], { name: 'sums' }));
  await first.tick().then(first.stop);
  const tenfold = StateSpec.function((_key, n, state) => state.get() + 10 * n).name('sums');
  const second = await startJob(
    pathToFileURL(dir).href,
    (ssc) =>
      ssc
        .queueStream([['a']])
        .map((key) => [key, 2])
        .mapWithState(tenfold),
    { at: 1000, batchInterval: 300 },
  );
  await second.tick(200);
  expect(second.batches).toEqual([{ time: 1200, idle: false, records: [21] }]);
  expect(second.recovery).toMatchObject({
    isNew: false,
    closedCleanly: true,
    keys: { sums: 1 },
    unfinishedBatch: undefined,
  });
});

test('a failed output gets the same batch again, with the same time, and later input waits its turn', async () => {
  const location = newLocation();
  const receiver = new TestReceiver();
  const define = (output) => (ssc) => {
    const totals = ssc.receiverStream(receiver).mapWithState(sumSpec({ timeout: 500 }));
    totals.foreachRDD(output);
    return totals;
  };
  const attempts = [];
  const failing = async (rdd, time) => {
    if (time < 2000) return;
    attempts.push({ time, idle: false, records: rdd.collect() });
    if (!receiver.isStopped()) await receiver.store(['late', 1]);
    throw new Error('the database is down');
  };
  const first = await startJob(location, define(failing));
  await receiver.storeAll([
    ['old', 1],
    ['a', 1],
  ]);
  await first.tick();
  await receiver.store(['a', 1]);
  await first.tick();
  expect((await first.failure()).cause.message).toBe('the database is down');
  await (await startJob(location, define(failing), { at: 50_000 })).failure();

  const third = await startJob(
    location,
    define(() => {}),
    { at: 90_000 },
  );
  expect(attempts[0]).toEqual({
    time: 2000,
    idle: false,
    records: [
      ['a', 2],
      ['old', 'timeout', 1],
    ],
  });
  expect([attempts[1], ...third.batches]).toEqual([attempts[0], attempts[0]]);
  expect(await third.tick()).toEqual([
    ['late', 1],
    ['a', 'timeout', 2],
  ]);
});

test('after a function throws, fixed code carries on from that same batch', async () => {
  const location = newLocation();
  const queue = [['1'], ['2', 'three'], ['4']];
  const define = (parse) => (ssc) =>
    ssc
      .queueStream(queue)
      .map((text) => ['k', parse(text)])
      .mapWithState(sumSpec({ name: 's' }));
  const first = await startJob(location, define(JSON.parse));
  await first.tick(3000);
  expect((await first.failure()).message).toContain("map-1 failed on the record 'three'");
  expect(await committed(location, 's')).toEqual(new Map([['k', 1]]));
  const second = await startJob(
    location,
    define((text) => Number(text) || 3),
    { at: 3000 },
  );
  await second.tick(2000);
  expect(second.batches.map(({ records }) => records)).toEqual([
    [
      ['k', 3],
      ['k', 6],
    ],
    [['k', 10]],
  ]);
});

test('a crash at any write leaves totals exact, and repeats at most one batch, identically', async () => {
  for (let crashAt = 0, writes = 1; writes > crashAt; crashAt++) {
    const location = newLocation();
    const delivered = [];
    const receiver = new TestReceiver();
    const define = (ssc) => {
      ssc
        .receiverStream(receiver)
        .mapWithState(sumSpec({ name: 's' }))
        .foreachRDD((rdd, time, { idle }) => idle || delivered.push(JSON.stringify([time, ...rdd])));
    };
    writes = 0;
    const storage = watched(location, () => writes++ >= crashAt && Promise.reject(new Error('crashed')));
    let acknowledged = 0;
    await (async () => {
      const job = await startJob(storage, define);
      for (const n of [1, 2, 4, 8]) {
        await receiver.store(['k', n]).then(
          () => (acknowledged += n),
          () => {},
        );
        if (n !== 2) await job.tick();
      }
      await job.stop();
    })().catch((error) => expect(error.code).toBe('STORAGE_FAILED'));

    const job = await startJob(location, define, { at: 60_000 });
    await job.tick().then(job.stop);
    expect((await committed(location, 's')).get('k') ?? 0).toBe(acknowledged);
    const distinct = [...new Set(delivered)].map((json) => JSON.parse(json));
    expect(delivered.length - distinct.length).toBeLessThanOrEqual(1);
    expect(new Set(distinct.map(([time]) => time)).size).toBe(distinct.length);
    expect(distinct.flatMap(([, ...records]) => records.map(([, sum]) => sum))).toEqual(
      [1, 3, 7, 15].filter((sum) => sum <= acknowledged),
    );
  }
});

test('10,000 batches leave a bounded number of files', async () => {
  const { fs } = memfs();
  const queue = Array.from({ length: 10_000 }, (_, n) => [[n % 100, 1]]);
  const storage = diskStorage('/store', { fs });
  const job = await startJob(storage, sums(queue, { name: 's' }));
  for (let round = 0; round < 20; round++) {
    await job.tick(500_000);
    const names = fs.readdirSync('/store');
    expect(names.length).toBeLessThan(16);
    expect(names.reduce((sum, name) => sum + fs.statSync(`/store/${name}`).size, 0)).toBeLessThan(400_000);
  }
  expect([...(await committed(storage, 's')).values()]).toEqual(Array(100).fill(100));
});

test('many restarts leave a bounded number of files', async () => {
  const dir = tempDir();
  for (let life = 0; life < 40; life++) {
    const job = await startJob(dir, sums([[['a', 1]]]), { at: life * 1000 });
    await job.tick().then(job.stop);
  }
  expect(readdirSync(dir).filter((name) => statSync(join(dir, name)).isFile()).length).toBeLessThan(10);
});

test('a second job on a location is refused, and the first goes on', async () => {
  const dir = tempDir();
  const first = await startJob(dir, sums([[['a', 1]]]));
  expect(await failureOf(startJob(dir, sums([])))).toMatchObject({
    code: 'LOCKED',
    message: expect.stringContaining(dir),
  });
  expect(await first.tick()).toEqual([['a', 1]]);
});

test('state follows its name when steps are reordered or added', async () => {
  const define = (names) => (ssc) => {
    const input = ssc.queueStream([[1]]);
    for (const name of names) input.map(() => ['k', name.length]).mapWithState(sumSpec({ name }));
    return input;
  };
  const location = await storeWith(define(['a', 'bb']));
  await (await startJob(location, define(['ccc', 'bb', 'a']))).tick();
  const totals = await Promise.all(['a', 'bb', 'ccc'].map(async (name) => (await committed(location, name)).get('k')));
  expect(totals).toEqual([2, 4, 3]);
});

test('stored state that no step claims is refused until it is dropped', async () => {
  const location = await storeWith(sums([[['a', 1]]], { name: 'old' }));
  expect(await failureOf(startJob(location, sums([], { name: 'new' })))).toMatchObject({
    code: 'STATE_MISMATCH',
    message: expect.stringMatching(/1 key under the name 'old'.*--drop-state old/),
  });
  await (await startJob(location, sums([], { name: 'old' }), { dropState: ['old'] })).stop();
  expect(await committed(location, 'old')).toEqual(new Map([['a', 1]]));
  await (await startJob(location, sums([], { name: 'new' }), { dropState: ['old'] })).stop();
  const again = await startJob(location, sums([[['a', 5]]], { name: 'old' }));
  expect(await again.tick()).toEqual([['a', 5]]);
});

test('logged records that no source claims are refused', async () => {
  const location = newLocation();
  const receiver = new TestReceiver();
  const first = await startJob(location, (ssc) => ssc.receiverStream(receiver, { name: 'feed' }));
  await receiver.store('x').then(first.crash);
  const error = await failureOf(startJob(location, (ssc) => ssc.queueStream([])));
  expect(error).toMatchObject({
    code: 'STATE_MISMATCH',
    message: expect.stringContaining("1 logged record under the name 'feed'"),
  });
});

test('a different number of unnamed steps is refused, until they are named', async () => {
  const location = await storeWith(sums([[['a', 1]]]));
  const two = (options) => (ssc) => {
    ssc.queueStream([]).print(0);
    return ssc
      .queueStream([], options)
      .mapWithState(sumSpec({ name: 'mapWithState-1' }))
      .stateSnapshots();
  };
  expect(await failureOf(startJob(location, two()))).toMatchObject({
    code: 'STATE_MISMATCH',
    message: expect.stringMatching(/1 unnamed queueStream step, and this one has 2.*'queueStream-1'/),
  });
  expect((await startJob(location, two({ name: 'queueStream-1' }))).recovery.keys).toEqual({ 'mapWithState-1': 1 });
});

test('two unnamed stateful steps of one kind need names only if there is a location', async () => {
  const twins = (ssc) =>
    ssc
      .queueStream([[['a', 1]]])
      .updateStateByKey(sumValues)
      .updateStateByKey(sumValues);
  expect(await failureOf(startJob(newLocation(), twins))).toMatchObject({
    code: 'INVALID_JOB',
    message: expect.stringContaining('without a name'),
  });
  const job = await startJob(undefined, twins);
  expect(await job.tick(2000)).toEqual([
    ['a', 1],
    ['a', 2],
  ]);
  expect(job.logs).toEqual([expect.stringContaining('no checkpoint location')]);
});
