// Where a stream starts and goes on from, and what it does when Kafka no longer has that.
import { inspect } from 'node:util';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { offsetRanges } from '../../../src/connectors/kafka/index.js';
import { Brokers } from '../../../src/connectors/kafka/protocol/brokers.js';
import { tempDir } from '../../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, thrownBy, until } from '../../support/jobs.js';
import { newName, useKafka } from '../../support/kafka.js';
import { leaveUnfinished, numbered, readOnce, startReading, streamOf, valuesOf } from '../../support/kafka-jobs.js';
import { cli } from '../../support/processes.js';
import { serviceOf } from '../../support/service.js';
import { serve } from '../../support/tcp.js';

const inPartition = (partition, values) => values.map((value) => ({ partition, value }));
const ageOut = (kafka, topic, offsets) =>
  kafka.admin.deleteTopicRecords({
    topic,
    partitions: Object.entries(offsets).map(([partition, offset]) => ({ partition: +partition, offset: `${offset}` })),
  });
async function recreate(kafka, topic, partitions) {
  await kafka.admin.deleteTopics({ topics: [topic] });
  await until(async () => !(await kafka.admin.listTopics()).includes(topic), 'the deletion');
  await kafka.createTopic({ topic, partitions });
}
/** Changes what the cluster is seen to answer, for faults that one broker does not show. */
function distort(method, change) {
  const real = Brokers.prototype[method];
  const spy = vi.spyOn(Brokers.prototype, method).mockImplementation(async function (...args) {
    return change(await real.apply(this, args), ...args);
  });
  onTestFinished(() => spy.mockRestore());
  return () => spy.mockRestore();
}

describe('starting', () => {
  test('"latest" is the default and is fixed before the first batch, so what comes while the job is down is read', async () => {
    const kafka = await useKafka();
    const [topic, later] = [await kafka.createTopic({ partitions: 2 }), await kafka.createTopic()];
    await kafka.send(topic, ['before']);
    await kafka.send(later, ['before it was added']);
    const [location, options] = [newLocation(), { startingOffsets: undefined }];
    await (await startReading(location, topic, options)).crash();
    await kafka.send(topic, [...inPartition(0, ['down']), ...inPartition(1, ['down too'])]);
    expect(valuesOf(await readOnce([topic, later], options, { location }))).toEqual(['down', 'down too']);

    await kafka.send(topic, ['while it was left out']);
    await kafka.send(later, ['next']);
    expect(valuesOf(await readOnce(later, {}, { location }))).toEqual(['next']);
    expect(valuesOf(await readOnce([topic, later], {}, { location }))).toEqual(['while it was left out']);
  });

  test('given offsets are used once, and wrong ones are refused before they are stored', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 2 });
    await kafka.send(topic, [...inPartition(0, numbered(4, 'a')), ...inPartition(1, ['b'])]);
    await ageOut(kafka, topic, { 0: 2 });
    const location = newLocation();
    const from = (offsets) => readOnce(topic, { startingOffsets: { [topic]: offsets } }, { location });
    expect((await failureOf(from({ 0: 5n }))).message).toContain('partition 0 at 5, beyond its end at 4');
    expect((await failureOf(from({ 2: 0n }))).message).toContain('partition 2, which does not exist');
    expect((await failureOf(from({ 0: 1n }))).message).toContain('partition 0 has lost offset 1 ');
    expect(valuesOf(await from({ 0: 3n }))).toEqual(['a3', 'b']);
    expect(await from({ 0: 2n })).toEqual([]);
    expect(valuesOf(await readOnce(topic))).toEqual(['a2', 'a3', 'b']);
  });

  test('a job that runs once stops at the ends that it saw at its start, and inspect shows them', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, numbered(5));
    const location = tempDir();
    const define = (ssc) => {
      const stream = streamOf(ssc, topic);
      stream.foreachRDD(() => kafka.send(topic, ['more']));
      return stream;
    };
    const job = await startJob(location, define, { once: true, maxBatchBytes: 1 });
    await job.ssc.awaitTermination();
    expect(job.batches.map(({ records }) => valuesOf(records))).toEqual(numbered(5).map((value) => [value]));
    expect((await cli(['inspect', location])).stdout).toMatch(new RegExp(`${topic}/0 +offset 5`));
  });
});

