import type { Connection } from '@platformatic/kafka';
import { MIB } from '../../../base/limits.js';
import { MillpondError } from '../../../errors.js';
import { type Committed, committedBatches } from './batches.js';
import { kafkaClient } from './client.js';
import type { Address, ClientOptions } from './connection.js';
import { clusterText, isPassing, missingTopic, replyError } from './errors.js';
import { type FetchTopic, READ_COMMITTED, sendFetch } from './fetch.js';
import { Links } from './links.js';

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

export interface TopicPartition {
  readonly topic: string;
  readonly partition: number;
}

export type Position = TopicPartition & { readonly offset: number; readonly metadata?: string | null };

export interface Topic {
  /** A topic that is deleted and made again has another. */
  readonly id: string;
  readonly partitions: readonly number[];
}

export interface FetchRequest extends TopicPartition {
  readonly topicId: string;
  readonly offset: number;
  /** A batch that is larger comes only to the first partition of its broker that has any. */
  readonly bytesMax: number;
}

/** One partition's or topic's failure leaves the others' results good. */
export type Outcome<T> = T | MillpondError;

/** Spelt out, since the shipped types must check without the client's. */
interface CommitTopic {
  name: string;
  partitions: {
    partitionIndex: number;
    committedOffset: bigint;
    committedLeaderEpoch: number;
    committedMetadata: string | null;
  }[];
}

interface Leader {
  readonly address: Address;
  readonly epoch: number;
}

export const keyOf = ({ topic, partition }: TopicPartition): string => `${topic}/${partition}`;
export const partitionText = ({ topic, partition }: TopicPartition): string => `${topic} partition ${partition}`;

/**
 * The requests that reading takes. Each is tried once. After an error that `isPassing`, call `describe` again, which
 * finds the leaders, and repeat it. Offsets are numbers, which are exact up to 2^53.
 */
export class Cluster {
  readonly options: ClientOptions;
  readonly #links: Links;
  readonly #leaders = new Map<string, Leader>();
  #brokers: readonly Address[] = [];
  #lastAnswered: Address | undefined;

  constructor(options: ClientOptions) {
    this.options = options;
    this.#links = new Links(options);
  }

