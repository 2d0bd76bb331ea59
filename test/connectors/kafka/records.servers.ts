// What a topic holds, and what of it becomes records.
import { describe, expect, test } from 'vitest';
import { offsetRanges } from '../../../src/connectors/kafka/index.js';
import { BATCH } from '../../../src/connectors/kafka/protocol/batches.js';
import { Brokers } from '../../../src/connectors/kafka/protocol/brokers.js';
import { clientOptionsOf } from '../../../src/connectors/kafka/protocol/client-options.js';
import { failureOf, newLocation, startJob, until } from '../../support/jobs.js';
import { asMessage, kcat, newName, readCommitted, testBrokers, useKafka } from '../../support/kafka.js';
import {
  batchesOnce,
  leaveUnfinished,
  numbered,
  readOnce,
  startReading,
  streamOf,
  valuesOf,
} from '../../support/kafka-jobs.js';

/** The largest of the topic's first batches, as the broker holds it. */
async function storedBatch(topic) {
  const cluster = new Brokers(clientOptionsOf('the test', { brokers: testBrokers() }));
  const { id } = (await cluster.describe([topic])).get(topic);
  const [{ batches }] = await cluster.fetch([{ topic, topicId: id, partition: 0, offset: 0, bytesMax: 2 ** 20 }], 0);
  cluster.close();
  const [{ bytes }] = batches.toSorted((a, b) => b.bytes.length - a.bytes.length);
  return {
    codec: bytes.readInt16BE(BATCH.attributes) & 7,
    start: bytes.toString('latin1', BATCH.records, BATCH.records + 7),
  };
}

test('a record has its key, value, place, time and headers, and null for what it lacks', async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 2 });
  const headers = Object.fromEntries([
    ['text', 'é'],
    ['binary', Buffer.of(0xff, 0)],
    ['twice', ['1', '2']],
    ['__proto__', 'x'],
  ]);
  await kafka.send(topic, [
    {
      partition: 1,
      key: 'clé',
      value: 'a value of some length, with \uFFFD and 🙂',
      timestamp: '1700000000123',
      headers,
    },
    { partition: 1, key: 'gone', value: null, timestamp: '5' },
    { partition: 0, value: '', timestamp: '7' },
  ]);
  const records = await readOnce(topic);
  expect(records).toMatchObject([
    { key: null, value: '', topic, partition: 0, offset: 0n, timestamp: 7 },
    { key: 'clé', value: 'a value of some length, with \uFFFD and 🙂', partition: 1, timestamp: 1_700_000_000_123 },
    { key: 'gone', value: null, partition: 1, offset: 1n, timestamp: 5 },
  ]);
  expect(records.map((record) => Object.entries(record.headers))).toEqual([
    [],
    [
      ['text', 'é'],
      ['binary', Uint8Array.of(0xff, 0)],
      ['twice', '2'],
      ['__proto__', 'x'],
    ],
    [],
  ]);
});

test("a topic that is set to the broker's time gives that time", async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ config: { 'message.timestamp.type': 'LogAppendTime' } });
  const [{ logAppendTime }] = await kafka.send(
    topic,
    [1, 900].map((time) => ({ value: 'v', timestamp: `${time}` })),
  );
  expect((await readOnce(topic)).map(({ timestamp }) => `${timestamp}`)).toEqual([logAppendTime, logAppendTime]);
});

describe.each([
  ['gzip', 1],
  ['snappy', 2],
  ['lz4', 3],
  ['zstd', 4],
])('%s', (name, codec) => {
  // Several blocks of each codec's framing.
  const values = numbered(6000, 'a record that compresses well, number ');

  test("is read as Java writes it, which is how the broker's own compression does", async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ config: { 'compression.type': name } });
    await kafka.send(topic, values);
    const stored = await storedBatch(topic);
    expect([stored.codec, stored.start === '\x82SNAPPY']).toEqual([codec, name === 'snappy']);
    expect(valuesOf(await readOnce(topic))).toEqual(values);
  });

  test('is read as librdkafka writes it', async () => {
    const topic = await (await useKafka()).createTopic();
    await kcat(['-P', '-t', topic, '-z', name, '-X', 'linger.ms=200'], values.join('\n'));
    const stored = await storedBatch(topic);
    expect([stored.codec, stored.start === '\x82SNAPPY']).toEqual([codec, false]);
    expect(valuesOf(await readOnce(topic))).toEqual(values);
  });
});