describe('partitions', () => {
  test('one that appears later starts at its beginning, whether the job runs or is down', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const grow = async (count) => {
      await kafka.admin.createPartitions({ topicPartitions: [{ topic, count }] });
      await kafka.ready(topic, count);
      await (await kafka.newProducer()).send({ topic, messages: inPartition(count - 1, [`in ${count - 1}`]) });
    };
    const [location, options] = [newLocation(), { startingOffsets: 'latest' }];
    const job = await startReading(location, topic, options);
    await grow(2);
    expect(valuesOf(await job.tick())).toEqual(['in 1']);
    await job.crash();
    await grow(3);
    expect(valuesOf(await readOnce(topic, options, { location }))).toEqual(['in 2']);
  });

  test('one that a metadata reply leaves out keeps its offset, across a restart too', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 2 });
    await kafka.send(topic, inPartition(1, ['once']));
    const location = newLocation();
    const job = await startReading(location, topic);
    expect(valuesOf(await job.tick())).toEqual(['once']);
    const mend = distort('describe', (topics) => topics.set(topic, { ...topics.get(topic), partitions: [0] }));
    await kafka.send(topic, ['other']);
    expect(valuesOf(await job.tick())).toEqual(['other']);
    await job.stop();
    expect(await readOnce(topic, {}, { location })).toEqual([]);
    mend();
    await kafka.send(topic, inPartition(1, ['next']));
    expect(valuesOf(await readOnce(topic, {}, { location }))).toEqual(['next']);
  });

  test('an empty reply, as under a quota, passes over nothing', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, ['a']);
    const job = await startReading(newLocation(), topic);
    const mend = distort('fetch', (_, requests) => requests.map(({ offset }) => ({ batches: [], until: offset })));
    expect(await job.tick()).toEqual([]);
    expect(job.logs).toEqual([expect.stringContaining(`gives nothing at offset 0 of ${topic} partition 0`)]);
    mend();
    expect(valuesOf(await job.tick())).toEqual(['a']);
  });

  test('a batch whose bytes were damaged on the way gives no record', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, ['100']);
    distort('fetch', (outcomes) => {
      const [{ bytes }] = outcomes[0].batches;
      bytes[bytes.length - 2] ^= 1;
      return outcomes;
    });
    expect((await failureOf(readOnce(topic))).message).toMatch(/batch at offset 0 of .* its checksum is wrong/);
  });
});

test('maxRatePerPartition caps each tick, and no key times out while its record waits', async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 2 });
  await kafka.send(topic, [...inPartition(0, ['early', ...'xxxxxx', 'early']), ...inPartition(1, ['other'])]);
  const job = await startJob(newLocation(), (ssc) =>
    streamOf(ssc, topic, { maxRatePerPartition: 2.5 })
      .map(({ value }) => [value, 1])
      .mapWithState(sumSpec({ timeout: 1000 })),
  );
  await job.tick(4000);
  expect(job.batches.map(({ time, records }) => `${time}: ${records.join(' ')}`)).toEqual([
    '1000: early,1 x,1 other,1',
    '2000: x,2 x,3 x,4',
    '3000: x,5 x,6',
    '4000: early,2 other,timeout,1',
  ]);

  const once = await startReading(newLocation(), topic, { maxRatePerPartition: 5 }, { once: true });
  await until(async () => (await once.tick()) && once.ssc.getState() === 'STOPPED', 'the end of the run');
  expect(once.batches.map(({ records }) => records.length)).toEqual([6, 3]);
});

