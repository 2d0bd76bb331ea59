import type { GetShardIteratorInput, Kinesis, KinesisClientConfig, Shard } from '@aws-sdk/client-kinesis';
import { lazily } from '../../base/lazy.js';
import { preview } from '../../base/text.js';
import { asBuffer } from '../../codec/bytes.js';
import { MillpondError, messageOf } from '../../errors.js';
import { missingOn, refusedBy, unreachable } from '../remote/errors.js';
import { CONNECT_MS_MAX } from '../remote/timeouts.js';
import type { KinesisSettings } from './options.js';

const SDK = '@aws-sdk/client-kinesis';
const sdk = lazily<typeof import('@aws-sdk/client-kinesis')>(SDK, { of: 'kinesisStream()' });
/** The SDK's default for Kinesis is HTTP/2, which other servers and many proxies lack. */
const http = lazily<{ NodeHttpHandler: new (options: object) => KinesisClientConfig['requestHandler'] }>(
  '@smithy/node-http-handler',
  { of: 'kinesisStream()', within: SDK },
);

/** The SDK has no timeout of its own. This one covers the body too. */
const REQUEST_MS_MAX = 30_000;
export const PAGE_RECORDS_MAX = 10_000;
const REFUSAL = /AccessDenied|UnrecognizedClient|Signature|ExpiredToken|Authentication|CredentialsProvider/;
const THROTTLING = /ProvisionedThroughputExceeded|LimitExceeded|Throttling/;

export interface Description {
  readonly createdAt: number;
  readonly retentionMs: number;
  readonly shards: readonly ShardInfo[];
}

export interface ShardInfo {
  readonly id: string;
  readonly parents: readonly string[];
  readonly isClosed: boolean;
}

export interface RawRecord {
  readonly body: Buffer;
  readonly partitionKey: string;
  readonly sequenceNumber: string;
  readonly timestamp: number;
}

export interface Page {
  readonly records: RawRecord[];
  /** `undefined` at the end of a closed shard. */
  readonly next: string | undefined;
  readonly behindMs: number;
}

export type Start = Pick<GetShardIteratorInput, 'ShardIteratorType' | 'StartingSequenceNumber' | 'Timestamp'>;

function nameOf(error: unknown): string {
  return String((error as Error | undefined)?.name);
}

export const isThrottled = (error: unknown): boolean => THROTTLING.test(nameOf((error as Error).cause));
export const isExpired = (error: unknown): boolean => nameOf((error as Error).cause) === 'ExpiredIteratorException';

/** Whether the shard or the sequence number that was asked for is not in the stream. */
export const isGone = (error: unknown): boolean =>
  /^(ResourceNotFound|InvalidArgument)/.test(nameOf((error as Error).cause));

/** The calls that read one stream. Each is tried once, and fails with a MillpondError. */
export class Client {
  readonly #kinesis: Kinesis;
  readonly #stream: string;
  readonly #server: string;
  #clockOffsetMs = 0;

  /** Throws if the SDK is not installed. */
  static check(): void {
    sdk();
  }

  constructor({ stream, region, endpoint, credentials }: KinesisSettings) {
    this.#stream = stream;
    const requestHandler = new (http().NodeHttpHandler)({ connectionTimeout: CONNECT_MS_MAX });
    this.#kinesis = new (sdk().Kinesis)({
      region,
      endpoint: endpoint?.toString(),
      credentials,
      requestHandler,
      maxAttempts: 1,
    });
    this.#server = endpoint ? `Kinesis at ${new URL(endpoint).host}` : region ? `Kinesis in ${region}` : 'Kinesis';
    this.#kinesis.middlewareStack.add(
      (next) => async (request) => {
        const sentAt = Date.now();
        const reply = await next(request);
        const date = Date.parse((reply.response as { headers: Record<string, string> }).headers.date ?? '');
        // The header is cut to a second, and may be cached for another. Within that, our own clock is taken as right.
        if (date) this.#clockOffsetMs = Math.min(Math.max(0, date - Date.now()), date + 2000 - sentAt);
        return reply;
      },
      { step: 'deserialize' },
    );
  }

  /** By the server's clock, which dates the records. */
  now(): number {
    return Date.now() + this.#clockOffsetMs;
  }

  async describe(): Promise<Description> {
    const StreamName = this.#stream;
    const reply = await this.#call((options) => this.#kinesis.describeStreamSummary({ StreamName }, options));
    const shards: Shard[] = [];
    let NextToken: string | undefined;
    do {
      const page = await this.#call((options) =>
        this.#kinesis.listShards(NextToken ? { NextToken } : { StreamName }, options),
      );
      shards.push(...page.Shards!);
      NextToken = page.NextToken;
    } while (NextToken);
    return {
      createdAt: reply.StreamDescriptionSummary!.StreamCreationTimestamp!.getTime(),
      retentionMs: reply.StreamDescriptionSummary!.RetentionPeriodHours! * 3_600_000,
      shards: shards.map((shard) => ({
        id: shard.ShardId!,
        parents: [shard.ParentShardId, shard.AdjacentParentShardId].filter((id): id is string => !!id),
        isClosed: !!shard.SequenceNumberRange?.EndingSequenceNumber,
      })),
    };
  }

  async iterator(ShardId: string, start: Start): Promise<string | undefined> {
    const request = { StreamName: this.#stream, ShardId, ...start };
    return (await this.#call((options) => this.#kinesis.getShardIterator(request, options))).ShardIterator;
  }

  async page(ShardIterator: string | undefined): Promise<Page> {
    if (!ShardIterator) return { records: [], next: undefined, behindMs: 0 };
    const reply = await this.#call((options) =>
      this.#kinesis.getRecords({ ShardIterator, Limit: PAGE_RECORDS_MAX }, options),
    );
    return {
      records: reply.Records!.map(({ Data, PartitionKey, SequenceNumber, ApproximateArrivalTimestamp }) => ({
        body: asBuffer(Data!),
        partitionKey: PartitionKey!,
        sequenceNumber: SequenceNumber!,
        timestamp: ApproximateArrivalTimestamp!.getTime(),
      })),
      next: reply.NextShardIterator ?? undefined,
      behindMs: reply.MillisBehindLatest ?? 0,
    };
  }

  /** Ends the requests in flight too. */
  close(): void {
    this.#kinesis.destroy();
  }

  async #call<R>(send: (options: { abortSignal: AbortSignal }) => Promise<R>): Promise<R> {
    try {
      return await send({ abortSignal: AbortSignal.timeout(REQUEST_MS_MAX) });
    } catch (cause) {
      throw this.#explain(cause);
    }
  }

  #explain(cause: unknown): MillpondError {
    const name = nameOf(cause);
    // The later lines of a refusal quote the request, with its session token.
    const reason = `${name}: ${messageOf(cause).split('\n')[0]}`;
    const status = (cause as { $metadata?: { httpStatusCode?: number } }).$metadata?.httpStatusCode;
    if (REFUSAL.test(name) || status === 401 || status === 403) return refusedBy(this.#server, reason);
    if (name === 'ResourceNotFoundException') return missingOn(this.#server, `stream ${preview(this.#stream)}`, cause);
    if (/^Region (is missing|not accepted)/.test(messageOf(cause))) {
      return new MillpondError(
        'INVALID_ARGUMENT',
        'kinesisStream() has no valid region. Give it { region }, or set AWS_REGION.',
      );
    }
    if (status === undefined)
      return unreachable(this.#server, name === 'AbortError' ? 'it did not answer in time' : cause);
    return new MillpondError('UNAVAILABLE', `${this.#server} answered ${reason.replace(/\.$/, '')}.`, { cause });
  }
}
