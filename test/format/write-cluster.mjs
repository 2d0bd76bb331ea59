// How the store cluster came about. It refuses to run while that exists. It needs a build, and a broker from
// `scripts/services start kafka`.
import assert from 'node:assert/strict';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { StreamingContext } from 'millpond';
import { createSavepoint } from 'millpond/admin';
import { ClusterMember } from 'millpond/cluster';
import { FAKE_ENV, startS3Fake } from '../support/s3-fake.mjs';
import { clusterJob, TOPIC } from './cluster-job.mjs';
import { freeze, refuseIfFrozen } from './frozen.mjs';

refuseIfFrozen('cluster');
const s3 = await startS3Fake();
Object.assign(process.env, FAKE_ENV);
const location = s3.url('job');
const brokers = process.env.KAFKA_BROKERS.split(',');
const kafka = new Kafka({ brokers, logLevel: logLevel.NOTHING });
const [admin, producer] = [kafka.admin(), kafka.producer({ createPartitioner: Partitioners.DefaultPartitioner })];
await Promise.all([admin.connect(), producer.connect()]);
await admin.createTopics({ topics: [{ topic: TOPIC, numPartitions: 2 }], waitForLeaders: false });
await new Promise((resolve) => setTimeout(resolve, 2000));

const send = (partition, words) =>
  producer.send({ topic: TOPIC, messages: words.split(' ').map((value) => ({ partition, value })) });
const runOnce = (job) => Promise.all([job.awaitTermination(), job.start({ once: true })]);
const quiet = clusterJob(brokers, () => {});

await send(0, 'ant bee ant');
await runOnce(await StreamingContext.getOrCreate(location, quiet));
await Promise.all([send(0, 'asp cat'), send(1, 'bee dog')]);
await runOnce(new ClusterMember(location, quiet, { tasks: 2 }));
await createSavepoint(location, 'drained');

// The member is stopped when the input tasks have sent these, so their parcels are underway.
await Promise.all([send(0, 'ant eel'), send(1, 'cat')]);
const member = new ClusterMember(location, quiet);
let inputs = 0;
member.on('taskStopped', () => ++inputs === 2 && member.stop());
await runOnce(member);
assert.equal(inputs, 2);

freeze('cluster', new Map([...s3.objects].map(([name, bytes]) => [name.slice('job/'.length), bytes])));
await admin.deleteTopics({ topics: [TOPIC] });
await Promise.all([admin.disconnect(), producer.disconnect(), s3.close()]);