  /** Rejects if no broker answers. It never creates a topic. */
  async describe(names: readonly string[]): Promise<Map<string, Outcome<Topic>>> {
    const doing = `describe ${names.join(', ')}`;
    const reply = await this.#askAny(doing, (to) => kafkaClient().metadataV12.api.async(to, [...names], false, false));
    const brokers = new Map(reply.brokers.map(({ nodeId, host, port }) => [nodeId, { host, port }]));
    this.#brokers = [...brokers.values()];
    const describeOne = (topic: string): Outcome<Topic> => {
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
    return new Map(names.map((topic) => [topic, describeOne(topic)]));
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
      const byKey = new Map(
        reply.topics.flatMap(({ name: topic, partitions }) =>
          partitions.map((one) => [keyOf({ topic, partition: one.partitionIndex }), one] as const),
        ),
      );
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

  /** Sets a group's offsets from outside, which Kafka allows only while the group has no member. */
  async setGroupOffsets(groupId: string, offsets: readonly Position[]): Promise<void> {
    const { findCoordinatorV4, offsetCommitV8 } = kafkaClient();
    const doing = `commit offsets to the group ${groupId}`;
    const { coordinators } = await this.#askAny(doing, (to) => findCoordinatorV4.api.async(to, 0, [groupId]));
    const coordinator = coordinators[0]!;
    if (coordinator.errorCode !== 0) throw replyError(this.options, doing, coordinator.errorCode);
    const topics = offsetsToCommit(offsets);
    const reply = await this.#links.ask(coordinator, doing, (to) =>
      replyOf(offsetCommitV8.api.async(to, groupId, -1, '', null, topics)),
    );
    const refused = reply.topics.flatMap(({ partitions }) => partitions).find(({ errorCode }) => errorCode !== 0);
    if (refused) throw replyError(this.options, doing, refused.errorCode);
  }

  /** Leaves a topic that exists as it is. It gets three replicas, or one for each broker that `describe` found. */
  async createTopic(name: string, partitions: number, settings: Readonly<Record<string, string>>): Promise<void> {
    const doing = `create the topic ${name}`;
    const configs = Object.entries(settings).map(([setting, value]) => ({ name: setting, value }));
    const replicationFactor = Math.min(REPLICAS, this.#brokers.length);
    const topic = { name, numPartitions: partitions, replicationFactor, assignments: [], configs };
    const { topics } = await this.#askAny(doing, (to) =>
      kafkaClient().createTopicsV7.api.async(to, [topic], ADMIN_MS_MAX, false),
    );
    if (![0, TOPIC_EXISTS].includes(topics[0]!.errorCode)) throw replyError(this.options, doing, topics[0]!.errorCode);
  }

  /** Those that can be deleted. */
  async deleteTopics(names: readonly string[]): Promise<void> {
    const topics = names.map((name) => ({ name }));
    await this.#askAny('delete topics', (to) => kafkaClient().deleteTopicsV6.api.async(to, topics, ADMIN_MS_MAX));
  }

  /** Deletes the records before each position. */
  trim(positions: readonly Position[]): Promise<Outcome<true>[]> {
    return this.#askLeaders(positions, 'delete records of', async (connection, own) => {
      const topics = byTopic(own).map(([name, ofTopic]) => ({
        name,
        partitions: ofTopic.map(({ partition, offset }) => ({ partitionIndex: partition, offset: BigInt(offset) })),
      }));
      const reply = await replyOf(kafkaClient().deleteRecordsV2.api.async(connection, topics, ADMIN_MS_MAX));
      return (request) => {
        const { partitions = [] } = reply.topics.find(({ name }) => name === request.topic) ?? {};
        const code =
          partitions.find(({ partitionIndex }) => partitionIndex === request.partition)?.errorCode ?? NO_LEADER;
        return code === 0 || replyError(this.options, `delete records of ${partitionText(request)}`, code);
      };
    });
  }

  close(): void {
    this.#links.close();
  }

  async #askAny<T>(doing: string, send: (connection: Connection) => Promise<T>): Promise<T> {
    const known = [this.#lastAnswered ?? [], this.options.bootstrapBrokers, this.#brokers].flat();
    let failure: unknown;
    for (const address of new Map(known.map((one) => [`${one.host}:${one.port}`, one])).values()) {
      try {
        const reply = await this.#links.ask(address, doing, (connection) => replyOf(send(connection)));
        this.#lastAnswered = address;
        return reply;
      } catch (error) {
        if (!isPassing(error)) throw error;
        failure ??= error;
      }
    }
    throw failure;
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
    const asking = grouped(led, ({ address }) => `${address.host}:${address.port}`).map(async ([, own]) => {
      const doing = `${verb} ${partitionText(own[0]!)}`;
      const outcomeOf = await this.#links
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
      `${clusterText(this.options)} has no leader for ${partitionText(partition)}. If this lasts, start the brokers that hold it.`,
    );
  }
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

/** As an OffsetCommit request lists them. */
export function offsetsToCommit(positions: readonly Position[]): CommitTopic[] {
  return byTopic(positions).map(([name, own]) => ({
    name,
    partitions: own.map(({ partition, offset, metadata = null }) => ({
      partitionIndex: partition,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: -1,
      committedMetadata: metadata,
    })),
  }));
}

export function byTopic<P extends TopicPartition>(partitions: readonly P[]): [string, P[]][] {
  return grouped(partitions, ({ topic }) => topic);
}

function grouped<T>(items: readonly T[], keyOfItem: (item: T) => string): [string, T[]][] {
  const groups = new Map<string, T[]>();
  for (const item of items) {
    const key = keyOfItem(item);
    if (!groups.get(key)?.push(item)) groups.set(key, [item]);
  }
  return [...groups];
}
