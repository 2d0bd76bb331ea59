import type { Connection } from '@platformatic/kafka';
import { MIB } from '../../../base/limits.js';
import { MillpondError } from '../../../errors.js';
import { isPassing } from '../../remote/errors.js';
import { type Committed, committedBatches } from './batches.js';
import { kafkaClient } from './client.js';
import { type Address, addressText, type ClientOptions } from './client-options.js';
import { Connections, type Send } from './connections.js';
import { brokersText, missingTopic, replyError } from './errors.js';
import { type FetchTopic, READ_COMMITTED, sendFetch } from './fetch.js';
import {
  byTopic,
  grouped,
  keyOf,
  type Outcome,
  orThrow,
  type Position,
  partitionText,
  type Topic,
  type TopicPartition,
} from './partitions.js';

/** A start that finds no broker, or no topic, is more likely misspelt than unlucky. */
export const FIRST_CONTACT_MS = 3000;
const UNKNOWN_TOPIC = 3;
export const NO_LEADER = 5;
const TOPIC_EXISTS = 36;
const REPLICAS = 3;
const ADMIN_MS_MAX = 10_000;
const REPLY_BYTES_MAX = 32 * MIB;
const EDGES = {
  start: { timestamp: -2n, isolation: READ_COMMITTED },
  /** Where the first open transaction begins, if there is one. */
  'committed end': { timestamp: -1n, isolation: READ_COMMITTED },
  end: { timestamp: -1n, isolation: 0 },
};

export interface FetchRequest extends TopicPartition {
  readonly topicId: string;
  readonly offset: number;
  /** A batch that is larger comes only to the first partition of its broker that has any. */
  readonly bytesMax: number;
}

/** Its offset is that of its first record. */
export interface OpenTransaction extends Position {
  readonly producerId: bigint;
  readonly producerEpoch: number;
}

interface Leader {
  readonly address: Address;
  readonly epoch: number;
}

/**
 * Kafka's brokers. Each request is tried once. After an error that `isPassing`, call `describe` again, which
 * finds the leaders, and repeat it. Offsets are numbers, which are exact up to 2^53.
 */
export class Brokers {
  readonly options: ClientOptions;
  readonly #connections: Connections;
  readonly #leaders = new Map<string, Leader>();
  #known: { described: readonly Address[]; lastAnswered?: Address } = { described: [] };

  constructor(options: ClientOptions) {
    this.options = options;
    this.#connections = new Connections(options);
  }

  /** The same brokers on other connections, since a request waits behind all that were sent before it. Close it too. */
  separately(): Brokers {
    const other = new Brokers(this.options);
    other.#known = this.#known;
    return other;
  }

