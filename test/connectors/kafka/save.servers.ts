import { cpSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { deferred } from '../../../src/base/async.js';
import { saveToKafka } from '../../../src/connectors/kafka/index.js';
import { kafkaClient } from '../../../src/connectors/kafka/protocol/client.js';
import { tempDir } from '../../support/cleanup.js';
import { newLocation, startJob, until } from '../../support/jobs.js';
import { kcat, newName, readCommitted, useKafka } from '../../support/kafka.js';
import { PLACES } from '../../support/places.js';
import { fixture, startNode } from '../../support/processes.js';
import { serve } from '../../support/tcp.js';
import { failing } from '../../support/watch.js';

const refusal = (code, text) => ({ code, message: expect.stringMatching(text) });
const pairs = (...values) => values.map((value) => ['key', value]);
const failureIn = (job) => job.tick().then(job.failure, job.failure);

/** A new topic, and a way to start a job that saves `batches` to it. `before` is an earlier output. */
async function saving(topicSettings?) {
  onTestFinished(() => void vi.restoreAllMocks());
  const kafka = await useKafka();
  const topic = await kafka.createTopic(topicSettings);
  const options = { brokers: kafka.brokers, topic, transactionalId: newName() };
  const home = newLocation();
  const start = (batches, { location = home, at = 0, before, ...more } = {}) =>
    startJob(
      location,
      (ssc) => {
        const stream = ssc.queueStream(batches);
        if (before) stream.foreachRDD(before);
        saveToKafka(stream, { ...options, ...more });
      },
      { at },
    );
  /** Kafka shows a commit a moment after it has acknowledged it. */
  const read = async () => {
    const isSettled = async () => {
      const ends = await Promise.all(
        ['read_committed', 'read_uncommitted'].map((level) =>
          kcat([
            '-Q',
            '-X',
            `isolation.level=${level}`,
            ...ranks(topicSettings?.partitions ?? 1).flatMap((partition) => ['-t', `${topic}:${partition}:-1`]),
          ]),
        ),
      );
      return ends[0] === ends[1];
    };
    await until(isSettled, 'the end of the open transaction');
    return readCommitted(topic);
  };
  const values = async () => (await read()).map(({ payload }) => payload);
  return { kafka, topic, options, start, read, values };
}

const ranks = (length) => Array.from({ length }, (_, rank) => rank);

/** Has the next call of one of the client's requests go through `fault(send)`. */
function onNext(request, fault) {
  const { api } = kafkaClient()[request];
  const real = api.async;
  return vi.spyOn(api, 'async').mockImplementationOnce((...args) => fault(() => real(...args)));
}
const cutOff = () => Promise.reject(new (kafkaClient().NetworkError)('Connection closed'));

test('under SIGKILL before, inside and after its transaction, each batch is seen once', async () => {
  const { topic, options, read } = await saving({ partitions: 3 });
  const inbox = tempDir();
  const lines = ranks(1200).map((rank) => String(1000 + rank));
  writeFileSync(join(inbox, 'lines'), `${lines.join('\n')}\n`);
  // With the padding, a batch takes more than one request.
  const settings = { inbox, location: tempDir(), options, padding: 3000 };
  const run = (more) => startNode([fixture('kafka-save-job.mjs'), JSON.stringify({ ...settings, ...more })]).ended;
  const kills = [
    ["between Kafka's commit and ours", 0],
    ['before the transaction', 1],
    ['inside the transaction', 1],
    ["between Kafka's commit and ours", 1],
  ];
  for (const [dieAt, dieAfter] of kills) expect(await run({ dieAt, dieAfter })).toMatchObject({ signal: 'SIGKILL' });
  expect(await run({})).toMatchObject({ code: 0, stderr: '' });

  const seen = (await read()).map(({ key, payload }) => [key, ...payload.trim().split(' ')]);
  expect(seen.map(([, line]) => line).sort()).toEqual(lines);
  for (const key of new Set(seen.map(([key]) => key))) {
    const counts = seen.filter(([own]) => own === key).map(([, , count]) => count - 1);
    expect(counts).toEqual(ranks(counts.length));
  }
  expect(new Set(seen.map(([, , , pid]) => pid)).size).toBeGreaterThan(2);
  const written = await readCommitted(topic, options.brokers, ['-X', 'isolation.level=read_uncommitted']);
  expect(written.length).toBeGreaterThan(lines.length);
});

test('keys go where Java puts them, and each kind of value has its form', async () => {
  const { kafka, start, read } = await saving({ partitions: 5 });
  const keys = ['', 'a', 'é', 'abc', 'four', 'ÿÿÿÿÿÿÿ', '😀 and a key of some length', ...ranks(20).map(String)];
  const kinds = [
    ['', 1.5],
    [7n, { a: [1n] }],
    [null, true],
    [Buffer.from('bytes'), undefined],
    ['empty', ''],
  ];
  await (await start([[...keys.map((key) => [key, 'plain']), ...kinds]])).tick();
  const seen = await read();
  const others = seen.filter(({ payload }) => payload !== 'plain').map(({ key, payload }) => [key, payload]);
  expect(new Map(others)).toEqual(
    new Map([
      ['', '1.5'],
      ['7', '{"a":["1"]}'],
      [null, 'true'],
      ['bytes', null],
      ['empty', ''],
    ]),
  );
  const reference = await kafka.createTopic({ partitions: 5 });
  await kcat(['-P', '-t', reference, '-K:', '-X', 'partitioner=murmur2'], keys.map((key) => `${key}:plain\n`).join(''));
  const placed = (records) => new Map(records.map(({ key, partition }) => [key ?? '', partition]));
  expect(placed(seen.filter(({ payload }) => payload === 'plain'))).toEqual(placed(await readCommitted(reference)));
});

test('restarts and transactions in a row are neither fenced nor tried again', async () => {
  const { start, values } = await saving();
  await (await start([pairs('first')])).tick();
  const init = vi.spyOn(kafkaClient().initProducerIdV4.api, 'async');
  const job = await start(
    ranks(20).map((rank) => pairs(rank)),
    { location: newLocation() },
  );
  await job.tick(20_000);
  expect([await values(), job.logs]).toEqual([['first', ...ranks(20).map(String)], []]);
  expect(init.mock.calls.map((call) => call.slice(3))).toContainEqual([-1n, -1]);
});

test('a batch without input that has something to save is recorded, and an idle one touches nothing', async () => {
  const { options, values } = await saving();
  const location = newLocation();
  const start = (isDue) =>
    startJob(location, (ssc) => {
      const stream = ssc.queueStream([]).count();
      saveToKafka(
        stream.filter(isDue).map((count) => ['count', count]),
        options,
      );
      return stream;
    });
  const init = vi.spyOn(kafkaClient().initProducerIdV4.api, 'async');
  const idle = await start(() => false);
  await idle.tick();
  await idle.stop();
  expect(init).not.toHaveBeenCalled();
  const batches = [...idle.batches];
  // The clock is set back at each start.
  for (const _ of [1, 2]) {
    const job = await start(() => true);
    await job.tick();
    await job.stop();
    batches.push(...job.batches);
  }
  expect(batches.map(({ time, idle }) => [time, idle])).toEqual([
    [1000, true],
    [1000, false],
    [1001, false],
  ]);
  expect(await values()).toEqual(['0', '0']);
});

test.each([
  ['the reply to its commit is lost', 'endTxnV3', (send) => send().then(cutOff)],
  ['its commit is lost', 'endTxnV3', cutOff],
  ['the reply to its records is lost', 'produceV9', (send) => send().then(cutOff)],
  ['its mark is lost', 'txnOffsetCommitV3', cutOff],
])('a batch is seen once when %s', async (_name, request, fault) => {
  const { start, values } = await saving();
  const job = await start([pairs('a'), pairs('b', 'c'), pairs('d')]);
  await job.tick();
  onNext(request, fault);
  await job.tick(2000);
  expect(await values()).toEqual(['a', 'b', 'c', 'd']);
  expect(job.logs).toContainEqual(expect.stringMatching(/Cannot reach Kafka .* tries again/));
});

test.each(['just as it begins one', 'inside its transaction'])(
  'a job that is frozen %s, and taken over, adds nothing and does not stop its successor',
  async (when) => {
    const { start, values } = await saving();
    const { storage } = PLACES.s3();
    const [frozen, woken] = [deferred(), deferred()];
    const freeze = async (then) => {
      frozen.resolve();
      await woken.promise;
      return then?.();
    };
    if (when === 'inside its transaction') onNext('endTxnV3', freeze);
    else {
      // The first attempt fails after the plan, so that the freeze finds it without a producer.
      onNext('produceV9', () => onNext('initProducerIdV4', freeze) && cutOff());
    }
    const first = await start([pairs('a')], { location: storage });
    const failure = failureIn(first);
    await frozen.promise;
    const second = await start([pairs('b'), pairs('c')], { location: { ...storage, location: 'other' }, at: 5000 });
    await second.tick();
    woken.resolve();
    expect(await failure).toMatchObject({ code: 'FENCED', message: expect.stringContaining('has taken over') });
    await second.tick();
    expect(await values()).toEqual(['a', 'b', 'c']);
  },
);

test('of two jobs with one transactionalId, the one that is overtaken stops', async () => {
  const { start, values } = await saving();
  const first = await start([pairs('a'), pairs('never')]);
  await first.tick();
  await (await start([pairs('b')], { location: newLocation() })).tick();
  expect(await failureIn(first)).toMatchObject(refusal('FENCED', /Another job .* Give each job its own/));
  expect(await values()).toEqual(['a', 'b']);
});

test('an older copy of the store is refused before its batch could be skipped', async () => {
  const { start, values } = await saving();
  const [location, copy] = [tempDir(), tempDir()];
  await (await start([], { location })).stop();
  cpSync(location, copy, { recursive: true });
  const original = await start([pairs('a')], { location });
  await original.tick();
  await original.stop();
  const older = await start([pairs('b')], { location: copy });
  expect(await failureIn(older)).toMatchObject(refusal('STATE_MISMATCH', /older copy/));
  await (await start([], { location: copy, at: 5000 })).tick();
  expect(await values()).toEqual(['a', 'b']);
});

test('an unfinished batch whose mark is gone is written, with a warning', async () => {
  const { kafka, options, start, values } = await saving();
  const first = await start([pairs('a'), pairs('b')], { before: (_rdd, time) => time > 1000 && failing() });
  await first.tick();
  await failureIn(first);
  await until(() => kafka.admin.deleteGroups([`millpond-${options.transactionalId}`]).catch(() => false));
  const second = await start([], { at: 5000, before() {} });
  expect([await values(), second.logs]).toEqual([['a', 'b'], [expect.stringContaining('perhaps a second time')]]);
});

test('a transaction that a broker has left open is warned of, and the open one of another producer is not', async () => {
  const { kafka, topic, start } = await saving();
  const first = await start([pairs('a')]);
  await first.tick();
  await first.stop();
  const other = await kafka.newProducer({ transactionalId: newName(), idempotent: true, maxInFlightRequests: 1 });
  await (await other.transaction()).send({ topic, messages: [{ value: 'open' }] });
  // The tests' broker does not have that fault, so its reply is changed.
  onNext('describeProducersV0', async (send) => {
    const reply = await send();
    for (const producer of reply.topics[0].partitions[0].activeProducers) {
      if (producer.currentTxnStartOffset < 0n) producer.currentTxnStartOffset = 0n;
    }
    return reply;
  });
  const second = await start([pairs('b')], { at: 5000 });
  await second.tick();
  expect(second.logs.filter((line) => line.includes('KAFKA-20734'))).toEqual([
    expect.stringContaining(`in ${topic} partition 0, so consumers may see its records twice, from offset 0 on`),
  ]);
});

test('a batch is split to fit the topic, and a record that cannot fit is named and holds up no consumer', async () => {
  const { start, values } = await saving({ config: { 'max.message.bytes': 2000 } });
  const fitting = ranks(30).map((rank) => String(rank).padEnd(500));
  const job = await start([pairs(...fitting), [...pairs('aborted'), ['big', 'x'.repeat(3000)]]]);
  await job.tick();
  expect(await failureIn(job)).toMatchObject(refusal('LIMIT_EXCEEDED', /key 'big'. Raise .*max.message.bytes/));
  expect(await values()).toEqual(fitting);
});

test.each([
  [['word'], {}, 'BAD_RECORD', /on the record 'word'. It takes \[key, value\] pairs/],
  [[[null, 'a']], {}, 'BAD_RECORD', /without a key, as a compacted topic does/],
  [pairs(1), { valueEncoder: (value) => value }, 'INVALID_JOB', /valueEncoder gave 1/],
  [pairs(1), { keyEncoder: JSON.parse }, 'USER_CODE_FAILED', /on the record \[ 'key', 1 \]/],
  [pairs(1), { transactionTimeout: 2 ** 30 }, 'INVALID_ARGUMENT', /transaction.max.timeout.ms/],
])('%j with %o is refused as %s', async (batch, options, code, text) => {
  const { start } = await saving({ config: { 'cleanup.policy': 'compact' } });
  expect(await failureIn(await start([batch], options))).toMatchObject(refusal(code, text));
});

test('a missing topic and a broker out of reach stop the job at its first batch, and nothing is lost', async () => {
  const { kafka, start, values } = await saving();
  const topic = newName();
  const missing = await start([pairs('a')], { topic, giveUpAfter: 0 });
  expect(await failureIn(missing)).toMatchObject(refusal('NOT_FOUND', `There is no topic '${topic}'`));
  expect(await kafka.admin.listTopics()).not.toContain(topic);
  const { port } = await serve((socket) => socket.destroy());
  const cut = await start([], { brokers: [`127.0.0.1:${port}`], giveUpAfter: 0 });
  expect(await failureIn(cut)).toMatchObject(refusal('UNAVAILABLE', `Cannot reach Kafka at 127.0.0.1:${port}`));
  await (await start([], { at: 5000 })).tick();
  expect(await values()).toEqual(['a']);
});

test('credentials are used on every connection, and wrong ones are refused without being shown', async () => {
  const { start, values } = await saving();
  const brokers = [process.env.KAFKA_SASL_BROKERS];
  const as = (password) => ({ brokers, sasl: { mechanism: 'PLAIN', username: 'millpond', password } });
  const error = await failureIn(await start([pairs('a')], as('wrong-secret')));
  expect(error).toMatchObject(refusal('ACCESS_DENIED', 'refused the credentials'));
  expect(inspect(error, { depth: null })).not.toContain('wrong-secret');
  await (await start([], as('test-password'))).tick();
  expect(await values()).toEqual(['a']);
});
