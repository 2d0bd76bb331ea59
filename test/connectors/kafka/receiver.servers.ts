import { inspect } from 'node:util';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KafkaReceiver } from '../../../src/connectors/kafka/index.js';
import { Brokers } from '../../../src/connectors/kafka/protocol/brokers.js';
import { kafkaClient } from '../../../src/connectors/kafka/protocol/client.js';
import { clientOptionsOf } from '../../../src/connectors/kafka/protocol/client-options.js';
import { GroupMember, isGenerationOver } from '../../../src/connectors/kafka/protocol/group-member.js';
import { consumerProtocol, decodeAssignment } from '../../../src/connectors/kafka/receiver/assignment.js';
import { MillpondError } from '../../../src/errors.js';
import { killConnector } from '../../support/connector-kills.js';
import { gatedStorage } from '../../support/gated.js';
import { failureOf, newLocation, startJob, until } from '../../support/jobs.js';
import { kcat, newName, useKafka } from '../../support/kafka.js';
import { serve } from '../../support/tcp.js';

const refusal = (code, text) => ({ code, message: expect.stringMatching(text) });
const toEach = (partitions, value) => partitions.map((partition) => ({ partition, value: `${value}${partition}` }));

/** A new topic and group, and a way to start a job that receives from them. */
async function receiving(topicSettings?) {
  onTestFinished(() => void vi.restoreAllMocks());
  const kafka = await useKafka();
  const topic = await kafka.createTopic(topicSettings);
  const groupId = newName();
  const options = { brokers: kafka.brokers, topics: [topic], groupId, startingOffsets: 'earliest' };
  const home = newLocation();
  const start = async ({ location = home, settings, ...more } = {}) => {
    const receiver = new KafkaReceiver({ ...options, ...more });
    const job = await startJob(location, (ssc) => ssc.receiverStream(receiver), settings);
    const records = () => job.batches.flatMap((batch) => batch.records);
    const values = () => records().map(({ value }) => value);
    /** Runs batches until `count` records have come in all. */
    const received = (count) => until(() => job.tick().then(() => records().length >= count)).then(values);
    return Object.assign(job, { records, values, received });
  };
  const offsets = () => kafka.groupOffsets(groupId, topic);
  const committed = (expected) => expect.poll(offsets, { timeout: 30_000 }).toEqual(expected);
  const send = (...messages) => kafka.send(topic, messages);
  return { kafka, topic, groupId, options, start, offsets, committed, send };
}

test('under SIGKILL nothing is lost', async () => {
  const { options, send } = await receiving({ partitions: 2 });
  const sendIds = (ids) => send(...ids.map((value, rank) => ({ value, partition: rank % 2 })));
  const phases = ['before the log', 'after the log', 'in an output'];
  const outcome = await killConnector('kafka', { ...options, sessionTimeout: 1000 }, sendIds, { phases });
  expect(outcome).toMatchObject({ missing: [], loggedButMissing: [] });
  // Those that were logged and not yet committed to the group.
  expect(outcome.repeated.length).toBeGreaterThan(0);
});

test('the group is told only what is in the log, and after a clean stop nothing comes twice', async () => {
  const { start, send, offsets, committed } = await receiving();
  const location = gatedStorage();
  await send({ key: 'k', value: 'a', headers: { from: 'test' } });
  const job = await start({ location });
  await job.received(1);
  expect(job.records()).toMatchObject([{ key: 'k', value: 'a', partition: 0, offset: 0n, headers: { from: 'test' } }]);
  await committed({ 0: 1 });
  const release = location.hold();
  await send('b', { value: null });
  const fetch = vi.spyOn(Brokers.prototype, 'fetch');
  // Each fetch follows a chance to commit.
  await until(() => fetch.mock.calls.filter(([[{ offset }]]) => offset === 3).length > 2);
  expect(await offsets()).toEqual({ 0: 1 });
  release();
  await job.stop();
  expect([job.values(), await offsets()]).toEqual([['a', 'b', null], { 0: 3 }]);
  await send('c');
  expect(await (await start({ location })).received(1)).toEqual(['c']);
});

test('a job that is behind slows the receiver down, which stays in its group', async () => {
  const { start, send, offsets } = await receiving();
  const values = Array.from({ length: 60 }, (_, rank) => String(rank).padEnd(100_000));
  for (const value of values) await send(value);
  const job = await start({ sessionTimeout: 3000, settings: { maxBacklogBytes: 500_000 } });
  const heartbeat = vi.spyOn(kafkaClient().heartbeatV4.api, 'async');
  const fetch = vi.spyOn(Brokers.prototype, 'fetch');
  await until(() => heartbeat.mock.calls.length > 1);
  expect(Math.max(...fetch.mock.calls.map(([[{ offset }]]) => offset))).toBeLessThan(40);
  expect((await offsets())[0]).toBeLessThan(10);
  expect(new Set(await job.received(60))).toEqual(new Set(values));
});

