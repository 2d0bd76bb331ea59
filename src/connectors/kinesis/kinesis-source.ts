import * as z from 'zod';
import { backoffMs } from '../../base/backoff.js';
import { sleep, systemClock } from '../../base/clock.js';
import { isDueAgain } from '../../base/logger.js';
import { preview } from '../../base/text.js';
import {
  type Backlog,
  type LaneTime,
  LEFT_UNREAD,
  type Push,
  type Source,
  type SourceHost,
  type SourceRead,
} from '../../engine/source.js';
import { stepFailure, synchronous } from '../../engine/step-errors.js';
import { hasCode, MillpondError, messageOf } from '../../errors.js';
import { changeSchema } from '../position-table.js';
import { decoderOr } from '../remote/decoder.js';
import { patiently, RETRIES } from '../remote/patience.js';
import { Client, isGone, isThrottled, type RawRecord } from './client.js';
import { Cursor } from './cursor.js';
import type { KinesisRecord, KinesisSettings } from './options.js';
import { type Positions, positionsIn } from './positions.js';
import { type OpenShard, Shards } from './shards.js';

/** A page is up to 10 MB, so this bounds memory too. */
const SHARDS_AT_ONCE = 8;
const LIST_EVERY_MS = 60_000;
const CHUNK_RECORDS = 1024;
/** What a record costs beyond its body. */
const RECORD_OVERHEAD_BYTES = 128;
const AGGREGATE_MAGIC = Buffer.of(0xf3, 0x89, 0x9a, 0xc2);

/** Records never change, so their first and last sequence numbers and their count pin them down. */
const rangeSchema = z.object({
  runs: z.array(z.object({ shardId: z.string(), first: z.string(), last: z.string(), count: z.number() })),
  changes: z.array(changeSchema),
});
type Run = z.infer<typeof rangeSchema>['runs'][number];

/** What one batch has read, and the shards that may have more. */
interface Reading {
  readonly runs: Run[];
  readonly waiting: Set<string>;
  readonly timeOf: LaneTime | undefined;
}

/** `kinesisStream`. A batch takes at most one page of each shard, and a child only once its parents have committed. */
export class KinesisSource implements Source {
  readonly #settings: KinesisSettings;
  readonly #stopped = new AbortController();
  #host!: SourceHost;
  #client!: Client;
  #positions!: Positions;
  #shards!: Shards;
  /** On the monotonic clock. */
  #listAt = 0;
  #retryAt = 0;
  #failingSince = 0;
  #failures = 0;
  #isThrottled = false;
  #hasWorked = false;
  /** In a job that runs once: the time of its start, and the shards that have been read up to it. */
  #end = Number.POSITIVE_INFINITY;
  readonly #atEnd = new Set<string>();

  constructor(settings: KinesisSettings) {
    Client.check();
    this.#settings = settings;
  }

