// How the stores disk, level and s3 came about. It refuses to run while they exist. It needs a build, and a new broker
// from `scripts/services start kafka`.
import assert from 'node:assert/strict';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { Kinesis } from '@aws-sdk/client-kinesis';
import { NodeHttpHandler } from '@smithy/node-http-handler';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import kinesalite from 'kinesalite';
import * as millpond from 'millpond';
import { copy, restore } from 'millpond/admin';
import { kafkaStream } from 'millpond/kafka';
import { kinesisStream } from 'millpond/kinesis';
import { createService } from 'millpond/service';
import { openStore } from 'millpond/state';
import { ManualClock } from 'millpond/testing';
import { FAKE_ENV, startS3Fake } from '../support/s3-fake.mjs';
import { freeze, readTree, refuseIfFrozen, writeTree } from './frozen.mjs';
import { defineJob, FIRST_FILES, KEYS, LAST_FILES, post, START, startFeed, VALUES } from './job.mjs';

const NAMES = ['disk', 'level', 's3'];
for (const name of NAMES) refuseIfFrozen(name);

/** Sizes at which so small a store has snapshots in several parts, and commits with rows in objects of their own. */
const SMALL = { snapshotBytes: 1, inlineBytes: 400, partBytes: 1500, pieceBytes: 300 };
/** For what goes on beside the batches: fetches, snapshots and clean-up. */
const settle = () => sleep(1500);

const scratch = mkdtempSync(join(tmpdir(), 'millpond-freeze-'));
const s3 = await startS3Fake();
Object.assign(process.env, FAKE_ENV);
const brokers = process.env.KAFKA_BROKERS.split(',');
const kafka = new Kafka({ brokers, logLevel: logLevel.NOTHING });
const [admin, producer] = [kafka.admin(), kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner })];
await Promise.all([admin.connect(), producer.connect()]);

const kinesisServer = kinesalite({ createStreamMs: 0 });
await once(kinesisServer.listen(0, '127.0.0.1'), 'listening');
const kinesisOptions = {
  region: 'us-east-1',
  endpoint: `http://127.0.0.1:${kinesisServer.address().port}`,
  credentials: { accessKeyId: 'millpond', secretAccessKey: 'millpond-secret' },
};
const kinesis = new Kinesis({ ...kinesisOptions, requestHandler: new NodeHttpHandler() });
await kinesis.createStream({ StreamName: 'refunds', ShardCount: 1 });
await settle();
await kinesis.putRecord({ StreamName: 'refunds', PartitionKey: 'ann', Data: Buffer.from('4') });

/** Resolves to the store's files. */
async function writeStore(name) {
  const home = join(scratch, name);
  const folder = writeTree(join(scratch, `${name}-input`), FIRST_FILES);
  const topic = `orders-${name}`;
  await admin.createTopics({ topics: [{ topic, numPartitions: 2 }], waitForLeaders: false });
  await settle();
  const order = (partition, key, value) => producer.send({ topic, messages: [{ partition, key, value }] });
  const feed = await startFeed();
  const numbers = [1, 2, 3];
  let location = { disk: home, level: `${home}-original`, s3: s3.url('job') }[name];
  let duringOutput;

  const start = async (at, tuning) => {
    const clock = new ManualClock(START + at);
    const ssc = new millpond.StreamingContext({ batchInterval: 1000, clock, tuning }).checkpoint(location);
    const fromKafka = kafkaStream(ssc, { name: 'orders', brokers, topics: [topic], startingOffsets: 'earliest' });
    const stream = { ...kinesisOptions, name: 'refunds', stream: 'refunds', startingPosition: 'earliest' };
    const orders = [
      ['ordered', fromKafka.map(({ key, value }) => [key, Number(value)])],
      ['refunded', kinesisStream(ssc, stream).map(({ partitionKey, data }) => [partitionKey, Number(data)])],
    ];
    const show = (output) => output === 'things' && duringOutput?.();
    const things = defineJob(millpond, ssc, { folder, feed, numbers, orders, show });
    await ssc.start();
    await settle();
    const tick = () => settle().then(() => clock.advance(1000));
    return { things, tick, service: createService(ssc), stop: () => ssc.stop({ graceful: false }) };
  };

  for (const args of [
    [0, 'ann', '5'],
    [0, 'ann', '6'],
    [1, 'bob', '7'],
  ])
    await order(...args);
  let job = await start(0, SMALL);
  await post(job.service, 'first', ['a', 'short']);
  feed.send(1, 'long');
  await job.tick();
  await settle();
  await job.stop();

  const store = await openStore(location, { clock: new ManualClock(START + 1500), tuning: SMALL });
  for (const [rank, key] of KEYS.entries()) store.state('keys').set(key, rank);
  for (const [rank, value] of VALUES.entries()) store.state('values').set(rank, value);
  await store.commit({ positions: { orders: 42, cursor: { page: 7n } } });
  await store.createSavepoint('first');
  await store.close();
  // A copy is of generation 1.
  if (name === 'level') {
    await copy(location, `level://${home}`);
    location = `level://${home}`;
  }

  job = await start(2000, SMALL);
  await post(job.service, 'mistake', ['oops']);
  await job.tick();
  await settle();
  await job.stop();
  await restore(location, { savepoint: 'first', clock: new ManualClock(START + 3500), tuning: SMALL });

  job = await start(4000, SMALL);
  await settle();
  await job.stop();
  // No more snapshots from here on, so that each kind of record follows the last.
  const again = await openStore(location, { clock: new ManualClock(START + 4000) });
  await again.createSavepoint('spare');
  await again.deleteSavepoint('spare');
  await again.commit({ positions: { orders: 43 } });
  await again.close();
  job = await start(4000, { inlineBytes: 100, pieceBytes: 100 });
  await post(job.service, 'second', ['b', 'e']);
  await job.tick();

  writeTree(folder, LAST_FILES);
  numbers.push(4);
  await order(1, 'bob', '8');
  await post(job.service, 'third', ['d', 'f']);
  feed.send(2, 'f');
  let files;
  const capture = async (read) => {
    await job.things.storeAll(VALUES);
    await settle();
    files = await read();
  };
  // As a kill during a batch's outputs leaves it, as a kill between batches does, and after a stop.
  if (name === 's3') {
    duringOutput = () =>
      capture(() => new Map([...s3.objects].map(([key, bytes]) => [key.slice('job/'.length), bytes])));
    await job.tick();
  } else if (name === 'disk') await capture(() => readTree(home));
  else await capture(() => job.stop().then(() => readTree(home)));
  await job.stop();
  feed.close();
  assert.ok(files.size > 0);
  return files;
}

const written = await Promise.all(NAMES.map(writeStore));
for (const [rank, name] of NAMES.entries()) freeze(name, written[rank]);
rmSync(scratch, { recursive: true });
process.exit();
