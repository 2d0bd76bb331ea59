import { checkOptions, nameSchema, oneOf, wholeNumber } from '../../../base/options.js';
import type { Link } from '../../../engine/receivers/link.js';
import { LinkedReceiver } from '../../../engine/receivers/linked-receiver.js';
import { type OnDataLoss, onDataLossSchema } from '../../remote/options.js';
import { Brokers } from '../protocol/brokers.js';
import { kafkaClient } from '../protocol/client.js';
import {
  clientOptionsOf,
  connectionShape,
  type KafkaConnectionOptions,
  topicsSchema,
} from '../protocol/client-options.js';
import { brokersText } from '../protocol/errors.js';
import { decoderShape, type KafkaDecoderOptions, type KafkaRecord } from '../protocol/records.js';
import type { AnyRecord } from './reader.js';
import { type Memory, ReceiverSession, type SessionSettings } from './session.js';

/** The options of `KafkaReceiver`. */
export interface KafkaReceiverOptions<K = string, V = string>
  extends KafkaConnectionOptions,
    KafkaDecoderOptions<K, V> {
  readonly topics: readonly string[];
  /** Its members share the partitions, and it keeps the offsets. */
  readonly groupId: string;
  /** Where a topic is begun, if the group has no offset in it. `'latest'` by default. */
  readonly startingOffsets?: 'earliest' | 'latest';
  /** For offsets that Kafka no longer has. `'fail'` by default. */
  readonly onDataLoss?: OnDataLoss;
  /** How long a silent member keeps its partitions. 10 seconds by default. */
  readonly sessionTimeout?: number;
}

const optionsShape = {
  ...connectionShape,
  topics: topicsSchema,
  groupId: nameSchema,
  startingOffsets: oneOf('latest', 'earliest').default('latest'),
  onDataLoss: onDataLossSchema,
  sessionTimeout: wholeNumber('a whole number of milliseconds above 0', 1, 2 ** 31 - 1).default(10_000),
  ...decoderShape,
};

/** A member of a consumer group, at least once: it commits to the group only what is in the write-ahead log. */
export class KafkaReceiver<K = string, V = string> extends LinkedReceiver<KafkaRecord<K, V>> {
  /** @internal */
  override readonly keepsBookmark = true;
  readonly #settings: SessionSettings;
  readonly #memory: Memory;

  constructor(options: KafkaReceiverOptions<K, V>) {
    const { brokers, tls, sasl, onBadRecord, ...settings } = checkOptions('KafkaReceiver', optionsShape, options);
    const client = clientOptionsOf('KafkaReceiver', { brokers, tls, sasl });
    super(brokersText(client), onBadRecord);
    kafkaClient();
    this.#settings = { ...settings, topics: [...new Set(settings.topics)] };
    this.#memory = { memberId: '', brokers: new Brokers(client) };
  }

  /** @internal */
  protected receive(link: Link<KafkaRecord<K, V>>): Promise<void> {
    const report = (message: string, error?: unknown): void => this.reportError(message, error);
    return new ReceiverSession(this.#settings, this.#memory, link as Link<AnyRecord>, report).run();
  }
}
