// It kills brokers of the cluster that scripts/check-kafka-cluster starts, so it runs alone.
import { readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, onTestFinished, test, vi } from 'vitest';
import { KafkaReceiver, saveToKafka } from '../../src/connectors/kafka/index.js';
import { kafkaClient } from '../../src/connectors/kafka/protocol/client.js';
import { StreamingContext } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { isAlive } from '../support/cluster-sums.js';
import { newLocation, startJob } from '../support/jobs.js';
import { newName, readCommitted, useKafka } from '../support/kafka.js';
import { services } from '../support/kafka-sums.js';
import { recordingLogger } from '../support/stores.js';

const dir = process.env.KAFKA_CLUSTER_DIR;
if (!dir) throw new Error('KAFKA_CLUSTER_DIR is not set. Run scripts/check-kafka-cluster.');
const read = (name) => readFileSync(join(dir, name), 'utf8');
const plain = [1, 2, 3].map((node) => `localhost:${read(`${node}/INNER_PORT`).trim()}`);
const PATIENT = { timeout: 120_000, interval: 200 };

test('while each broker is killed in turn, nothing received is lost and each batch is saved once', async () => {
  const tls = { ca: read('ca.pem') };
  const sasl = { mechanism: 'SCRAM-SHA-512', username: 'millpond', password: 'test-password' };
  // The others are learnt from the first.
  const secure = { brokers: process.env.KAFKA_CLUSTER_SASL.split(',').slice(0, 1), tls, sasl };
  const kafka = await useKafka(plain);
  const [input, output] = await Promise.all([1, 2].map(() => kafka.createTopic({ partitions: 3, replicas: 3 })));

  const logger = recordingLogger();
  const ssc = new StreamingContext({ batchInterval: 50, logger }).checkpoint(tempDir());
  onTestFinished(() => ssc.stop({ graceful: false }));
  const receiver = new KafkaReceiver({ ...secure, topics: [input], groupId: newName(), startingOffsets: 'earliest' });
  const pairs = ssc.receiverStream(receiver).map(({ value }) => [value, value]);
  saveToKafka(pairs, { ...secure, topic: output, transactionalId: newName(), giveUpAfter: 120_000 });
  const saved = [];
  pairs.foreachRDD((rdd) => rdd.foreach(([value]) => saved.push(value)));
  await ssc.start();

  let isSending = true;
  const sending = (async () => {
    for (let next = 0; isSending; await setTimeout(20)) {
      const messages = [0, 1, 2].map((partition) => ({ partition, value: String(next++) }));
      await kafka.send(input, messages).catch(() => {});
    }
  })();
  const goesOn = (count = saved.length) =>
    Promise.race([
      expect.poll(() => new Set(saved).size, PATIENT).toBeGreaterThan(count + 100),
      ssc.awaitTermination(),
    ]);
  await goesOn();
  for (const node of [1, 2, 3]) {
    process.kill(Number(read(`${node}/pid`)), 'SIGKILL');
    await goesOn();
    await services('start', 'kafka-cluster', dirname(dir));
    await expect.poll(kafka.isInSync, PATIENT).toBe(true);
  }
  isSending = false;
  await sending;
  // What the topic holds, since a send in the midst of a kill may have arrived in part.
  const sent = (await readCommitted(input, plain)).map(({ payload }) => payload);
  await expect.poll(() => sent.every(Set.prototype.has, new Set(saved)), PATIENT).toBe(true);
  await ssc.stop();
  const seen = async () => (await readCommitted(output, plain)).map(({ payload }) => payload).sort();
  await expect.poll(seen, { timeout: 30_000 }).toEqual(saved.sort());
  expect(logger.lines).toContainEqual(expect.stringContaining('The output saveToKafka-1 tries again'));
}, 600_000);

// With KAFKA_VERSION=4.4.0 it fails, by a fault of that broker: see docs/kafka-output.md.
test('a batch is saved once when a partition loses its only replica inside the transaction', async () => {
  const kafka = await useKafka(plain);
  const topic = await kafka.createTopic({ partitions: 3, config: { 'min.insync.replicas': 1 } });
  const values = Array.from({ length: 30 }, (_, rank) => `${rank + 10}`);
  const job = await startJob(newLocation(), (ssc) => {
    const pairs = ssc.queueStream([values.map((value) => [value, value])]);
    saveToKafka(pairs, { brokers: plain, topic, transactionalId: newName(), giveUpAfter: 240_000 });
  });
  const [{ partitions }] = (await kafka.admin.fetchTopicMetadata({ topics: [topic] })).topics;
  const commit = vi.spyOn(kafkaClient().endTxnV3.api, 'async').mockImplementationOnce(async () => {
    const pid = Number(read(`${partitions[0].leader}/pid`));
    process.kill(pid, 'SIGTERM');
    await expect.poll(() => isAlive(pid), PATIENT).toBe(false);
    throw new (kafkaClient().NetworkError)('Connection closed');
  });
  onTestFinished(() => commit.mockRestore());
  const batch = job.tick();
  // The new epoch has asked for the abort. A sound broker cannot finish that, and a faulty one lets the job try to write.
  await expect.poll(() => job.logs.join(), PATIENT).toMatch(/CONCURRENT_TRANSACTIONS|LEADER_NOT_AVAILABLE/);
  await services('start', 'kafka-cluster', dirname(dir));
  await batch;
  await expect.poll(kafka.isInSync, PATIENT).toBe(true);
  const seen = (await readCommitted(topic, plain)).map(({ payload }) => payload);
  expect([seen.sort(), job.logs.filter((line) => line.includes('KAFKA-20734'))]).toEqual([values, []]);
}, 600_000);
