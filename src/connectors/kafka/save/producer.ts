import { type Backoff, backoffMs } from '../../../base/backoff.js';
import { sleep, systemClock } from '../../../base/clock.js';
import { KIB } from '../../../base/limits.js';
import type { Brokers } from '../protocol/brokers.js';
import { kafkaClient } from '../protocol/client.js';
import type { ClientOptions } from '../protocol/client-options.js';
import type { Send } from '../protocol/connections.js';
import { Coordinator, groupOffsets } from '../protocol/coordinator.js';
import { kafkaCodes } from '../protocol/errors.js';
import type { Position } from '../protocol/partitions.js';
import { bytesOf, type Outgoing, type ProducerId, Sender } from '../protocol/sender.js';
import { partitionOf } from './partitioner.js';

/** Half of what a topic takes at once by default. */
const REQUEST_BYTES = 512 * KIB;
const RECORD_OVERHEAD_BYTES = 16;
/** The transaction before is still being closed, which takes a few milliseconds. */
const BUSY: Backoff = { firstMs: 2, maxMs: 200 };
const BUSY_TRIES_MAX = 30;
const NOT_A_MEMBER = [-1, '', null] as const;

export interface ProducerSettings {
  readonly client: ClientOptions;
  readonly topic: string;
  readonly transactionalId: string;
  readonly transactionTimeout: number;
}

/** Which batch a transaction held. */
export interface Mark {
  readonly storeId: string;
  readonly time: number;
}

/** The group whose offset for the topic's first partition is the last transaction's mark. */
export const markGroupOf = (transactionalId: string): string => `millpond-${transactionalId}`;

/**
 * One epoch of a transactional id. After any rejection it is only aborted and closed: a request that may yet land is
 * never repeated or followed, so it cannot end up in a later transaction.
 * Not the client's `Producer`, which cannot put a mark in a transaction, and retries by a policy of its own.
 */
export class Producer {
  readonly #settings: ProducerSettings;
  readonly #groupId: string;
  readonly #transactions: Coordinator;
  readonly #group: Coordinator;
  readonly #sender: Sender;
  #id!: ProducerId;
  /** Those in the open transaction. */
  readonly #partitions = new Set<number>();
  #requests = 0;

  constructor(brokers: Brokers, settings: ProducerSettings) {
    const { topic, transactionalId } = settings;
    this.#settings = settings;
    this.#groupId = markGroupOf(transactionalId);
    this.#transactions = new Coordinator(brokers, 'transaction', transactionalId);
    this.#group = new Coordinator(brokers, 'group', this.#groupId);
    this.#sender = new Sender(brokers, topic);
  }

  /** Fences every earlier epoch and settles its transaction, so that the mark which this gives is final. */
  async begin(): Promise<Mark | undefined> {
    const { topic, transactionalId, transactionTimeout } = this.#settings;
    // With any id but -1 it is the newcomer that Kafka fences.
    const { producerId, producerEpoch } = await this.#ask('begin', (to) =>
      kafkaClient().initProducerIdV4.api.async(to, transactionalId, transactionTimeout, -1n, -1),
    );
    this.#id = { transactionalId, producerId, producerEpoch };
    const [stored] = await groupOffsets(this.#group, this.#groupId, [{ topic, partition: 0 }]);
    return stored && { storeId: stored.metadata ?? '', time: stored.offset };
  }

  /** What `begin` has failed to settle. There is none unless a broker has lost a transaction's end. */
  unsettled(): Promise<Position[]> {
    return this.#sender.leftOpenBefore(this.#id);
  }

  /** The records and the mark, as one transaction. */
  async write(chunks: AsyncIterable<readonly Outgoing[]>, mark: Mark): Promise<void> {
    const count = await this.#sender.findLeaders();
    let batches = new Map<number, Outgoing[]>();
    let bytes = 0;
    for await (const chunk of chunks) {
      for (const record of chunk) {
        const size = bytesOf(record) + RECORD_OVERHEAD_BYTES;
        if (bytes > 0 && bytes + size > REQUEST_BYTES) {
          await this.#send(batches);
          [batches, bytes] = [new Map(), 0];
        }
        const partition = record.key ? partitionOf(record.key, count) : this.#requests % count;
        if (!batches.get(partition)?.push(record)) batches.set(partition, [record]);
        bytes += size;
      }
    }
    await this.#send(batches);
    await this.#addMark(mark);
    await this.#end(true);
  }

  /** Spares consumers the wait for the transaction's timeout. */
  async abort(): Promise<void> {
    if (this.#partitions.size > 0) await this.#end(false);
  }

  close(): void {
    for (const part of [this.#transactions, this.#group, this.#sender]) part.close();
  }

  async #send(batches: Map<number, Outgoing[]>): Promise<void> {
    const partitions = [...batches.keys()].filter((partition) => !this.#partitions.has(partition));
    if (partitions.length > 0) {
      const transaction = { ...this.#id, verifyOnly: false, topics: [{ name: this.#settings.topic, partitions }] };
      await this.#ask(`add ${this.#settings.topic} to`, (to) =>
        kafkaClient().addPartitionsToTxnV3.api.async(to, [transaction]),
      );
      for (const partition of partitions) this.#partitions.add(partition);
    }
    this.#requests++;
    await this.#sender.send(this.#id, batches);
  }

  async #addMark({ storeId, time }: Mark): Promise<void> {
    const { addOffsetsToTxnV3, txnOffsetCommitV3 } = kafkaClient();
    const { transactionalId, producerId, producerEpoch } = this.#id;
    const groupId = this.#groupId;
    await this.#ask(`add the group ${groupId} to`, (to) =>
      addOffsetsToTxnV3.api.async(to, transactionalId, producerId, producerEpoch, groupId),
    );
    const offset = { committedOffset: BigInt(time), committedLeaderEpoch: -1, committedMetadata: storeId };
    const topics = [{ name: this.#settings.topic, partitions: [{ partitionIndex: 0, ...offset }] }];
    await this.#group.ask(`commit an offset of ${this.#settings.topic} to the group ${groupId}`, (to) =>
      txnOffsetCommitV3.api.async(to, transactionalId, groupId, producerId, producerEpoch, ...NOT_A_MEMBER, topics),
    );
  }

  async #end(commits: boolean): Promise<void> {
    const { transactionalId, producerId, producerEpoch } = this.#id;
    // First, so that a commit whose fate is unknown is not followed by an abort.
    this.#partitions.clear();
    await this.#ask(commits ? 'commit' : 'abort', (to) =>
      kafkaClient().endTxnV3.api.async(to, transactionalId, producerId, producerEpoch, commits),
    );
  }

  /** `verb` is as in "commit". A busy coordinator has done nothing, so that refusal alone is safe to repeat. */
  async #ask<T>(verb: string, send: Send<T>): Promise<T> {
    for (let tries = 1; ; tries++) {
      try {
        return await this.#transactions.ask(`${verb} a transaction of ${this.#settings.transactionalId}`, send);
      } catch (error) {
        if (tries === BUSY_TRIES_MAX || !kafkaCodes(error).includes('CONCURRENT_TRANSACTIONS')) throw error;
      }
      await sleep(systemClock, backoffMs(BUSY, tries, Math.random));
    }
  }
}