describe('transactions', () => {
  async function transactor(kafka, topic) {
    const producer = await kafka.newProducer({ transactionalId: newName(), idempotent: true, maxInFlightRequests: 1 });
    return async (values) => {
      const transaction = await producer.transaction();
      const send = (more) => transaction.send({ topic, messages: more.map(asMessage) });
      await send(values);
      return { send, commit: () => transaction.commit(), abort: () => transaction.abort() };
    };
  }
  /** Markers are written after the producer has had its answer. */
  const settled = (kafka, topic, end) =>
    until(async () => (await kafka.admin.fetchTopicOffsets(topic))[0].high === `${end}`, `the offset ${end}`);

  test('aborted records are left out: two aborts in one reply, others in between, and from any offset', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const [begin, beginOther] = [await transactor(kafka, topic), await transactor(kafka, topic)];
    await (await begin(['aborted 1'])).abort();
    await (await begin(['kept 1'])).commit();
    const open = await begin(['aborted 2']);
    await kafka.send(topic, ['kept 2']);
    await (await beginOther(['kept 3', 'kept 4'])).commit();
    await open.send(['aborted 3']);
    await open.abort();
    await (await begin(['kept 5'])).commit();
    await settled(kafka, topic, 13);

    const all = await readOnce(topic);
    expect(valuesOf(all)).toEqual(['kept 1', 'kept 2', 'kept 3', 'kept 4', 'kept 5']);
    expect(all.map(({ offset }) => Number(offset))).toEqual((await readCommitted(topic)).map(({ offset }) => offset));
    for (let from = 1n; from <= 13n; from++) {
      const records = await readOnce(topic, { startingOffsets: { [topic]: { 0: from } } });
      expect(records).toEqual(all.filter(({ offset }) => offset >= from));
    }
  });

  test('aborted records are left out when their marker lies beyond the reply', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const open = await (await transactor(kafka, topic))(['first']);
    for (let n = 0; n < 6; n++) await open.send(numbered(100, 'x'.repeat(500)));
    await open.abort();
    await kafka.send(topic, ['kept']);
    await settled(kafka, topic, 603);
    expect(valuesOf(await readOnce(topic, {}, { maxBatchBytes: 1000 }))).toEqual(['kept']);
  });

  test('an open transaction holds back what follows it, and a range of only markers and aborts is finished', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    const begin = await transactor(kafka, topic);
    const ranges = [];
    const job = await startJob(newLocation(), (ssc) => {
      const stream = streamOf(ssc, topic);
      stream.foreachRDD((rdd) => ranges.push(offsetRanges(rdd).map(({ from, until }) => `${from}-${until}`)[0]));
      return stream;
    });
    const open = await begin(['a']);
    await kafka.send(topic, ['b']);
    expect(await job.tick()).toEqual([]);
    await open.commit();
    await settled(kafka, topic, 3);
    expect(valuesOf(await job.tick())).toEqual(['a', 'b']);
    await (await begin(['c'])).abort();
    await settled(kafka, topic, 5);
    expect(await job.tick(2000)).toEqual([]);
    expect(ranges).toEqual(['0-0', '0-3', '3-5', '5-5']);
    expect(job.batches.map(({ idle }) => idle)).toEqual([true, false, false, true]);
  });
});

test('a compacted topic is read through its gaps, and an unfinished batch that compaction changed is named', async () => {
  const kafka = await useKafka();
  const config = { 'cleanup.policy': 'compact', 'segment.ms': 1, 'min.cleanable.dirty.ratio': 0 };
  const topic = await kafka.createTopic({ config });
  const put = (...pairs) =>
    kafka.send(
      topic,
      pairs.map(([key, value]) => ({ key, value })),
    );
  await put(['a', '1'], ['b', '1'], ['c', '1']);
  const location = newLocation();
  expect(await leaveUnfinished(location, topic)).toHaveLength(3);
  await put(['a', '2'], ['c', '2']);
  await put(['a', '3'], ['c', null]);
  // Only a segment that has been closed is compacted.
  const kept = async () => (await readCommitted(topic)).filter(({ key }) => key !== 'roll');
  await until(async () => (await put(['roll', ''])) && (await kept()).length === 3, 'compaction');

  const expected = [
    [1n, 'b', '1'],
    [5n, 'a', '3'],
    [6n, 'c', null],
  ];
  for (const from of [0n, 2n, 4n]) {
    const records = await readOnce(topic, { startingOffsets: { [topic]: { 0: from } } }, { maxBatchBytes: 1 });
    const found = records.filter(({ key }) => key !== 'roll').map(({ offset, key, value }) => [offset, key, value]);
    expect(found).toEqual(expected.filter(([offset]) => offset >= from));
  }
  expect(await failureOf(readOnce(topic, {}, { location }))).toMatchObject({
    code: 'INPUT_CHANGED',
    message: expect.stringContaining(`offsets 0 to 2 of ${topic} partition 0, which holds other records now`),
  });
});

