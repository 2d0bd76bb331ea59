import {
  checkArgument,
  checkOptions,
  expecting,
  functionSchema,
  nameSchema,
  secret,
  wholeNumber,
} from '../../../base/options.js';
import { DStream } from '../../../engine/dstream.js';
import { giveUpAfterSchema } from '../../remote/options.js';
import { kafkaClient } from '../protocol/client.js';
import {
  clientOptionsOf,
  connectionShape,
  type KafkaConnectionOptions,
  topicSchema,
} from '../protocol/client-options.js';
import { saveStep } from './step.js';

/** Synchronous. A string is written as UTF-8. It is never called for `null` or `undefined`. */
export type KafkaEncoder<T> = (item: T) => string | Uint8Array | null;

/** The options of `saveToKafka`. */
export interface SaveToKafkaOptions<K = unknown, V = unknown> extends KafkaConnectionOptions {
  /** It must exist. */
  readonly topic: string;
  /** Names this output in Kafka. It must stay the same across restarts, and no other output or job may have it. */
  readonly transactionalId: string;
  /** By default, text and bytes go as they are, a number as its digits, and anything else as JSON. */
  readonly keyEncoder?: KafkaEncoder<NonNullable<K>>;
  readonly valueEncoder?: KafkaEncoder<NonNullable<V>>;
  /** How long writing a batch may take, and so how long a killed job can hold up consumers. A minute by default. */
  readonly transactionTimeout?: number;
  /** How long an outage is waited out before the job stops. A minute by default. */
  readonly giveUpAfter?: number;
}

/** A secret, since the options may have been given in its place. */
const pairsSchema = secret(expecting('a stream of pairs', (value) => value instanceof DStream));

const optionsShape = {
  ...connectionShape,
  topic: topicSchema,
  transactionalId: nameSchema,
  keyEncoder: functionSchema.optional(),
  valueEncoder: functionSchema.optional(),
  transactionTimeout: wholeNumber('a whole number of milliseconds above 0', 1, 2 ** 31 - 1).default(60_000),
  giveUpAfter: giveUpAfterSchema,
};

/** Writes each batch's pairs in one transaction, so that a `read_committed` consumer sees the batch exactly once. */
export function saveToKafka<K, V>(
  pairs: DStream<[K, V]> | DStream<readonly [K, V]>,
  options: SaveToKafkaOptions<K, V>,
): void {
  checkArgument('The first argument of saveToKafka()', pairsSchema, pairs);
  const { brokers, tls, sasl, ...settings } = checkOptions('saveToKafka()', optionsShape, options);
  const client = clientOptionsOf('saveToKafka()', { brokers, tls, sasl });
  kafkaClient();
  pairs.graph.add(saveStep(pairs.step, { ...settings, client }));
}
