import { isDeepStrictEqual } from 'node:util';
import { MIB, RECORD_BYTES_MAX } from '../../base/limits.js';
import { asBuffer } from '../../codec/bytes.js';
import { Brokers } from '../../connectors/kafka/protocol/brokers.js';
import { addressText, type ClientOptions } from '../../connectors/kafka/protocol/client-options.js';
import { Coordinator, commitOffsets, groupOffsets } from '../../connectors/kafka/protocol/coordinator.js';
import { kafkaCodes } from '../../connectors/kafka/protocol/errors.js';
import { orThrow } from '../../connectors/kafka/protocol/partitions.js';
import { type Outgoing, Sender } from '../../connectors/kafka/protocol/sender.js';
import { KafkaSource } from '../../connectors/kafka/stream/source.js';
import type { Node } from '../../engine/graph.js';
import type { Source } from '../../engine/source.js';
import { Unshareable } from '../../engine/task.js';
import { hasCode } from '../../errors.js';
import type { Broker, Group, GroupListener, Message, Note, Partition, Position, Terms } from '../broker.js';
import { describeGroup } from './group.js';
import { joinInThread } from './threaded-group.js';

/** Kafka frees the disk by whole segments. */
const HOP_TOPIC = {
  'cleanup.policy': 'delete',
  'retention.ms': '-1',
  'retention.bytes': '-1',
  'segment.bytes': `${64 * MIB}`,
};
const LARGE_MESSAGES = { 'max.message.bytes': `${RECORD_BYTES_MAX + MIB}` };
const GIVE_UP_MS = 60_000;

/** The brokers that the job's sources read. */
export function kafkaBroker(nodes: readonly Node[]): Broker {
  const sources = nodes.flatMap(({ step: { source }, name }) =>
    source instanceof KafkaSource ? [{ name, client: source.client }] : [],
  );
  const addressesOf = ({ client }: (typeof sources)[number]) => new Set(client.bootstrapBrokers.map(addressText));
  const first = sources[0]!;
  const other = sources.find((source) => !isDeepStrictEqual(addressesOf(source), addressesOf(first)));
  if (!other) return new KafkaBroker(first.client);
  throw new Unshareable(other.name, `it names other brokers than ${first.name} does`, 'Give both the same brokers');
}

class KafkaBroker implements Broker {
  readonly #client: ClientOptions;
  readonly #brokers: Brokers;
  readonly #senders = new Map<string, { readonly sender: Sender; leaders?: Promise<unknown> | undefined }>();
  readonly #coordinators = new Map<string, Coordinator>();

  constructor(client: ClientOptions) {
    this.#client = client;
    this.#brokers = new Brokers(client);
  }

  async sizesOf(topics: readonly string[]): Promise<number[]> {
    return [...(await this.#brokers.describe(topics)).values()].map((topic) => orThrow(topic).partitions.length);
  }

  async createTopic(topic: string, partitions: number): Promise<void> {
    if (!hasCode((await this.#brokers.describe([topic])).get(topic), 'NOT_FOUND')) return;
    await this.#brokers.createTopic(topic, partitions, { ...HOP_TOPIC, ...LARGE_MESSAGES }).catch((error) => {
      // A hosted cluster may cap the size of a message, which then caps that of a record.
      if (!kafkaCodes(error).some((code) => code === 'POLICY_VIOLATION' || code === 'INVALID_CONFIG')) throw error;
      return this.#brokers.createTopic(topic, partitions, HOP_TOPIC);
    });
    // It rejects, passingly, until the brokers know the topic.
    await this.sizesOf([topic]);
  }

  deleteTopics(topics: readonly string[]): Promise<void> {
    return this.#brokers.deleteTopics(topics);
  }

  async send(topic: string, messages: readonly Message[]): Promise<void> {
    const entry = this.#senders.get(topic) ?? { sender: new Sender(this.#brokers, topic) };
    this.#senders.set(topic, entry);
    const batches = new Map<number, Outgoing[]>();
    for (const { partition, bytes } of messages) {
      batches.set(partition, [...(batches.get(partition) ?? []), { key: null, value: asBuffer(bytes) }]);
    }
    try {
      entry.leaders ??= entry.sender.findLeaders();
      await entry.leaders;
      await entry.sender.send(undefined, batches);
    } catch (error) {
      entry.leaders = undefined;
      throw error;
    }
  }

  reader({ topic, partition }: Partition, { batchInterval, skipsLosses }: Parameters<Broker['reader']>[1]): Source {
    const source = new KafkaSource({
      client: this.#client,
      topics: [topic],
      batchInterval,
      startingOffsets: 'earliest',
      giveUpAfter: GIVE_UP_MS,
      onDataLoss: skipsLosses ? 'skip' : 'fail',
      onBadRecord: 'fail',
      keyDecoder: () => null,
      valueDecoder: (bytes: Buffer) => bytes,
    });
    source.partitioned.narrow(topic, partition, true);
    return source;
  }

  async trim(positions: readonly Position[]): Promise<void> {
    await this.#brokers.describe([...new Set(positions.map(({ topic }) => topic))]);
    for (const outcome of await this.#brokers.trim(positions)) orThrow(outcome);
  }

  post(board: string, notes: readonly Note[]): Promise<void> {
    return commitOffsets(
      this.#coordinatorOf(board),
      board,
      notes.map(({ text, ...position }) => ({ ...position, metadata: text })),
    );
  }

  async notes(board: string, partitions: readonly Partition[]): Promise<Note[]> {
    const offsets = await groupOffsets(this.#coordinatorOf(board), board, partitions);
    return offsets.map(({ metadata, ...position }) => ({ ...position, text: metadata ?? '' }));
  }

  join(terms: Terms, listener: GroupListener): Group {
    return joinInThread(this.#client, terms, listener);
  }

  async membersOf(group: string): Promise<string[] | undefined> {
    return (await describeGroup(this.#coordinatorOf(group), group))?.members;
  }

  close(): void {
    this.#brokers.close();
    for (const { sender } of this.#senders.values()) sender.close();
    for (const coordinator of this.#coordinators.values()) coordinator.close();
  }

  #coordinatorOf(group: string): Coordinator {
    if (!this.#coordinators.has(group)) this.#coordinators.set(group, new Coordinator(this.#brokers, 'group', group));
    return this.#coordinators.get(group)!;
  }
}
