import { isPassing } from '../../remote/errors.js';
import type { Brokers } from './brokers.js';
import { kafkaClient } from './client.js';
import type { Address } from './client-options.js';
import type { Send } from './connections.js';
import { kafkaError, replyError } from './errors.js';
import { byTopic, type Position, type TopicPartition } from './partitions.js';

const KEY_TYPES = { group: 0, transaction: 1 };

/** The broker that keeps one group or transactional id, on a connection of its own. Each request is tried once. */
export class Coordinator {
  readonly #brokers: Brokers;
  readonly #kind: keyof typeof KEY_TYPES;
  readonly #key: string;
  #address: Address | undefined;

  constructor(brokers: Brokers, kind: keyof typeof KEY_TYPES, key: string) {
    this.#brokers = brokers.separately();
    this.#kind = kind;
    this.#key = key;
  }

  /** `doing` is as for `kafkaError`. An error code in the reply rejects. */
  async ask<T>(doing: string, send: Send<T>): Promise<T> {
    const { ResponseError } = kafkaClient();
    const address = this.#address ?? (await this.#find(doing));
    this.#address = address;
    try {
      // A refusal is routine here, so it does not cost the connection.
      const reply = await this.#brokers.ask(address, doing, (to) =>
        send(to).catch((error) => (error instanceof ResponseError ? error : Promise.reject(error))),
      );
      if (reply instanceof ResponseError) throw kafkaError(this.#brokers.options, doing, reply);
      return reply;
    } catch (error) {
      // It may have moved.
      if (isPassing(error)) this.#address = undefined;
      throw error;
    }
  }

  close(): void {
    this.#brokers.close();
  }

  async #find(doing: string): Promise<Address> {
    const { api } = kafkaClient().findCoordinatorV4;
    await this.#brokers.learnAddresses(doing);
    const reply = await this.#brokers.askAny(doing, (to) => api.async(to, KEY_TYPES[this.#kind], [this.#key]));
    const found = reply.coordinators[0]!;
    if (found.errorCode !== 0) throw replyError(this.#brokers.options, doing, found.errorCode);
    return found;
  }
}

export interface GroupOffset {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly metadata: string | null;
}

/** What a group has committed in these partitions. It rejects, passingly, while a transaction may still change that. */
export async function groupOffsets(
  coordinator: Coordinator,
  groupId: string,
  wanted: readonly TopicPartition[],
): Promise<GroupOffset[]> {
  const topics = byTopic(wanted).map(([name, own]) => ({
    name,
    partitionIndexes: own.map(({ partition }) => partition),
  }));
  const { groups } = await coordinator.ask(`read the offsets of the group ${groupId}`, (to) =>
    kafkaClient().offsetFetchV8.api.async(to, [{ groupId, memberEpoch: -1, topics }], true),
  );
  return groups[0]!.topics.flatMap(({ name: topic, partitions }) =>
    partitions
      .filter(({ committedOffset }) => committedOffset >= 0n)
      .map(({ partitionIndex: partition, committedOffset, metadata }) => ({
        topic,
        partition,
        offset: Number(committedOffset),
        metadata: metadata ?? null,
      })),
  );
}

/** From outside the group, which is the default, Kafka allows it only while there is no member. */
export async function commitOffsets(
  coordinator: Coordinator,
  groupId: string,
  positions: readonly Position[],
  { generation, memberId } = { generation: -1, memberId: '' },
): Promise<void> {
  const topics = byTopic(positions).map(([name, own]) => ({
    name,
    partitions: own.map(({ partition, offset, metadata = null }) => ({
      partitionIndex: partition,
      committedOffset: BigInt(offset),
      committedLeaderEpoch: -1,
      committedMetadata: metadata,
    })),
  }));
  await coordinator.ask(`commit offsets to the group ${groupId}`, (to) =>
    kafkaClient().offsetCommitV8.api.async(to, groupId, generation, memberId, null, topics),
  );
}