  /** Rejects if no broker answers. It never creates a topic. */
  async describe(names: readonly string[]): Promise<Map<string, Outcome<Topic>>> {
    const reply = await this.#metadata(names, `describe ${names.join(', ')}`);
    const brokers = new Map(reply.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    const outcomeOf = (topic: string): Outcome<Topic> => {
      const found = reply.topics.find(({ name }) => name === topic);
      if (!found || found.errorCode === UNKNOWN_TOPIC) return missingTopic(this.options, topic);
      if (found.errorCode !== 0) return replyError(this.options, `describe ${topic}`, found.errorCode);
      for (const { partitionIndex: partition, leaderId, leaderEpoch: epoch } of found.partitions) {
        const address = brokers.get(leaderId);
        if (address) this.#leaders.set(keyOf({ topic, partition }), { address, epoch });
        else this.#leaders.delete(keyOf({ topic, partition }));
      }
      const partitions = found.partitions.map(({ partitionIndex }) => partitionIndex).sort((a, b) => a - b);
      return { id: found.topicId, partitions };
    };
    return new Map(names.map((topic) => [topic, outcomeOf(topic)]));
  }

  /** As `describe`, but it rejects if the topic cannot be had. */
  async describeOne(name: string): Promise<Topic> {
    return orThrow((await this.describe([name])).get(name)!);
  }

  /** In the order of `partitions`. */
  offsets(partitions: readonly TopicPartition[], edge: keyof typeof EDGES): Promise<Outcome<number>[]> {
    const { timestamp, isolation } = EDGES[edge];
    return this.#askLeaders(partitions, 'list the offsets of', async (connection, own) => {
      const topics = byTopic(own).map(([name, ofTopic]) => ({
        name,
        partitions: ofTopic.map(({ partition, epoch }) => ({
          partitionIndex: partition,
          currentLeaderEpoch: epoch,
          timestamp,
        })),
      }));
      const { api } = kafkaClient().listOffsetsV7;
      const reply = await replyOf(api.async(connection, -1, isolation, topics));
      const byKey = partitionsByKey(reply.topics);
      return (request) => {
        const found = byKey.get(keyOf(request));
        if (found?.errorCode === 0 && found.offset >= 0n) return Number(found.offset);
        return replyError(this.options, `list the offsets of ${partitionText(request)}`, found?.errorCode || NO_LEADER);
      };
    });
  }

  /** Committed records only, in the order of `requests`. A broker that has none waits up to `waitMs` for some. */
  fetch(requests: readonly FetchRequest[], waitMs: number): Promise<Outcome<Committed>[]> {
    return this.#askLeaders(requests, 'read', async (connection, own) => {
      const topics: FetchTopic[] = grouped(own, ({ topicId }) => topicId).map(([topicId, ofTopic]) => ({
        topicId,
        partitions: ofTopic.map(({ partition, epoch, offset, bytesMax }) => ({
          partition,
          currentLeaderEpoch: epoch,
          fetchOffset: BigInt(offset),
          partitionMaxBytes: Math.min(REPLY_BYTES_MAX, Math.ceil(bytesMax)),
        })),
      }));
      const reply = await sendFetch(connection, topics, waitMs, REPLY_BYTES_MAX);
      const byKey = new Map(reply.partitions.map((one) => [`${one.topicId}/${one.partition}`, one]));
      return (request) => {
        const where = partitionText(request);
        const found = byKey.get(`${request.topicId}/${request.partition}`);
        const errorCode = reply.errorCode || found?.errorCode;
        if (errorCode) return replyError(this.options, `read ${where}`, errorCode);
        // A broker that enforces a quota leaves partitions out.
        if (!found) return { batches: [], until: request.offset };
        return committedBatches(where, request.offset, found.records, found.aborted);
      };
    });
  }

  /** The transactions that are open in each of `partitions`, in their order. */
  openTransactions(partitions: readonly TopicPartition[]): Promise<Outcome<OpenTransaction[]>[]> {
    return this.#askLeaders(partitions, 'describe the producers of', async (connection, own) => {
      const topics = byTopic(own).map(([name, ofTopic]) => ({
        name,
        partitionIndexes: ofTopic.map(({ partition }) => partition),
      }));
      const reply = await replyOf(kafkaClient().describeProducersV0.api.async(connection, topics));
      const byKey = partitionsByKey(reply.topics);
      return ({ topic, partition }) => {
        const found = byKey.get(keyOf({ topic, partition }));
        if (found?.errorCode !== 0) {
          const doing = `describe the producers of ${partitionText({ topic, partition })}`;
          return replyError(this.options, doing, found?.errorCode ?? NO_LEADER);
        }
        return found.activeProducers
          .filter(({ currentTxnStartOffset }) => currentTxnStartOffset >= 0n)
          .map(({ producerId, producerEpoch, currentTxnStartOffset }) => {
            return { topic, partition, offset: Number(currentTxnStartOffset), producerId, producerEpoch };
          });
      };
    });
  }

  /** Leaves a topic that exists as it is. It gets three replicas, or one for each broker that `describe` found. */
  async createTopic(name: string, partitions: number, settings: Readonly<Record<string, string>>): Promise<void> {
    const doing = `create the topic ${name}`;
    const configs = Object.entries(settings).map(([setting, value]) => ({ name: setting, value }));
    const replicationFactor = Math.min(REPLICAS, this.#known.described.length);
    const topic = { name, numPartitions: partitions, replicationFactor, assignments: [], configs };
    const { topics } = await this.askAny(doing, (to) =>
      kafkaClient().createTopicsV7.api.async(to, [topic], ADMIN_MS_MAX, false),
    );
    if (![0, TOPIC_EXISTS].includes(topics[0]!.errorCode)) throw replyError(this.options, doing, topics[0]!.errorCode);
  }

  /** Those that can be deleted. */
  async deleteTopics(names: readonly string[]): Promise<void> {
    const topics = names.map((name) => ({ name }));
    await this.askAny('delete topics', (to) => kafkaClient().deleteTopicsV6.api.async(to, topics, ADMIN_MS_MAX));
  }

  /** Deletes the records before each position. */
  trim(positions: readonly Position[]): Promise<Outcome<true>[]> {
    return this.#askLeaders(positions, 'delete records of', async (connection, own) => {
      const topics = byTopic(own).map(([name, ofTopic]) => ({
        name,
        partitions: ofTopic.map(({ partition, offset }) => ({ partitionIndex: partition, offset: BigInt(offset) })),
      }));
      const reply = await replyOf(kafkaClient().deleteRecordsV2.api.async(connection, topics, ADMIN_MS_MAX));
      const byKey = partitionsByKey(reply.topics);
      return (request) => {
        const code = byKey.get(keyOf(request))?.errorCode ?? NO_LEADER;
        return code === 0 || replyError(this.options, `delete records of ${partitionText(request)}`, code);
      };
    });
  }

  /** As of the last `describe`. */
  leaderOf(partition: TopicPartition): Address | undefined {
    return this.#leaders.get(keyOf(partition))?.address;
  }

  /** Resolves to the reply, also to one with an error code. `doing` is as for `kafkaError`. */
  ask<T>(address: Address, doing: string, send: Send<T>): Promise<T> {
    return this.#connections.ask(address, doing, (connection) => replyOf(send(connection)));
  }

  /** Learns the other brokers' addresses, so that the listed ones may go down later. */
  async learnAddresses(doing: string): Promise<void> {
    if (this.#known.described.length === 0) await this.#metadata([], doing);
  }

  /** As `ask`, of the first broker that answers. */
  async askAny<T>(doing: string, send: Send<T>): Promise<T> {
    const { lastAnswered = [], described } = this.#known;
    const addresses = [lastAnswered, this.options.bootstrapBrokers, described].flat();
    let failure: unknown;
    for (const address of new Map(addresses.map((one) => [addressText(one), one])).values()) {
      try {
        const reply = await this.ask(address, doing, send);
        this.#known.lastAnswered = address;
        return reply;
      } catch (error) {
        if (!isPassing(error)) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  close(): void {
    this.#connections.close();
  }

  async #metadata(names: readonly string[], doing: string) {
    const reply = await this.askAny(doing, (to) => kafkaClient().metadataV12.api.async(to, [...names], false, false));
    this.#known.described = reply.brokers.map(({ host, port }) => ({ host, port }));
    return reply;
  }

  /** One request to each leader, all at once. `ask` resolves to what finds a partition's outcome in the reply. */
  async #askLeaders<P extends TopicPartition, T>(
    partitions: readonly P[],
    verb: string,
    ask: (connection: Connection, own: (P & Leader)[]) => Promise<(partition: P) => Outcome<T>>,
  ): Promise<Outcome<T>[]> {
    const led = partitions.flatMap((one) => {
      const leader = this.#leaders.get(keyOf(one));
      return leader ? [{ ...one, ...leader }] : [];
    });
    const outcomes = new Map<string, Outcome<T>>();
    const asking = grouped(led, ({ address }) => addressText(address)).map(async ([, own]) => {
      const doing = `${verb} ${partitionText(own[0]!)}`;
      const outcomeOf = await this.#connections
        .ask(own[0]!.address, doing, (connection) => ask(connection, own))
        .catch((error: MillpondError) => () => error);
      for (const one of own) outcomes.set(keyOf(one), outcomeOf(one));
    });
    await Promise.all(asking);
    return partitions.map((one) => outcomes.get(keyOf(one)) ?? this.#leaderless(one));
  }

  #leaderless(partition: TopicPartition): MillpondError {
    return new MillpondError(
      'UNAVAILABLE',
      `${brokersText(this.options)} has no leader for ${partitionText(partition)}. If this lasts, start the brokers that hold it.`,
    );
  }
}

/** A reply's partitions, by `keyOf`. */
function partitionsByKey<P extends { partitionIndex: number }>(
  topics: readonly { name: string; partitions: P[] }[],
): Map<string, P> {
  return new Map(
    topics.flatMap(({ name: topic, partitions }) =>
      partitions.map((one) => [keyOf({ topic, partition: one.partitionIndex }), one] as const),
    ),
  );
}

/** The client throws a reply that has an error code for any partition. */
async function replyOf<T>(asking: Promise<T>): Promise<T> {
  try {
    return await asking;
  } catch (error) {
    if (error instanceof kafkaClient().ResponseError) return error.response as T;
    throw error;
  }
}