test('aborted records never come, and offsets without a record are passed', async () => {
  const { kafka, topic, start, committed } = await receiving();
  const producer = await kafka.newProducer({ transactionalId: newName(), idempotent: true, maxInFlightRequests: 1 });
  for (const [value, ending] of [
    ['x', 'abort'],
    ['a', 'commit'],
    ['y', 'abort'],
    ['z', 'abort'],
  ]) {
    const transaction = await producer.transaction();
    await transaction.send({ topic, messages: [{ value }] });
    await transaction[ending]();
  }
  const job = await start();
  await committed({ 0: 8 });
  expect(await job.received(1)).toEqual(['a']);
});

test('"latest" is fixed at the first start, and a later partition is read from its beginning', async () => {
  const { kafka, topic, start, send, committed } = await receiving();
  await send('old');
  const first = await start({ startingOffsets: 'latest' });
  await committed({ 0: 1 });
  await first.crash();
  await send('while down');
  const second = await start({ startingOffsets: 'latest' });
  expect(await second.received(1)).toEqual(['while down']);
  await kafka.admin.createPartitions({ topicPartitions: [{ topic, count: 2 }] });
  await kafka.ready(topic, 2);
  await (await kafka.newProducer()).send({ topic, messages: toEach([1], 'new') });
  expect(await second.received(2)).toEqual(['while down', 'new1']);
});

test('members share the partitions, also with librdkafka, and hand them over without a repeat', async () => {
  const { kafka, topic, groupId, start, send, committed } = await receiving({ partitions: 2 });
  const stable = (count) =>
    until(async () => {
      const [{ state, members }] = (await kafka.admin.describeGroups([groupId])).groups;
      return state === 'Stable' && members.length === count;
    });
  const first = await start();
  await send(...toEach([0, 1], 'a'));
  await first.received(2);
  const second = await start({ location: newLocation() });
  await stable(2);
  await send(...toEach([0, 1], 'b'));
  await Promise.all([first.received(3), second.received(1)]);
  await first.stop();
  await send(...toEach([0, 1], 'c'));
  await second.received(3);
  expect([...first.values(), ...second.values()].sort()).toEqual(['a0', 'a1', 'b0', 'b1', 'c0', 'c1']);
  await committed({ 0: 3, 1: 3 });

  const group = ['-G', groupId, '-X', 'partition.assignment.strategy=roundrobin', '-X', 'fetch.wait.max.ms=20'];
  const theirs = kcat([...group, '-q', '-c', '1', topic]);
  await stable(2);
  await send(...toEach([0, 1], 'd'));
  const value = (await theirs).trim();
  expect([(await second.received(4))[3], value].sort()).toEqual(['d0', 'd1']);
});

test('a member that was evicted cannot commit', async () => {
  const { options, topic, offsets } = await receiving();
  const newMember = () => {
    const cluster = new Brokers(clientOptionsOf('the test', options));
    const member = new GroupMember(cluster, { ...options, sessionTimeout: 1000 }, consumerProtocol(cluster, [topic]), {
      memberId: '',
    });
    onTestFinished(() => [cluster, member].forEach((part) => void part.close()));
    return member;
  };
  const [silent, successor] = [newMember(), newMember()];
  await until(() => silent.join().catch(() => false));
  expect(decodeAssignment((await successor.join()).assignment)).toEqual([{ topic, partition: 0 }]);
  expect(isGenerationOver(await failureOf(silent.commit([{ topic, partition: 0, offset: 7 }])))).toBe(true);
  expect(await offsets()).toEqual({ 0: -1 });
});

test('fetches that keep failing, and a reply that lacks a partition, lose and repeat nothing', async () => {
  const { start, send, committed } = await receiving({ partitions: 2 });
  const job = await start();
  await send(...toEach([0, 1], 'a'));
  await committed({ 0: 1, 1: 1 });
  const outage = new MillpondError('UNAVAILABLE', 'The broker is away.');
  const fetch = vi.spyOn(Brokers.prototype, 'fetch');
  for (let count = 0; count < 5; count++) fetch.mockImplementationOnce(async (requests) => requests.map(() => outage));
  await until(() => fetch.mock.calls.length > 0);
  await send(...toEach([0, 1], 'b'));
  await committed({ 0: 2, 1: 2 });
  expect(job.logs).toContainEqual(expect.stringContaining('The broker is away'));

  const { describe } = Brokers.prototype;
  const short = vi.spyOn(Brokers.prototype, 'describe').mockImplementationOnce(async function (names) {
    return new Map([...(await describe.call(this, names))].map(([name, { id }]) => [name, { id, partitions: [0] }]));
  });
  fetch.mockImplementationOnce(async (requests) => requests.map(() => outage));
  await until(() => short.mock.calls.length > 1);
  await send(...toEach([0, 1], 'c'));
  expect((await job.received(6)).sort()).toEqual(['a0', 'a1', 'b0', 'b1', 'c0', 'c1']);
});

