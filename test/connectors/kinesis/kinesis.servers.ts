import { setTimeout } from 'node:timers/promises';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../../scripts/free-port.mjs';
import { kinesisStream } from '../../../src/connectors/kinesis/index.js';
import { hours } from '../../../src/index.js';
import { killConnector } from '../../support/connector-kills.js';
import { failureOf, newLocation, sumSpec } from '../../support/jobs.js';
import { startCollecting } from '../../support/receiving.js';
import { newStream } from './server.js';

const range = (from, until) => Array.from({ length: until - from }, (_, rank) => String(from + rank));
const startReading = (options, more) =>
  startCollecting((ssc) => kinesisStream(ssc, options).map(({ data }) => data), more);

async function readOnce(options, more) {
  const job = await startReading(options, { ...more, once: true });
  await job.ssc.awaitTermination();
  return job;
}

/** Sets forward the time of the server, which runs in this process. */
function passTime(ms) {
  const now = Date.now.getMockImplementation?.() ?? Date.now;
  const spy = vi.spyOn(Date, 'now').mockImplementation(() => now() + ms);
  onTestFinished(() => spy.mockRestore());
}

/** Plans a batch, and fails in its output. */
async function leaveUnfinished(options, location) {
  const define = (ssc) =>
    kinesisStream(ssc, options).foreachRDD((rdd) => rdd.isEmpty() || Promise.reject(new Error('no')));
  const job = await startCollecting(define, { location, once: true });
  expect(await job.failure()).toMatchObject({ code: 'USER_CODE_FAILED' });
}

test('through kills, a split and a merge, each record counts once and each key keeps its order', async () => {
  const stream = await newStream();
  const keyOf = (id) => String(id.slice(1, -1) % 7);
  const { sent, delivered } = await killConnector(
    'kinesis',
    { ...stream.options, endpoint: stream.direct },
    (ids) => stream.put(ids, keyOf),
    {
      phases: ['in an output', 'after a commit', 'in an output'],
      beforeRound: (round) => (round === 1 ? stream.split(0) : round === 2 && stream.merge(1, 2)),
    },
  );
  const byKey = (ids) => ids.toSorted((a, b) => keyOf(a) - keyOf(b));
  expect(byKey(delivered)).toEqual(byKey(sent));
});

describe('a job that runs once', () => {
  test('reads parents before children, in batches of a bounded size', async () => {
    const stream = await newStream();
    const keyOf = (n) => String(n % 5);
    await stream.put(range(0, 30), keyOf);
    await stream.split(0);
    await stream.put(range(30, 90), keyOf);
    await stream.merge(1, 2);
    await stream.put(range(90, 100), keyOf);
    const location = newLocation();
    const job = await readOnce(stream.options, { location, maxBatchBytes: 1300 });
    const byKey = (all) => all.toSorted((a, b) => keyOf(a) - keyOf(b));
    expect(byKey(job.records())).toEqual(byKey(range(0, 100)));
    expect(Math.max(...job.batches.map(({ records }) => records.length))).toBeLessThanOrEqual(11);
    await stream.put(['100']);
    expect((await readOnce(stream.options, { location })).records()).toEqual(['100']);
  });

  test('reads more shards than it fetches at a time, from a paged list', async () => {
    const stream = await newStream(11);
    await stream.put(range(0, 200));
    stream.intercept = async (action, request, forward) => {
      if (action !== 'ListShards') return undefined;
      const { Shards } = await forward({ StreamName: 'orders' });
      return request.NextToken ? { Shards: Shards.slice(4) } : { Shards: Shards.slice(0, 4), NextToken: 'more' };
    };
    expect((await readOnce(stream.options)).records().sort()).toEqual(range(0, 200).sort());
  });

  test('leaves what comes after its start, and reads through empty pages', async () => {
    const stream = await newStream();
    await stream.put(range(0, 3));
    let reads = 0;
    stream.intercept = async (action, request, forward) => {
      if (action !== 'GetRecords') return undefined;
      if (++reads === 1) return { Records: [], NextShardIterator: request.ShardIterator, MillisBehindLatest: 5000 };
      await stream.put(['later']);
      return forward(request);
    };
    expect((await readOnce(stream.options)).records()).toEqual(range(0, 3));
  });

  test('fails if the server stays out of reach', async () => {
    const { options } = await newStream();
    const job = await startReading(
      { ...options, endpoint: `http://127.0.0.1:${await freePort()}`, giveUpAfter: 300 },
      { once: true, tuning: { random: () => 0 } },
    );
    expect(await job.failure()).toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringMatching(/Cannot reach Kinesis at .*ECONNREFUSED/),
    });
  });
});

