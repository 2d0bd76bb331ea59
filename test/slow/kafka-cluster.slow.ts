// Three brokers, TLS and SASL. Run it with scripts/check-kafka-cluster.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { checkServerIdentity } from 'node:tls';
import { inspect } from 'node:util';
import { expect, onTestFailed, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { failureOf, until } from '../support/jobs.js';
import { newName, useKafka } from '../support/kafka.js';
import { readOnce, valuesOf } from '../support/kafka-jobs.js';
import { services, sumsOf } from '../support/kafka-sums.js';
import { counting, jobOn, newMember, untilSharing } from '../support/members.js';

const dir = process.env.KAFKA_CLUSTER_DIR;
if (!dir) throw new Error('KAFKA_CLUSTER_DIR is not set. Run scripts/check-kafka-cluster.');
const read = (name) => readFileSync(join(dir, name), 'utf8');
const brokers = process.env.KAFKA_CLUSTER_SASL.split(',');
const tls = { ca: read('ca.pem') };
const user = { username: 'millpond', password: 'test-password' };
const secure = { brokers, tls, sasl: { mechanism: 'SCRAM-SHA-512', ...user } };
const mutual = {
  brokers: process.env.KAFKA_CLUSTER_MUTUAL.split(','),
  tls: { ...tls, cert: read('client.pem'), key: read('client.key') },
};
const useCluster = () => useKafka(mutual.brokers, { ssl: mutual.tls });

/** What Kafka's validator for tests takes. */
function unsignedToken(secondsLeft) {
  const now = Math.floor(Date.now() / 1000);
  const parts = [{ alg: 'none' }, { sub: 'millpond', iat: now - 100, exp: now + secondsLeft }];
  return `${parts.map((part) => Buffer.from(JSON.stringify(part)).toString('base64url')).join('.')}.`;
}

async function spreadTopic(kafka, replicas = 3) {
  const topic = await kafka.createTopic({ partitions: 3, replicas });
  await kafka.send(
    topic,
    [0, 1, 2].map((partition) => ({ partition, key: 'k', value: `${partition}` })),
  );
  return topic;
}

const partitionsOf = async (kafka, topic) =>
  (await kafka.admin.fetchTopicMetadata({ topics: [topic] })).topics[0].partitions;

test('every broker is read with each mechanism, and with a certificate', async () => {
  const topic = await spreadTopic(await useCluster());
  const ways = [
    ...['PLAIN', 'SCRAM-SHA-256', 'SCRAM-SHA-512'].map((mechanism) => ({ brokers, tls, sasl: { mechanism, ...user } })),
    { brokers, tls, sasl: { mechanism: 'OAUTHBEARER', token: async () => unsignedToken(600) } },
    mutual,
  ];
  for (const way of ways) {
    expect(valuesOf(await readOnce(topic, { ...way, brokers: way.brokers.slice(0, 1) })).sort()).toEqual([
      '0',
      '1',
      '2',
    ]);
  }
});

test.each([
  ['an unknown authority', { ...secure, tls: true }, 'ACCESS_DENIED', 'over a certificate'],
  ['another name', { ...secure, brokers: [brokers[0].replace('localhost', '127.0.0.1')] }, 'ACCESS_DENIED', 'ALTNAME'],
  ['a wrong password', { ...secure, sasl: { ...secure.sasl, password: 'SECRET' } }, 'ACCESS_DENIED', 'credentials'],
  [
    'an old token',
    { ...secure, sasl: { mechanism: 'OAUTHBEARER', token: unsignedToken(-50) } },
    'ACCESS_DENIED',
    'credentials',
  ],
  ['no certificate', { ...mutual, tls }, 'ACCESS_DENIED', 'add cert and key'],
  ['no TLS', { ...secure, tls: false }, 'UNAVAILABLE', 'the options tls and sasl'],
  ['no SASL', { ...secure, sasl: undefined }, 'UNAVAILABLE', 'the options tls and sasl'],
])('%s is refused by name', async (_, options, code, named) => {
  const error = await failureOf(readOnce('any', { ...options, giveUpAfter: 0 }));
  expect(error).toMatchObject({ code, message: expect.stringContaining(named) });
  expect(inspect(error, { depth: null })).not.toMatch(/SECRET|test-password|PRIVATE KEY/);
});

test('a job reads on while leaders move and its sessions are renewed', async () => {
  const kafka = await useCluster();
  const topic = await kafka.createTopic({ partitions: 3, replicas: 2 });
  const sums = sumsOf({ ...secure, topics: [topic], startingOffsets: 'earliest' });
  const job = sums.start();
  // A new producer each time, since kafkajs can drop records unseen when it finds that a leader has moved.
  const send = async (count) => (await kafka.newProducer()).send({ topic, messages: sums.messages(count) });
  for (let round = 0; round < 4; round++) {
    await send(3000);
    const before = await partitionsOf(kafka, topic);
    const partitionAssignment = before.map(({ partitionId, leader }) => ({
      partition: partitionId,
      replicas: [1, 2, 3].filter((node) => node !== leader),
    }));
    await kafka.admin.alterPartitionReassignments({ topics: [{ topic, partitionAssignment }] });
    const hasMoved = ({ partitionId, leader }) =>
      before.find((one) => one.partitionId === partitionId).leader !== leader;
    await until(async () => (await partitionsOf(kafka, topic)).every(hasMoved), 'new leaders');
    // The brokers end a session after five seconds.
    await setTimeout(2000);
  }
  await send(100);
  await sums.caughtUp(job);
  expect(await job.kill('SIGTERM')).toMatchObject({ code: 0 });
  await sums.check();
});

test('a job reads on when the only broker that it was told of is killed, and starts again without it', async () => {
  const kafka = await useCluster();
  const topic = await kafka.createTopic({ partitions: 3, replicas: 3 });
  const groupId = newName();
  const sums = sumsOf({ ...secure, topics: [topic], startingOffsets: 'earliest', groupId });
  await kafka.send(topic, sums.messages(20_000));
  const job = sums.start({
    stream: { ...secure, brokers: brokers.slice(0, 1), topics: [topic], startingOffsets: 'earliest', groupId },
  });
  await until(() => sums.delivered() > 0, 'the first batch');
  expect((await partitionsOf(kafka, topic)).map(({ leader }) => leader)).toContain(1);

  process.kill(Number(read('1/pid')), 'SIGKILL');
  const survivors = await useKafka(mutual.brokers.slice(1), { ssl: mutual.tls });
  await until(async () => (await partitionsOf(survivors, topic)).every(({ leader }) => leader > 1), 'new leaders');
  await survivors.send(topic, sums.messages(1000));
  await sums.caughtUp(job);
  expect(await job.kill()).toMatchObject({ signal: 'SIGKILL' });
  await survivors.send(topic, sums.messages(1000));
  expect(await sums.check()).toEqual(await survivors.groupOffsets(groupId, topic));
  await services('start', 'kafka-cluster', dirname(dir));
});

test('the members of a cluster count each record once while every broker in turn is killed', async () => {
  const kafka = await useCluster();
  const topic = await kafka.createTopic({ partitions: 3, replicas: 3 });
  const words = Array.from({ length: 30 }, (_, rank) => `w${rank}`);
  const [location, seen] = [tempDir(), []];
  const collect = (stream) => counting(stream).foreachRDD((rdd) => seen.push(...rdd.collect()));
  const sasl = { ...secure.sasl, password: async () => user.password };
  // The second has its heartbeats on the main thread, since a function cannot go to another.
  const members = [tls, { ...tls, checkServerIdentity }].map((own) =>
    newMember(location, jobOn(topic, collect, { source: { brokers, tls: own, sasl } }), { sessionTimeout: 10_000 }),
  );
  onTestFailed(() => console.error(members.flatMap(({ logs }) => logs).join('\n')));
  for (const member of members) await member.start();
  await untilSharing(members, [3, 3]);
  for (const node of [1, 2, 3]) {
    // A new one, since kafkajs drops without a word what it had meant for a leader that has moved.
    const producer = await kafka.newProducer();
    await producer.send({ topic, messages: words.map((value, rank) => ({ value, partition: rank % 3 })) });
    process.kill(Number(read(`${node}/pid`)), 'SIGKILL');
    await until(() => seen.length >= node * words.length, `the results without broker ${node}`);
    await services('start', 'kafka-cluster', dirname(dir));
    await until(kafka.isInSync, 'the replicas');
  }
  await Promise.all(members.map((member) => member.stop()));
  expect(seen.sort()).toEqual(words.flatMap((word) => [1, 2, 3].map((count) => [word, count])).sort());
  const warned = members.map(({ logs }) => JSON.stringify(logs).includes('cannot have a thread of their own'));
  expect(warned).toEqual([false, true]);
});