  get subject(): readonly unknown[] {
    return [this.#settings.stream];
  }

  async open(host: SourceHost): Promise<void> {
    const { stream, startingPosition } = this.#settings;
    this.#host = host;
    this.#positions = positionsIn(host.state!);
    await this.#positions.load();
    const stored = this.#positions.origin;
    if (stored && stored.name !== stream) {
      throw new MillpondError(
        'STATE_MISMATCH',
        `${host.name} holds positions in the stream ${preview(stored.name)}, and is now to read ${preview(stream)}. Give it another { name }, and drop the old one with --drop-state ${host.name}.`,
      );
    }
    this.#client = new Client(this.#settings);
    this.#shards = new Shards(this.#client, this.#positions, (error) => this.#onLoss(error));
    try {
      // Wrong settings are refused before they are stored, and the server's time is learnt. An outage is left to `read`.
      const description = await this.#client.describe().catch((error: unknown) => this.#onFailure(error));
      const now = this.#client.now();
      if (host.once) this.#end = now;
      if (stored) return;
      const from =
        startingPosition === 'latest' ? now : startingPosition === 'earliest' ? 0 : startingPosition.getTime();
      this.#positions.setOrigin({ name: stream, createdAt: description?.createdAt, startedAt: now, from });
      this.#positions.takeChanges();
      this.#shards.excusedUpTo = now;
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  async read(push: Push, bytesMax: number, timeOf?: LaneTime): Promise<SourceRead> {
    if (this.#stopped.signal.aborted) return LEFT_UNREAD;
    // Through an outage the job's other sources go on. Throttling is waited out, since it means that records wait.
    if (this.#host.once || this.#isThrottled) await this.#awaitRetry();
    else if (performance.now() < this.#retryAt) return { range: undefined, cut: false, stalled: true };
    const runs: Run[] = [];
    const waiting = new Set<string>();
    const { hasMore, failure } = await this.#readShards(push, bytesMax, { runs, waiting, timeOf });
    if (failure) this.#onFailure(failure);
    else this.#onSuccess();
    if (runs.length > 0) this.#shards.saveQuietTimes();
    const changes = this.#positions.takeChanges();
    const cut = hasMore || this.#isThrottled || (this.#host.once && failure !== undefined);
    return {
      range: changes.length > 0 ? { runs, changes } : undefined,
      cut,
      stalled: failure !== undefined,
      waiting: failure ? undefined : [...waiting],
    };
  }

  async replay(push: Push, range: unknown): Promise<void> {
    const { runs, changes } = rangeSchema.parse(range);
    for (const run of runs) await this.#push(push, run.shardId, await this.#fetchAgain(run));
    this.#positions.replay(changes);
  }

  /** Kinesis tells only how far behind a reader is, so the records are those that have been fetched. */
  backlog(): Backlog {
    const cursors = this.#shards.readable().map(({ cursor }) => cursor);
    const behindMsOf = ({ records: [next], behindMs }: Cursor): number =>
      next ? Math.max(behindMs, this.#client.now() - next.timestamp) : behindMs;
    return {
      records: cursors.reduce((sum, { records }) => sum + records.length, 0),
      behindMs: cursors.reduce((most, cursor) => Math.max(most, behindMsOf(cursor)), 0),
    };
  }

  stop(): void {
    this.#stopped.abort();
    this.#client.close();
  }

  leave(): void {
    this.#shards.saveQuietTimes();
  }

  async #readShards(
    push: Push,
    bytesMax: number,
    { runs, waiting, timeOf }: Reading,
  ): Promise<{ hasMore: boolean; failure: unknown }> {
    let failure = await this.#list();
    if (failure) return { hasMore: false, failure };
    const shards = this.#shards.readable().filter(({ id }) => !this.#atEnd.has(id));
    if (timeOf) shards.sort((a, b) => (timeOf(a.id) < timeOf(b.id) ? -1 : Number(timeOf(a.id) > timeOf(b.id))));
    for (const { id } of shards) waiting.add(id);
    let hasMore = false;
    for (let start = 0, room = bytesMax; start < shards.length; start += SHARDS_AT_ONCE) {
      if (room <= 0) return { hasMore: true, failure };
      const group = shards.slice(start, start + SHARDS_AT_ONCE);
      const results = await Promise.allSettled(group.map(({ cursor, isClosed }) => cursor.fill(isClosed)));
      this.#stopped.signal.throwIfAborted();
      const filled = group.filter((_, rank) => results[rank]!.status === 'fulfilled');
      this.#shards.checkAge(filled);
      for (const shard of filled) {
        const taken = this.#take(shard, room);
        room -= taken.reduce((sum, record) => sum + weightOf(record), 0);
        await this.#push(push, shard.id, taken);
        if (taken.length > 0) runs.push(runOf(shard.id, taken));
        this.#shards.advance(shard, taken);
        if (this.#hasMore(shard)) hasMore = true;
        else waiting.delete(shard.id);
      }
      const errors = results.flatMap((result) => (result.status === 'rejected' ? [result.reason as unknown] : []));
      const outage = errors.find((error) => !isThrottled(error));
      if (outage) return { hasMore: false, failure: outage };
      failure ??= errors[0];
    }
    return { hasMore, failure };
  }

  /** Lists the shards if that is due. It resolves to the server's failure, if any. */
  async #list(): Promise<unknown> {
    if (performance.now() < this.#listAt) return undefined;
    const [listed] = await Promise.allSettled([this.#client.describe()]);
    this.#stopped.signal.throwIfAborted();
    if (listed.status === 'rejected') return listed.reason;
    this.#shards.adopt(listed.value);
    // A stream that is being created has no shards yet.
    if (listed.value.shards.length > 0) this.#listAt = performance.now() + LIST_EVERY_MS;
    return undefined;
  }

  #take({ cursor }: OpenShard, bytesMax: number): RawRecord[] {
    let count = 0;
    for (let room = bytesMax; room > 0 && cursor.records[count] && !this.#isPastEnd(cursor, count); count++) {
      room -= weightOf(cursor.records[count]!);
    }
    return cursor.records.splice(0, count);
  }

  /** A shard's first page is taken whole, so that a small skew of the clocks leaves nothing behind. */
  #isPastEnd({ records, pages }: Cursor, rank: number): boolean {
    return pages > 1 && records[rank]!.timestamp > this.#end;
  }

  #hasMore({ id, cursor }: OpenShard): boolean {
    const [next] = cursor.records;
    if (!next && cursor.rest === 'ended') {
      this.#listAt = 0;
      return true;
    }
    if (!this.#host.once) return next !== undefined || cursor.rest === 'more';
    if (next ? this.#isPastEnd(cursor, 0) : cursor.isIdle) this.#atEnd.add(id);
    return !this.#atEnd.has(id);
  }

  async #fetchAgain({ shardId, first, last, count }: Run): Promise<RawRecord[]> {
    const cursor = new Cursor(this.#client, shardId, { at: first });
    const records: RawRecord[] = [];
    const { name, logger, random } = this.#host;
    const onProblem = ({ message }: MillpondError): void =>
      logger.warn({ source: name }, `${name} will try again. ${message}`);
    const patience = { random, signal: this.#stopped.signal, onProblem };
    let cause: unknown;
    while (records.length < count && !cursor.isIdle && cursor.rest !== 'ended' && !cause) {
      cause = await patiently(this.#settings.giveUpAfter, patience, () =>
        cursor.fill(false).catch((error) => (isGone(error) ? error : Promise.reject(error))),
      );
      records.push(...cursor.records.splice(0).slice(0, count - records.length));
    }
    if (records.length === count && records[0]!.sequenceNumber === first && records.at(-1)!.sequenceNumber === last) {
      return records;
    }
    throw new MillpondError(
      'INPUT_CHANGED',
      `The unfinished batch read ${shardId} of the stream ${preview(this.#settings.stream)} from ${first} to ${last}, and those records have aged out or been deleted. Its outputs may have seen them, so it cannot run on other input. \`millpond repair\` gives the batch up.`,
      { cause },
    );
  }

  async #push(push: Push, shardId: string, records: readonly RawRecord[]): Promise<void> {
    const { from } = this.#positions.origin!;
    for (let start = 0; start < records.length; start += CHUNK_RECORDS) {
      const wanted = records.slice(start, start + CHUNK_RECORDS).filter(({ timestamp }) => timestamp >= from);
      const decoded = wanted.flatMap((record) => this.#decode(shardId, record));
      const origin = (rank: number) => ({ shardId, sequenceNumber: decoded[rank]!.sequenceNumber });
      if (wanted.length > 0) await push(decoded, { lane: shardId, origin, holdsRecords: true });
    }
  }

  #decode(shardId: string, { body, partitionKey, sequenceNumber, timestamp }: RawRecord): KinesisRecord<unknown>[] {
    const { decoder, stream, onBadRecord } = this.#settings;
    const details = { partitionKey, shardId, sequenceNumber, timestamp };
    try {
      return [{ data: synchronous(decoderOr(decoder)(body, details)), ...details }];
    } catch (cause) {
      if (hasCode(cause, 'INVALID_JOB')) throw stepFailure(this.#host.name, 'in its decoder', cause);
      const advice = body.subarray(0, AGGREGATE_MAGIC.length).equals(AGGREGATE_MAGIC)
        ? 'The Kinesis Producer Library has aggregated it. Take it apart in the decoder, or turn aggregation off in the producer'
        : 'Mend the decoder, or set onBadRecord';
      const message = `The record ${sequenceNumber} in ${shardId} of the stream ${preview(stream)} cannot be decoded: ${messageOf(cause)}. ${advice}.`;
      const error = new MillpondError('BAD_RECORD', message, { cause });
      const record = { data: body, ...details };
      this.#host.onBad(onBadRecord, { step: this.#host.name, error, record, shardId, sequenceNumber });
      return [];
    }
  }

  #onLoss({ message }: MillpondError): void {
    const { name, logger } = this.#host;
    if (this.#settings.onDataLoss === 'skip')
      logger.warn({ source: name }, `${name}: ${message} It reads on from what is left.`);
    else
      throw new MillpondError('SOURCE_FAILED', `${message} To read on from what is left, set { onDataLoss: 'skip' }.`);
  }

  #onSuccess(): void {
    this.#hasWorked = true;
    this.#isThrottled = false;
    this.#failures = 0;
  }

  /** Throws, or sets the time of the next try. Once reading has worked, even a refusal may be a passing state. */
  #onFailure(error: unknown): undefined {
    this.#stopped.signal.throwIfAborted();
    const { name, logger, random, once } = this.#host;
    this.#isThrottled = isThrottled(error);
    const count = ++this.#failures;
    if (count === 1) this.#failingSince = performance.now();
    const isWrong = hasCode(error, 'ACCESS_DENIED', 'NOT_FOUND', 'INVALID_ARGUMENT');
    const isPassing = isWrong ? this.#hasWorked : hasCode(error, 'UNAVAILABLE');
    if (!isPassing || (once && performance.now() - this.#failingSince >= this.#settings.giveUpAfter)) throw error;
    this.#retryAt = performance.now() + backoffMs(RETRIES, count, random);
    // The stream may be another by the time that it answers again.
    if (!this.#isThrottled) this.#listAt = 0;
    // Some throttling is usual in a backlog. A problem that repeats is logged the 1st, 2nd, 4th, 8th... time.
    if (isDueAgain(count) && (!this.#isThrottled || count >= 4)) {
      logger.warn({ source: name, count }, `${name} will try again. ${messageOf(error)}.`);
    }
  }

  async #awaitRetry(): Promise<void> {
    const waitMs = this.#retryAt - performance.now();
    if (waitMs > 0) await sleep(systemClock, waitMs, this.#stopped.signal);
    this.#stopped.signal.throwIfAborted();
  }
}

function weightOf({ body }: RawRecord): number {
  return body.length + RECORD_OVERHEAD_BYTES;
}

function runOf(shardId: string, records: readonly RawRecord[]): Run {
  return { shardId, first: records[0]!.sequenceNumber, last: records.at(-1)!.sequenceNumber, count: records.length };
}
