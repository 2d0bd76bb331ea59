import type { MessageRecord } from '@platformatic/kafka';
import { formatBytes, preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { type Brokers, NO_LEADER } from './brokers.js';
import { kafkaClient } from './client.js';
import { type Address, addressText } from './client-options.js';
import { brokersText, replyError } from './errors.js';
import { grouped, type Position } from './partitions.js';

const ALL_REPLICAS = -1;
/** Within the connection's own limit. */
const REPLICATION_MS_MAX = 25_000;
const SEQUENCES = 2 ** 31;
const TOO_LARGE = [10, 18];
const INVALID_RECORD = 87;

export interface Outgoing {
  readonly key: Buffer | null;
  readonly value: Buffer | null;
}

export type ByPartition = ReadonlyMap<number, readonly Outgoing[]>;

/** What Kafka knows a producer by. A later epoch fences the earlier ones. */
export interface ProducerId {
  readonly transactionalId: string;
  readonly producerId: bigint;
  readonly producerEpoch: number;
}

export const bytesOf = ({ key, value }: Outgoing): number => (key?.length ?? 0) + (value?.length ?? 0);

/** Sends one epoch's records to the leaders of a topic. After a rejection, only a new epoch can go on. */
export class Sender {
  readonly #brokers: Brokers;
  readonly #topic: string;
  readonly #sequences = new Map<number, number>();

  constructor(brokers: Brokers, topic: string) {
    this.#brokers = brokers.separately();
    this.#topic = topic;
  }

  /** Resolves to the number of partitions. It never creates the topic. */
  async findLeaders(): Promise<number> {
    return (await this.#brokers.describeOne(this.#topic)).partitions.length;
  }

  /** Where an earlier epoch's transaction is still open, as far as the leaders say. */
  async leftOpenBefore(id: ProducerId): Promise<Position[]> {
    const topic = this.#topic;
    const { partitions } = await this.#brokers.describeOne(topic);
    const outcomes = await this.#brokers.openTransactions(partitions.map((partition) => ({ topic, partition })));
    return outcomes
      .flatMap((outcome) => (outcome instanceof MillpondError ? [] : outcome))
      .filter(({ producerId, producerEpoch }) => producerId === id.producerId && producerEpoch < id.producerEpoch);
  }

  /** One request to each leader, all at once. Without an `id`, it is outside any transaction, and may be repeated. */
  async send(id: ProducerId | undefined, batches: ByPartition): Promise<void> {
    const led = [...batches].map(([partition, records]) => {
      const leader = this.#brokers.leaderOf({ topic: this.#topic, partition });
      if (!leader) throw replyError(this.#brokers.options, `write to ${this.#topic} partition ${partition}`, NO_LEADER);
      return { leader, partition, records };
    });
    // All of them, so that none is on its way when the transaction is aborted.
    const sent = await Promise.allSettled(
      grouped(led, ({ leader }) => addressText(leader)).map(([, own]) =>
        this.#produce(id, own[0]!.leader, new Map(own.map(({ partition, records }) => [partition, records]))),
      ),
    );
    for (const outcome of sent) if (outcome.status === 'rejected') throw outcome.reason;
  }

  close(): void {
    this.#brokers.close();
  }

  async #produce(id: ProducerId | undefined, leader: Address, batches: ByPartition): Promise<void> {
    const { produceV9, NumericMap } = kafkaClient();
    const topic = this.#topic;
    const timestamp = BigInt(Date.now());
    const sequences = new NumericMap();
    const messages: MessageRecord[] = [];
    for (const [partition, records] of batches) {
      sequences.set(`${topic}:${partition}`, this.#sequences.get(partition) ?? 0);
      // The client writes `null` as Kafka's null, though its types lack it.
      for (const { key, value } of records) messages.push({ topic, partition, timestamp, key: key!, value: value! });
    }
    const reply = await this.#brokers.ask(leader, `write to ${topic}`, (to) =>
      produceV9.api.async(to, ALL_REPLICAS, REPLICATION_MS_MAX, messages, id ? { ...id, sequences } : {}),
    );
    const { responses } = reply as Exclude<typeof reply, boolean>;
    const results = new Map(responses[0]?.partitionResponses.map((one) => [one.index, one.errorCode]));
    for (const [partition, records] of batches) {
      const code = results.get(partition) ?? -1;
      if (code === 0) {
        this.#sequences.set(partition, ((this.#sequences.get(partition) ?? 0) + records.length) % SEQUENCES);
      } else if (TOO_LARGE.includes(code) && records.length > 1) {
        // The topic's limit is on a whole batch, and a refused one uses up no sequence numbers.
        const middle = records.length >> 1;
        for (const half of [records.slice(0, middle), records.slice(middle)]) {
          await this.#produce(id, leader, new Map([[partition, half]]));
        }
      } else throw this.#refusal(partition, records, code);
    }
  }

  #refusal(partition: number, records: readonly Outgoing[], code: number): MillpondError {
    const cause = replyError(this.#brokers.options, `write to ${this.#topic} partition ${partition}`, code);
    const refuses = `The topic ${this.#topic} of ${brokersText(this.#brokers.options)} refuses`;
    if (TOO_LARGE.includes(code)) {
      const record = records[0]!;
      return new MillpondError(
        'LIMIT_EXCEEDED',
        `${refuses} the record of ${formatBytes(bytesOf(record))} with the key ${preview(record.key?.toString() ?? null)}. Raise the topic's max.message.bytes, or make the record smaller, then start again.`,
        { cause },
      );
    }
    if (code !== INVALID_RECORD || records.every(({ key }) => key)) return cause;
    return new MillpondError(
      'BAD_RECORD',
      `${refuses} a record without a key, as a compacted topic does. Give every pair a key, then start again.`,
      { cause },
    );
  }
}