test('a backlog is cut by its size after decompression, and a batch larger than any fetch gets through', async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 3, config: { 'compression.type': 'gzip' } });
  const plain = await kafka.createTopic({ partitions: 2 });
  const values = numbered(200, 'x'.repeat(1000));
  for (const partition of [0, 1, 2])
    await kafka.send(
      topic,
      values.map((value) => ({ value, partition })),
    );
  await kafka.send(
    plain,
    [0, 1].map((partition) => ({ value: 'y'.repeat(900_000), partition })),
  );

  const batches = await batchesOnce(topic, {}, { maxBatchBytes: 30_000 });
  expect(Math.max(...batches.map(({ length }) => length))).toBeLessThanOrEqual(32);
  for (const n of [0, 1, 2])
    expect(valuesOf(batches.flat().filter(({ partition }) => partition === n))).toEqual(values);
  const large = await readOnce(plain, {}, { maxBatchBytes: 1000 });
  expect(large.map(({ value }) => value.length)).toEqual([900_000, 900_000]);
});

test('partitions are merged by time, in one order wherever batches are cut and when one runs again', async () => {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 3 });
  // The first is dense, and needs many fetches while the others wait. Some times are equal.
  const steps = [1, 40, 70];
  for (let start = 0; start < 2000; start += 200) {
    const times = Array.from({ length: 200 }, (_, n) => start + n);
    const messagesAt = (time) =>
      [0, 1, 2]
        .filter((partition) => time % steps[partition] === 0)
        .map((partition) => ({ partition, timestamp: `${1000 + time}`, value: 'x'.repeat(200) }));
    await kafka.send(topic, times.flatMap(messagesAt));
  }
  const order = (records) => records.map(({ timestamp, partition }) => timestamp * 10 + partition);
  const whole = order(await readOnce(topic));
  expect(whole).toHaveLength(2000 + 50 + 29);
  expect(whole).toEqual(whole.toSorted((a, b) => a - b));
  for (const maxBatchBytes of [5000, 100_000])
    expect(order(await readOnce(topic, {}, { maxBatchBytes }))).toEqual(whole);
  const location = newLocation();
  await leaveUnfinished(location, topic);
  expect(order(await readOnce(topic, {}, { location }))).toEqual(whole);
});

describe('a record that cannot be decoded', () => {
  test('stops the job under its topic, partition and offset, or is skipped, or handed over', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic({ partitions: 2 });
    const values = ['1', Buffer.of(0xc3, 0x28), '3'];
    await kafka.send(
      topic,
      values.map((value) => ({ key: 'k', value, partition: 1 })),
    );
    const location = newLocation();
    expect(await failureOf(readOnce(topic, {}, { location }))).toMatchObject({
      code: 'BAD_RECORD',
      message: expect.stringContaining(
        `The value at offset 1 of ${topic} partition 1 cannot be decoded: it is not UTF-8`,
      ),
    });
    const job = await startReading(location, topic, { onBadRecord: 'skip' });
    const skipped = [];
    job.ssc.on('batchCompleted', (batch) => skipped.push(batch.skipped));
    expect([valuesOf(await job.tick()), skipped]).toEqual([['1', '3'], [1]]);

    const bad = [];
    const options = { keyDecoder: (bytes) => bytes, valueDecoder: JSON.parse, onBadRecord: (one) => bad.push(one) };
    const records = await readOnce(topic, { ...options, name: 'orders' });
    expect(records).toMatchObject([1, 3].map((value) => ({ key: Buffer.from('k'), value })));
    expect(bad).toMatchObject([{ step: 'orders', topic, partition: 1, offset: 1n, record: { value: values[1] } }]);
  });

  test('is not what an asynchronous decoder makes of every record', async () => {
    const kafka = await useKafka();
    const topic = await kafka.createTopic();
    await kafka.send(topic, ['1']);
    const error = await failureOf(readOnce(topic, { valueDecoder: async () => 1, onBadRecord: 'skip' }));
    expect(error).toMatchObject({ code: 'INVALID_JOB', message: expect.stringMatching(/valueDecoder.*synchronous/) });
  });
});
