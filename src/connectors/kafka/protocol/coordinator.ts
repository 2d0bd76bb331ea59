import type { Connection } from '@platformatic/kafka';
import { kafkaClient } from './client.js';
import type { Address, ClientOptions } from './connection.js';
import { isPassing, kafkaError } from './errors.js';
import { Links } from './links.js';

const KEY_TYPES = { group: 0, transaction: 1 };

export type Send<T> = (connection: Connection) => Promise<T>;

/** The broker that keeps one group or transactional id, on a connection of its own. Each request is tried once. */
export class Coordinator {
  readonly #options: ClientOptions;
  readonly #kind: keyof typeof KEY_TYPES;
  readonly #key: string;
  readonly #links: Links;
  #address: Address | undefined;

  constructor(options: ClientOptions, kind: keyof typeof KEY_TYPES, key: string) {
    this.#options = options;
    this.#kind = kind;
    this.#key = key;
    this.#links = new Links(options);
  }

  /** `doing` is as for `kafkaError`. An error code in the reply rejects. */
  async ask<T>(doing: string, send: Send<T>): Promise<T> {
    const address = this.#address ?? (await this.#find(doing));
    this.#address = address;
    try {
      return await this.#askAt(address, doing, send);
    } catch (error) {
      // It may have moved.
      if (isPassing(error)) this.#address = undefined;
      throw error;
    }
  }

  close(): void {
    this.#links.close();
  }

  async #find(doing: string): Promise<Address> {
    const { api } = kafkaClient().findCoordinatorV4;
    let failure: unknown;
    for (const address of this.#options.bootstrapBrokers) {
      try {
        const reply = await this.#askAt(address, doing, (to) => api.async(to, KEY_TYPES[this.#kind], [this.#key]));
        return reply.coordinators[0]!;
      } catch (error) {
        if (!isPassing(error)) throw error;
        failure ??= error;
      }
    }
    throw failure;
  }

  /** A refusal is routine here, so it does not cost the connection. */
  async #askAt<T>(address: Address, doing: string, send: Send<T>): Promise<T> {
    const { ResponseError } = kafkaClient();
    const reply = await this.#links.ask(address, doing, (to) =>
      send(to).catch((error) => (error instanceof ResponseError ? error : Promise.reject(error))),
    );
    if (reply instanceof ResponseError) throw kafkaError(this.#options, doing, reply);
    return reply;
  }
}

export interface GroupOffset {
  readonly topic: string;
  readonly partition: number;
  readonly offset: number;
  readonly metadata: string | null;
}

/** What a group has committed in these topics. It rejects, passingly, while a transaction may still change that. */
export async function groupOffsets(
  coordinator: Coordinator,
  groupId: string,
  topics: readonly { name: string; partitionIndexes: number[] }[],
): Promise<GroupOffset[]> {
  const { groups } = await coordinator.ask(`read the offsets of the group ${groupId}`, (to) =>
    kafkaClient().offsetFetchV8.api.async(to, [{ groupId, memberEpoch: -1, topics: [...topics] }], true),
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
