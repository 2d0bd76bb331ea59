// For tests against the broker of `scripts/services start kafka`. They set it up with clients that Millpond does not use.
import { execFile } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { Kafka, logLevel, Partitioners } from 'kafkajs';
import { onTestFinished } from 'vitest';
import { until } from './jobs.js';

export function testBrokers() {
  if (!process.env.KAFKA_BROKERS) throw new Error('KAFKA_BROKERS is not set. Run `scripts/services start kafka`.');
  return process.env.KAFKA_BROKERS.split(',');
}

export const newName = (prefix = 'test') => `${prefix}-${randomUUID().slice(0, 13)}`;

/** kafkajs's admin and producers, which are disconnected when the test ends. `security` is its `ssl` and `sasl`. */
export async function useKafka(brokers = testBrokers(), security = {}) {
  const retry = { initialRetryTime: 30, maxRetryTime: 1000, retries: 30 };
  const client = new Kafka({ brokers, logLevel: logLevel.NOTHING, retry, connectionTimeout: 10_000, ...security });
  const connect = async (part) => {
    onTestFinished(() => part.disconnect());
    await part.connect();
    return part;
  };
  const newProducer = (options) =>
    connect(
      client.producer({
        allowAutoTopicCreation: false,
        createPartitioner: Partitioners.DefaultPartitioner,
        ...options,
      }),
    );
  const admin = await connect(client.admin());
  const producer = await newProducer({});
  /** Until every partition's leader answers. */
  const ready = (topic, partitions) =>
    until(
      async () => (await admin.fetchTopicOffsets(topic).catch(() => [])).length === partitions,
      `the topic ${topic}`,
    );

  return {
    brokers,
    client,
    admin,
    newProducer,
    ready,
    /** Resolves to its name. `config` is as in { 'cleanup.policy': 'compact' }. */
    async createTopic({ topic = newName(), partitions = 1, replicas = 1, config = {} } = {}) {
      const configEntries = Object.entries(config).map(([name, value]) => ({ name, value: String(value) }));
      const topics = [{ topic, numPartitions: partitions, replicationFactor: replicas, configEntries }];
      await until(() => admin.createTopics({ topics, waitForLeaders: false }), `the name ${topic}`);
      await ready(topic, partitions);
      return topic;
    },
    /** A string is a value for partition 0. The rest are kafkajs's messages. */
    send: (topic, messages) => producer.send({ topic, messages: messages.map(asMessage) }),
    /** Whether every replica of every partition has caught up. */
    async isInSync() {
      const { topics } = await admin.fetchTopicMetadata();
      return topics
        .flatMap(({ partitions }) => partitions)
        .every(({ isr, replicas }) => isr.length === replicas.length);
    },
    /** By partition. */
    async groupOffsets(groupId, topic) {
      const [{ partitions }] = await admin.fetchOffsets({ groupId, topics: [topic] });
      return Object.fromEntries(partitions.map(({ partition, offset }) => [partition, Number(offset)]));
    },
  };
}

export const asMessage = (message) => (typeof message === 'string' ? { value: message, partition: 0 } : message);

/** Runs librdkafka's command, and resolves to what it prints. */
export function kcat(args, input = '', brokers = testBrokers()) {
  return new Promise((resolve, reject) => {
    const child = execFile('kcat', ['-b', brokers.join(','), ...args], { maxBuffer: 2 ** 28 }, (error, stdout) =>
      error ? reject(error) : resolve(stdout),
    );
    child.stdin.on('error', () => {}).end(input);
  });
}

/** What a `read_committed` consumer sees of a topic, as kcat's `{ partition, offset, key, payload, headers }`. */
export async function readCommitted(topic, brokers = testBrokers(), more = []) {
  const settings = ['-X', 'isolation.level=read_committed', '-X', 'fetch.wait.max.ms=20', ...more];
  const lines = await kcat(['-C', '-t', topic, '-e', '-q', '-J', ...settings], '', brokers);
  return lines
    .split('\n')
    .filter(Boolean)
    .map((line) => JSON.parse(line));
}