test('"latest" is fixed at the first start, so what comes while the job is down is read', async () => {
  const stream = await newStream(2);
  await stream.put(range(0, 10));
  await setTimeout(5);
  const [options, location] = [{ ...stream.options, startingPosition: undefined }, newLocation()];
  await (await startReading(options, { location })).crash();
  await stream.put(range(10, 20));
  expect((await readOnce(options, { location })).records().sort()).toEqual(range(10, 20));
});

test('a starting time is jumped to when it is pages away', async () => {
  const stream = await newStream();
  await stream.put(range(0, 50));
  await setTimeout(5);
  const startingPosition = new Date();
  const [{ SequenceNumber, ShardId }] = await stream.put(['new']);
  let reads = 0;
  stream.intercept = async (action, request, forward) =>
    action === 'GetRecords'
      ? { ...(await forward({ ...request, Limit: 1 })), MillisBehindLatest: ++reads === 1 ? 9 : 0 }
      : undefined;
  const job = await startCollecting((ssc) => kinesisStream(ssc, { ...stream.options, startingPosition }));
  expect(await job.got(1)).toEqual([
    {
      data: 'new',
      partitionKey: 'new',
      shardId: ShardId,
      sequenceNumber: SequenceNumber,
      timestamp: expect.any(Number),
    },
  ]);
  expect(reads).toBe(2);
});

test('throttling, expired iterators and an outage lose and repeat nothing, and no key times out meanwhile', async () => {
  const stream = await newStream();
  const define = (ssc) =>
    kinesisStream(ssc, stream.options)
      .map(({ data }) => ['key', Number(data)])
      .mapWithState(sumSpec({ timeout: 1500 }));
  await stream.put(['1']);
  const job = await startCollecting(define);
  await job.got(1);
  const faults = [
    () => ({ __type: 'ProvisionedThroughputExceededException', message: 'Rate exceeded' }),
    () => Promise.reject(new Error('cut')),
    () => ({ __type: 'InternalFailure', message: 'Oops' }),
  ];
  stream.intercept = (action) => (action === 'GetRecords' ? faults.shift()?.() : undefined);
  await stream.put(['10']);
  await job.got(2);
  passTime(301_000);
  await stream.put(['100']);
  expect(await job.got(3)).toEqual([1, 11, 111].map((sum) => ['key', sum]));
  expect(job.logs[0]).toMatch(/will try again. Cannot reach Kinesis at/);
});

test('a record that is being put during an empty page is not passed over', async () => {
  const stream = await newStream();
  stream.intercept = async (action, request, forward) => {
    if (action !== 'GetRecords') return undefined;
    stream.intercept = undefined;
    await stream.put(['racing']);
    return { ...(await forward(request)), Records: [] };
  };
  expect(await (await startReading(stream.options)).got(1)).toEqual(['racing']);
});

test('an idle job writes nothing, and a shard that one list lacks keeps its place and holds its children back', async () => {
  const stream = await newStream();
  await stream.put(['one']);
  const location = newLocation();
  await readOnce(stream.options, { location });
  await stream.put(['two']);
  await stream.split(0);
  await stream.put(['three']);
  stream.intercept = async (action, request, forward) =>
    action === 'ListShards' ? { Shards: (await forward(request)).Shards.slice(1) } : undefined;
  const job = await startReading(stream.options, { location });
  await job.tick(2000);
  expect(job.batches.map(({ idle }) => idle)).toEqual([true, true]);
  await job.stop();
  stream.intercept = undefined;
  expect((await readOnce(stream.options, { location })).records()).toEqual(['two', 'three']);
});

