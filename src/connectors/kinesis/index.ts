import { checkArgument, checkOptions } from '../../base/options.js';
import type { Context } from '../../engine/context.js';
import type { DStream } from '../../engine/dstream.js';
import { contextSchema } from '../remote/options.js';
import { SHARDS } from '../state-kinds.js';
import { KinesisSource } from './kinesis-source.js';
import { type KinesisRecord, type KinesisSettings, type KinesisStreamOptions, kinesisOptionsShape } from './options.js';

export type { Decoder } from '../remote/decoder.js';
export type { OnDataLoss } from '../remote/options.js';
export type { KinesisCredentials, KinesisDetails, KinesisRecord, KinesisStreamOptions } from './options.js';

/** The records of a Kinesis stream, exactly once: each shard's sequence number commits with the state. */
export function kinesisStream<T = string>(ssc: Context, options: KinesisStreamOptions<T>): DStream<KinesisRecord<T>> {
  checkArgument('The first argument of kinesisStream()', contextSchema, ssc);
  const settings = checkOptions('kinesisStream()', kinesisOptionsShape, options) as KinesisSettings;
  return ssc.addSource('kinesisStream', new KinesisSource(settings), settings.name, SHARDS);
}
