import { expecting, functionSchema, secret, textSchema } from '../../base/options.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import { type SourceOptions, sourceOptionsShape } from '../../engine/context.js';
import type { Decoder } from '../remote/decoder.js';
import { giveUpAfterSchema, type OnDataLoss, onDataLossSchema, urlSchema } from '../remote/options.js';

/** What a `decoder` is told of a Kinesis record, beside its body. */
export interface KinesisDetails {
  readonly partitionKey: string;
  readonly shardId: string;
  readonly sequenceNumber: string;
  /** When Kinesis took it, in epoch milliseconds. */
  readonly timestamp: number;
}

/** A record of `kinesisStream`. `data` is its decoded body. */
export interface KinesisRecord<T = string> extends KinesisDetails {
  readonly data: T;
}

/** AWS credentials, as the SDK takes them. */
export interface KinesisCredentials {
  readonly accessKeyId: string;
  readonly secretAccessKey: string;
  readonly sessionToken?: string;
}

/** The options of `kinesisStream`. */
export interface KinesisStreamOptions<T = string> extends SourceOptions {
  /** The stream's name. */
  readonly stream: string;
  /** These three come from the AWS SDK's usual settings unless they are given. */
  readonly region?: string;
  readonly endpoint?: string | URL;
  readonly credentials?: KinesisCredentials | (() => Promise<KinesisCredentials>);
  /** Only the job's first start heeds it. `'latest'` by default. */
  readonly startingPosition?: 'earliest' | 'latest' | Date;
  /** UTF-8 by default. */
  readonly decoder?: Decoder<T, KinesisDetails>;
  /** `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
  /** For records that aged out unread, or a stream that was deleted and made again. `'fail'` by default. */
  readonly onDataLoss?: OnDataLoss;
  /** How long the recovery of a batch, or a job that runs once, waits out an outage. A minute by default. */
  readonly giveUpAfter?: number;
}

export type KinesisSettings = KinesisStreamOptions<unknown> &
  Required<Pick<KinesisStreamOptions, 'startingPosition' | 'onBadRecord' | 'onDataLoss' | 'giveUpAfter'>>;

function areCredentials(value: unknown): boolean {
  const { accessKeyId, secretAccessKey } = (value ?? {}) as Partial<KinesisCredentials>;
  return typeof value === 'function' || (typeof accessKeyId === 'string' && typeof secretAccessKey === 'string');
}

export const kinesisOptionsShape = {
  stream: expecting<string>(
    "a stream's name, such as 'orders'",
    (name) => typeof name === 'string' && /^[\w.-]{1,128}$/.test(name),
  ),
  region: textSchema.optional(),
  endpoint: secret(urlSchema('https', 'http').optional()),
  credentials: secret(
    expecting('{ accessKeyId, secretAccessKey }, or a function that gives them', areCredentials).optional(),
  ),
  startingPosition: expecting(
    "'earliest', 'latest' or a Date",
    (value) => value === 'earliest' || value === 'latest' || (value instanceof Date && value.getTime() >= 0),
  ).default('latest'),
  decoder: functionSchema.optional(),
  onBadRecord: onBadRecordSchema.default('fail'),
  onDataLoss: onDataLossSchema,
  giveUpAfter: giveUpAfterSchema,
  ...sourceOptionsShape,
};
