import { checkArgument, checkOptions, expecting, nameSchema } from '../../../base/options.js';
import { preview } from '../../../base/text.js';
import { type Context, type SourceOptions, sourceOptionsShape } from '../../../engine/context.js';
import type { DStream } from '../../../engine/dstream.js';
import { RDD } from '../../../engine/rdd.js';
import { MillpondError } from '../../../errors.js';
import { contextSchema, giveUpAfterSchema, type OnDataLoss, onDataLossSchema } from '../../remote/options.js';
import { OFFSETS } from '../../state-kinds.js';
import { kafkaClient } from '../protocol/client.js';
import {
  clientOptionsOf,
  connectionShape,
  type KafkaConnectionOptions,
  topicsSchema,
} from '../protocol/client-options.js';
import { decoderShape, type KafkaDecoderOptions, type KafkaRecord } from '../protocol/records.js';
import { KafkaSource } from './source.js';
import { type StartingOffsets, startingOffsetsSchema } from './starting-offsets.js';

/** The options of `kafkaStream`. */
export interface KafkaStreamOptions<K = string, V = string>
  extends KafkaConnectionOptions,
    KafkaDecoderOptions<K, V>,
    SourceOptions {
  readonly topics: readonly string[];
  /** Where a topic is begun, the first time that the job has it. `'latest'` by default. */
  readonly startingOffsets?: StartingOffsets;
  /** A group that is told the offsets after each batch, for lag monitors. They are never read from it. */
  readonly groupId?: string;
  /** Records a second. */
  readonly maxRatePerPartition?: number;
  /** For offsets that Kafka no longer has. `'fail'` by default. */
  readonly onDataLoss?: OnDataLoss;
  /** How long a start, or a job that runs once, waits out an outage. A minute by default. Other jobs wait for ever. */
  readonly giveUpAfter?: number;
}

/** A batch's offsets in one partition: `from` is included, and `until` is not. */
export interface OffsetRange {
  readonly topic: string;
  readonly partition: number;
  readonly from: bigint;
  readonly until: bigint;
}

const optionsShape = {
  ...connectionShape,
  topics: topicsSchema,
  startingOffsets: startingOffsetsSchema.default('latest'),
  groupId: nameSchema.optional(),
  maxRatePerPartition: expecting<number>(
    'a number of records a second, above 0',
    (value) => Number.isFinite(value) && (value as number) > 0,
  ).optional(),
  onDataLoss: onDataLossSchema,
  giveUpAfter: giveUpAfterSchema,
  ...decoderShape,
  ...sourceOptionsShape,
};

/** The committed records of `topics`, exactly once: the offsets commit with the state. */
export function kafkaStream<K = string, V = string>(
  ssc: Context,
  options: KafkaStreamOptions<K, V>,
): DStream<KafkaRecord<K, V>> {
  checkArgument('The first argument of kafkaStream()', contextSchema, ssc);
  const { brokers, tls, sasl, name, ...settings } = checkOptions('kafkaStream()', optionsShape, options);
  const client = clientOptionsOf('kafkaStream()', { brokers, tls, sasl });
  const topics = [...new Set(settings.topics)];
  const { startingOffsets } = settings;
  const stray = typeof startingOffsets === 'object' && Object.keys(startingOffsets).find((of) => !topics.includes(of));
  if (typeof stray === 'string') {
    const problem = `The option startingOffsets of kafkaStream() names the topic ${preview(stray)}, which is not in topics`;
    throw new MillpondError('INVALID_ARGUMENT', `${problem}. Add it there, or leave it out.`);
  }
  kafkaClient();
  const source = new KafkaSource({ ...settings, client, topics, batchInterval: ssc.batchInterval });
  return ssc.addSource('kafkaStream', source, name, OFFSETS);
}

/** What this batch read of each partition, in all the Kafka streams that lead to the callback that was given `rdd`. */
export function offsetRanges(rdd: RDD<unknown>): OffsetRange[] {
  const schema = expecting('the RDD that foreachRDD or transform was given', (value) => value instanceof RDD);
  checkArgument('The argument of offsetRanges()', schema, rdd);
  const upstream = rdd.upstream.flatMap(({ source, range }) =>
    source instanceof KafkaSource ? [source.partsOf(range)] : [],
  );
  if (upstream.length === 0) {
    throw new MillpondError(
      'INVALID_CALL',
      'offsetRanges() was given an RDD that comes from no kafkaStream. Call it downstream of one.',
    );
  }
  return upstream
    .flat()
    .map(({ topic, partition, from, until }) => ({ topic, partition, from: BigInt(from), until: BigInt(until) }));
}