describe('lost data', () => {
  async function readOne() {
    const stream = await newStream();
    const [{ SequenceNumber }] = await stream.put(['read']);
    const location = newLocation();
    await readOnce(stream.options, { location });
    await stream.put(['lost']);
    return { stream, location, place: `shardId-000000000000 after ${SequenceNumber}` };
  }

  test.each([
    [
      'records that aged out',
      () => passTime(hours(25)),
      /keeps records for 24 hours, so any from before .* have aged out/,
    ],
    [
      'a stream that was made again',
      (stream) =>
        stream
          .delete()
          .then(() => passTime(2000))
          .then(stream.create),
      /was deleted and made again/,
    ],
    [
      'a shard that has expired',
      async (stream) => {
        await stream.split(0);
        passTime(hours(25));
        stream.intercept = async (action, request, forward) =>
          action === 'ListShards' ? { Shards: (await forward(request)).Shards.slice(1) } : undefined;
      },
      /no longer has shards that were not read to their end/,
    ],
  ])('%s: the job stops and says where, unless it is to skip', async (_name, lose, pattern) => {
    const { stream, location, place } = await readOne();
    await lose(stream);
    await stream.put(['left']);
    const error = await failureOf(readOnce(stream.options, { location }));
    expect(error).toMatchObject({ code: 'SOURCE_FAILED', message: expect.stringMatching(pattern) });
    expect(error.message).toContain(place);
    const job = await readOnce({ ...stream.options, onDataLoss: 'skip' }, { location });
    expect([job.records(), job.logs[0]]).toEqual([['left'], expect.stringContaining(place)]);
    expect((await readOnce(stream.options, { location })).records()).toEqual([]);
  });

  test('a stream that is only quiet for days has lost nothing', async () => {
    const { stream, location } = await readOne();
    for (const expected of [['lost'], [], []]) {
      passTime(hours(15));
      expect((await readOnce(stream.options, { location })).records()).toEqual(expected);
    }
  });

  test('a running job knows that a shard is quiet without writing, and saves that with the records of another', async () => {
    const stream = await newStream(2);
    const location = newLocation();
    const job = await startReading(stream.options, { location });
    for (let day = 0; day < 3; day++) {
      passTime(hours(15));
      await job.tick();
    }
    expect(job.batches.map(({ idle }) => idle)).toEqual([true, true, true]);
    await stream.put(['one']);
    await job.got(1);
    await job.crash();
    expect((await readOnce(stream.options, { location })).logs).toEqual([]);
  });

  test('an unfinished batch comes again as it was, or not at all', async () => {
    const { stream, location } = await readOne();
    await leaveUnfinished(stream.options, location);
    await stream.put(['next']);
    const faults = [{ __type: 'ProvisionedThroughputExceededException' }];
    stream.intercept = (action) => (action === 'GetRecords' ? faults.shift() : undefined);
    const job = await readOnce(stream.options, { location });
    expect(job.batches.slice(0, 2).map(({ records }) => records)).toEqual([['lost'], ['next']]);
    await stream.put(['gone']);
    await leaveUnfinished(stream.options, location);
    passTime(hours(25));
    await stream.put(['other']);
    expect(await failureOf(readOnce(stream.options, { location }))).toMatchObject({ code: 'INPUT_CHANGED' });
  });
});

test('a missing stream, refused credentials and a change of stream are refused at the start', async () => {
  const stream = await newStream();
  const [other, location] = [{ ...stream.options, stream: 'none' }, newLocation()];
  expect(await failureOf(startReading(other, { location }))).toMatchObject({
    code: 'NOT_FOUND',
    message: expect.stringContaining("There is no stream 'none' on Kinesis"),
  });
  await readOnce(stream.options, { location });
  expect(await failureOf(startReading(other, { location }))).toMatchObject({ code: 'STATE_MISMATCH' });
  stream.intercept = () => ({
    __type: 'InvalidSignatureException',
    message: 'No match.\n\nx-amz-security-token:secret',
  });
  const error = await failureOf(startReading(stream.options));
  expect(error).toMatchObject({ code: 'ACCESS_DENIED', message: expect.not.stringContaining('secret') });
});

test('a record that cannot be decoded is named, and follows onBadRecord', async () => {
  const stream = await newStream();
  const [, { SequenceNumber }] = await stream.put(['one', [0xff], 'three']);
  const location = newLocation();
  expect(await failureOf(readOnce(stream.options, { location }))).toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringContaining(`The record ${SequenceNumber} in shardId-000000000000 of the stream 'orders'`),
  });
  const bad = [];
  const job = await readOnce({ ...stream.options, onBadRecord: ({ record }) => bad.push(record) }, { location });
  expect([job.records(), bad]).toMatchObject([
    ['one', 'three'],
    [{ data: Buffer.of(0xff), sequenceNumber: SequenceNumber }],
  ]);
});

test('an aggregated record is named as one, and an asynchronous decoder is never skipped', async () => {
  const stream = await newStream();
  await stream.put([[0xf3, 0x89, 0x9a, 0xc2, 0x0a, 0x01, 0x61]]);
  expect((await failureOf(readOnce(stream.options))).message).toContain('Producer Library has aggregated it');
  const options = { ...stream.options, decoder: async () => 1, onBadRecord: 'skip' };
  expect(await failureOf(readOnce(options))).toMatchObject({ code: 'INVALID_JOB' });
});

test('the recovery of a batch gives up after giveUpAfter, and the batch is kept', async () => {
  const [stream, location] = [await newStream(), newLocation()];
  await stream.put(['one']);
  await leaveUnfinished(stream.options, location);
  stream.intercept = (action) => (action === 'GetRecords' ? { __type: 'InternalFailure' } : undefined);
  const error = await failureOf(readOnce({ ...stream.options, giveUpAfter: 300 }, { location }));
  expect(error).toMatchObject({ code: 'UNAVAILABLE' });
  stream.intercept = undefined;
  expect((await readOnce(stream.options, { location })).records()).toEqual(['one']);
});