describe('offsetRanges', () => {
  test('are known behind state, windows and unions, and only of the streams that lead there', async () => {
    const kafka = await useKafka();
    const [left, right] = [await kafka.createTopic({ partitions: 2 }), await kafka.createTopic()];
    await kafka.send(left, inPartition(1, ['a', 'b']));
    await kafka.send(right, ['c']);
    const seen = {};
    const note = (name) => (rdd) => {
      seen[name] = offsetRanges(rdd.map((record) => record));
      return rdd;
    };
    const job = await startJob(newLocation(), (ssc) => {
      const [one, other] = [streamOf(ssc, left), streamOf(ssc, right)];
      const sums = one.map(({ value }) => [value, 1]).mapWithState(sumSpec());
      sums.stateSnapshots().foreachRDD(note('state'));
      other.window(2000).transform(note('window')).union(one).foreachRDD(note('union'));
      ssc.queueStream([]).foreachRDD((rdd) => Object.assign(seen, { queue: thrownBy(() => offsetRanges(rdd)).code }));
    });
    await job.tick();
    const ofLeft = [0n, 2n].map((until, partition) => ({ topic: left, partition, from: 0n, until }));
    const ofRight = [{ topic: right, partition: 0, from: 0n, until: 1n }];
    expect(seen).toEqual({ state: ofLeft, window: ofRight, union: [...ofLeft, ...ofRight], queue: 'INVALID_CALL' });
  });

  test('and records are the same when a batch runs again, whatever has arrived or been set since', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 3 });
    for (const partition of [0, 2]) await kafka.send(topic, inPartition(partition, numbered(300)));
    const location = newLocation();
    const see = (rdd, time) => ({ time, ranges: offsetRanges(rdd), records: rdd.collect() });
    const first = await leaveUnfinished(location, topic, {}, see);
    expect(first.records.length).toBeLessThan(600);
    await kafka.send(topic, inPartition(1, ['new']));
    const seen = [];
    const define = (ssc) => streamOf(ssc, topic).foreachRDD((rdd, time) => seen.push(see(rdd, time)));
    await (await startJob(location, define, { once: true, at: 9000 })).ssc.awaitTermination();
    expect(seen[0]).toEqual(first);
    const places = seen.flatMap(({ records }) => records.map(({ partition, offset }) => `${partition}/${offset}`));
    expect([places.length, new Set(places).size]).toEqual([601, 601]);
  });
});

describe('lost offsets', () => {
  test('that have aged out stop the job and are named, unless it is told to skip', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 3 });
    const location = newLocation();
    await kafka.send(topic, ['read']);
    await readOnce(topic, {}, { location });
    for (const partition of [0, 1, 2]) await kafka.send(topic, inPartition(partition, numbered(4, `${partition}.`)));
    await ageOut(kafka, topic, { 0: 4, 2: 4 });
    const named = `${topic} partition 0 has lost offsets 1 to 3 (3 offsets) to retention or deletion; ${topic} partition 2 has lost offsets 0 to 3 (4 offsets)`;
    for (const _ of ['first', 'again']) {
      const error = await failureOf(readOnce(topic, {}, { location }));
      expect(error).toMatchObject({ code: 'SOURCE_FAILED', message: expect.stringContaining(named) });
    }
    const job = await startReading(location, topic, { onDataLoss: 'skip' });
    expect(valuesOf(await job.tick())).toEqual(['0.3', ...numbered(4, '1.')]);
    expect(job.logs).toEqual([expect.stringContaining(named)]);
    await job.stop();
    expect(await readOnce(topic, {}, { location })).toEqual([]);
  });

  test('are seen in a topic that was made again, though it has grown past the saved offset', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 2 });
    const location = newLocation();
    await kafka.send(topic, numbered(5));
    const job = await startReading(location, topic, { maxRatePerPartition: 2 });
    await job.tick();
    await recreate(kafka, topic, 1);
    await kafka.send(topic, numbered(4, 'new '));
    await job.tick();
    const named = `partition 0 was deleted and made again, and has lost offsets 2 to 4 and any later ones; ${topic} partition 1 was deleted and made again, and has lost any offsets from 0 on`;
    expect((await job.failure()).message).toContain(named);
    expect((await failureOf(readOnce(topic, {}, { location }))).message).toContain(named);
    expect(valuesOf(await readOnce(topic, { onDataLoss: 'skip' }, { location }))).toEqual(numbered(4, 'new '));
    expect(await readOnce(topic, {}, { location })).toEqual([]);
  });

  test('are seen in a log that was cut back', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, numbered(5));
    const job = await startReading(newLocation(), topic);
    await job.tick();
    distort('offsets', (offsets) => offsets.map((offset) => Math.min(offset, 3)));
    await job.tick();
    expect((await job.failure()).message).toContain('partition 0 was cut back, and has lost offsets 3 to 4');
  });

  test('of an unfinished batch stop even a job that skips, until it is repaired', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, numbered(3));
    const location = tempDir();
    await leaveUnfinished(location, topic);
    await ageOut(kafka, topic, { 0: 1 });
    const run = () => readOnce(topic, { onDataLoss: 'skip' }, { location });
    expect(await failureOf(run())).toMatchObject({
      code: 'INPUT_CHANGED',
      message: expect.stringContaining(`offsets 0 to 2 of ${topic} partition 0, which now starts at 1`),
    });
    expect(await cli(['repair', location, '--yes'])).toMatchObject({ code: 0 });
    expect(valuesOf(await run())).toEqual(['1', '2']);
  });
});

