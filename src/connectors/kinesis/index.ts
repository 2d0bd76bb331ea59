import { checkArgument, checkOptions, expecting } from '../../base/options.js';
import { Context } from '../../engine/context.js';
import type { DStream } from '../../engine/dstream.js';
import { KinesisSource, SHARDS } from './kinesis-source.js';
import { type KinesisOptions, type KinesisRecord, type KinesisSettings, kinesisOptionsShape } from './options.js';

export type { Decoder } from '../clients.js';
export type { KinesisCredentials, KinesisDetails, KinesisOptions, KinesisRecord } from './options.js';

const contextSchema = expecting('a StreamingContext', (value) => value instanceof Context);

/** The records of a Kinesis stream, exactly once: each shard's sequence number commits with the state. */
export function kinesisStream<T = string>(ssc: Context, options: KinesisOptions<T>): DStream<KinesisRecord<T>> {
  checkArgument('The first argument of kinesisStream()', contextSchema, ssc);
  const settings = checkOptions('kinesisStream()', kinesisOptionsShape, options) as KinesisSettings;
  return ssc.addSource('kinesisStream', new KinesisSource(settings), settings.name, SHARDS);
}