test('offsets that have aged out stop the job, unless they are to be skipped', async () => {
  const { kafka, topic, start, send, committed } = await receiving();
  await send('a');
  const first = await start();
  await first.received(1);
  await first.stop();
  await send('lost', 'lost', 'b');
  await kafka.admin.deleteTopicRecords({ topic, partitions: [{ partition: 0, offset: '3' }] });
  const loss = `${topic} partition 0 has lost offsets 1 to 2`;
  expect(await (await start()).failure()).toMatchObject(refusal('SOURCE_FAILED', `${loss}.*onDataLoss: 'skip'`));
  const skipping = await start({ onDataLoss: 'skip' });
  expect([await skipping.received(1), skipping.logs]).toEqual([['b'], [expect.stringContaining(loss)]]);
  await committed({ 0: 4 });
});

test('a topic that was made again while the job was down stops it, or is read from its beginning', async () => {
  const { kafka, topic, start, send } = await receiving();
  await send('a');
  const first = await start();
  await first.received(1);
  await first.stop();
  await kafka.admin.deleteTopics({ topics: [topic] });
  await kafka.createTopic({ topic });
  await send('b', 'c');
  const failure = await (await start({ startingOffsets: 'latest' })).failure();
  expect(failure).toMatchObject(refusal('SOURCE_FAILED', `${topic} was deleted and made again`));
  expect(await (await start({ startingOffsets: 'latest', onDataLoss: 'skip' })).received(2)).toEqual(['b', 'c']);
});

test.each([
  ['decoded', {}, Buffer.of(0xff)],
  ['stored', { valueDecoder: (bytes) => (bytes.length > 1 ? Symbol() : String(bytes)) }, 'odd'],
])('a record that cannot be %s is named and left in Kafka, or skipped', async (verb, options, value) => {
  const { topic, start, send, offsets, committed } = await receiving();
  await send('a', { value }, 'b');
  const named = `at offset 1 of ${topic} partition 0 cannot be ${verb}`;
  expect(await (await start(options)).failure()).toMatchObject(refusal('BAD_RECORD', named));
  expect((await offsets())[0]).toBeLessThan(2);
  const job = await start({ ...options, location: newLocation(), onBadRecord: 'skip' });
  expect([await job.received(2), job.logs]).toEqual([['a', 'b'], [expect.stringContaining(named)]]);
  await committed({ 0: 3 });
});

test('a missing topic and a refused setting stop the job, and a broker out of reach is tried again', async () => {
  const { start } = await receiving();
  const topic = newName();
  const { port } = await serve((socket) => socket.destroy());
  const [missing, hasty, cut] = await Promise.all(
    [{ topics: [topic] }, { sessionTimeout: 1 }, { brokers: [`127.0.0.1:${port}`] }].map((options) =>
      start({ ...options, location: newLocation() }),
    ),
  );
  expect(await missing.failure()).toMatchObject(refusal('NOT_FOUND', `There is no topic '${topic}'`));
  expect(await hasty.failure()).toMatchObject(refusal('INVALID_ARGUMENT', /Set sessionTimeout between/));
  await until(() => cut.logs.length > 0);
  expect(cut.logs).toEqual([expect.stringContaining(`Cannot reach Kafka at 127.0.0.1:${port}`)]);
  expect(cut.ssc.getState()).toBe('ACTIVE');
});

test('credentials are used on every connection, and wrong ones stop the job without being shown', async () => {
  const { start, send } = await receiving();
  const brokers = [process.env.KAFKA_SASL_BROKERS];
  const as = (password) => ({ brokers, sasl: { mechanism: 'PLAIN', username: 'millpond', password } });
  await send('a');
  const error = await (await start(as('wrong-secret'))).failure();
  expect(error).toMatchObject(refusal('ACCESS_DENIED', 'refused the credentials'));
  expect(inspect(error, { depth: null })).not.toContain('wrong-secret');
  expect(await (await start(as('test-password'))).received(1)).toEqual(['a']);
});