describe('watching', () => {
  test('a group that nobody has joined is told each commit and nothing else, and lag is served', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 2 });
    await kafka.send(topic, numbered(7));
    const groupId = newName();
    let service;
    const job = await startJob(newLocation(), (ssc) => {
      service = serviceOf(ssc);
      streamOf(ssc, topic, { groupId, maxRatePerPartition: 2, name: 'orders' }).foreachRDD((_, time) => {
        if (time === 3000) throw new Error('cut off');
      });
    });
    await job.tick(2000);
    await until(async () => (await kafka.groupOffsets(groupId, topic))[0] === 4, 'the group');
    const lines = (await service.get('/metrics')).split('\n').filter((line) => line.startsWith('millpond_lag'));
    expect(lines).toEqual(
      [3, 0].map((lag, n) => `millpond_lag_offsets{source="orders",topic="${topic}",partition="${n}"} ${lag}`),
    );
    const { sources, samples } = await service.get('/v1/status');
    expect(sources).toMatchObject([{ lag: 3, positions: expect.arrayContaining([`${topic}/0: offset 4`]) }]);
    expect(samples.map(({ level }) => level)).toEqual([5, 3]);
    await job.tick();
    await job.failure();
    expect(await kafka.groupOffsets(groupId, topic)).toEqual({ 0: 4, 1: 0 });
  });

  test('a group that has members is warned of, and the job goes on', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const groupId = newName();
    const member = kafka.client.consumer({ groupId, maxWaitTimeInMs: 50 });
    onTestFinished(() => member.disconnect());
    await member.subscribe({ topic });
    await member.run({ autoCommit: false, eachBatch: async () => {} });
    await kafka.send(topic, ['a']);
    const job = await startReading(newLocation(), topic, { groupId });
    expect(valuesOf(await job.tick())).toEqual(['a']);
    await job.stop();
    expect(job.logs).toEqual([expect.stringContaining(`group ${groupId}: it has members`)]);
  });
});

describe('a start is refused with its own message', () => {
  const refusal = (topic, options) => failureOf(startReading(newLocation(), topic, { giveUpAfter: 0, ...options }));

  test('for a broker that cannot be reached, unless another can', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const { server, port } = await serve(() => {});
    await new Promise((resolve) => server.close(resolve));
    const brokers = [`127.0.0.1:${port}`];
    expect(await refusal(topic, { brokers })).toMatchObject({
      code: 'UNAVAILABLE',
      message: expect.stringMatching(new RegExp(`Cannot reach Kafka at 127.0.0.1:${port} .*ECONNREFUSED`)),
    });
    expect(await readOnce(topic, { brokers: [...brokers, ...kafka.brokers] })).toEqual([]);
  });

  test('for a missing topic, which is not created', async () => {
    const topic = newName();
    expect(await refusal(topic, { giveUpAfter: 300 })).toMatchObject({
      code: 'NOT_FOUND',
      message: expect.stringContaining(`no topic '${topic}'`),
    });
    expect(await (await useKafka()).admin.listTopics()).not.toContain(topic);
  });

  test('for refused credentials, which it does not show, and for a port that expects others', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, ['a']);
    const brokers = [process.env.KAFKA_SASL_BROKERS];
    const sasl = { mechanism: 'PLAIN', username: 'millpond', password: async () => 'test-password' };
    expect(valuesOf(await readOnce(topic, { brokers, sasl }))).toEqual(['a']);
    for (const wrong of [{ password: 'wrong-secret' }, { mechanism: 'SCRAM-SHA-512', password: 'wrong-secret' }]) {
      const error = await refusal(topic, { brokers, sasl: { ...sasl, ...wrong } });
      expect(error).toMatchObject({
        code: 'ACCESS_DENIED',
        message: expect.stringContaining('refused the credentials'),
      });
      expect(inspect(error, { depth: null })).not.toContain('wrong-secret');
    }
    expect((await refusal(topic, { sasl })).code).toBe('ACCESS_DENIED');
    for (const options of [{ brokers }, { tls: true }]) {
      expect((await refusal(topic, options)).message).toContain('the options tls and sasl are what this port expects');
    }
  });
});
