import { backoffMs } from '../../../base/backoff.js';
import { systemClock } from '../../../base/clock.js';
import type { OnBadRecord } from '../../../engine/bad-records.js';
import {
  type LaneTime,
  LEFT_UNREAD,
  type Partitioned,
  type PartitionLag,
  type Push,
  type Source,
  type SourceHost,
  type SourceRead,
  withinStopLimit,
} from '../../../engine/source.js';
import { MillpondError } from '../../../errors.js';
import { passing } from '../../remote/errors.js';
import type { OnDataLoss } from '../../remote/options.js';
import { type Patience, patiently, RETRIES } from '../../remote/patience.js';
import { Brokers, FIRST_CONTACT_MS } from '../protocol/brokers.js';
import type { ClientOptions } from '../protocol/client-options.js';
import { brokersText } from '../protocol/errors.js';
import { Portion } from '../protocol/partition-buffer.js';
import { keyOf, orThrow } from '../protocol/partitions.js';
import type { Decoding } from '../protocol/records.js';
import { GroupMirror } from './group-mirror.js';
import { fill, type Lane, sharesByTime } from './lane.js';
import { merge } from './merge.js';
import { OffsetTable } from './offset-table.js';
import { type Range, rangeSchema, replayRange } from './range.js';
import { RateLimit } from './rate-limit.js';
import { startingLanes } from './starting-lanes.js';
import type { StartingOffsets } from './starting-offsets.js';
import { onlyOf, Survey } from './survey.js';

/** A batch waits this long for a leader that is moving, and then goes ahead with what there is. */
const BATCH_RETRY_MS = 1000;
const WARN_AGAIN_MS = 60_000;

export interface SourceSettings {
  readonly client: ClientOptions;
  readonly topics: readonly string[];
  readonly batchInterval: number;
  readonly startingOffsets: StartingOffsets;
  readonly onDataLoss: OnDataLoss;
  readonly onBadRecord: OnBadRecord;
  readonly giveUpAfter: number;
  readonly groupId?: string | undefined;
  readonly maxRatePerPartition?: number | undefined;
  readonly keyDecoder?: unknown;
  readonly valueDecoder?: unknown;
}

interface Outage {
  /** By the job's clock. */
  readonly since: number;
  readonly at: number;
  readonly waitMs: number;
  readonly failures: number;
  /** No broker answered at all. */
  readonly isTotal: boolean;
}

/** `kafkaStream`. A batch merges the partitions by time, each up to the end that it had when the batch began. */
export class KafkaSource implements Source {
  #settings: SourceSettings;
  readonly #brokers: Brokers;
  #survey!: Survey;
  /** In a task: the one partition that it reads. */
  #only: number | undefined;
  readonly #rate: RateLimit | undefined;
  readonly #stopped = new AbortController();
  readonly #warnedAt = new Map<string, number>();
  #host!: SourceHost;
  #table!: OffsetTable;
  #decoding!: Decoding;
  #patience!: Patience;
  #mirror: GroupMirror | undefined;
  /** In a job that runs once: the ends at its start, by topic id and partition. */
  #ends: Map<string, number> | undefined;
  #fetchingAhead: Promise<unknown> | undefined;
  #outage: Outage | undefined;

  constructor(settings: SourceSettings) {
    const { client, maxRatePerPartition, batchInterval } = settings;
    this.#settings = settings;
    this.#brokers = new Brokers(client);
    this.#rate = maxRatePerPartition === undefined ? undefined : new RateLimit(maxRatePerPartition, batchInterval);
  }

  get subject(): readonly unknown[] {
    return [this.#settings.topics, brokersText(this.client)];
  }

  get client(): ClientOptions {
    return this.#settings.client;
  }

  get partitioned(): Partitioned {
    const settings = this.#settings;
    return {
      topics: settings.topics,
      skipsLosses: settings.onDataLoss === 'skip',
      narrow: (topic, partition, wasAdded) => {
        this.#only = partition;
        this.#settings = { ...settings, topics: [topic], ...(wasAdded && { startingOffsets: 'earliest' }) };
      },
    };
  }

  async open(host: SourceHost): Promise<void> {
    const { topics, groupId, keyDecoder, valueDecoder, onBadRecord } = this.#settings;
    this.#host = host;
    this.#survey = new Survey(this.#brokers, topics, this.#only, (losses) => this.#onLoss(losses));
    this.#table = new OffsetTable(host.state!, topics);
    this.#patience = { random: host.random, signal: this.#stopped.signal };
    this.#decoding = {
      keyDecoder,
      valueDecoder,
      onBad: (bad) => host.onBad(onBadRecord, { step: host.name, ...bad }),
    };
    if (groupId !== undefined) {
      this.#mirror = new GroupMirror(this.#brokers, groupId, this.#patience, (text) => this.#warn('group', text));
    }
    try {
      for (const lane of await this.#table.load()) this.#survey.set(lane);
      await patiently(Math.min(FIRST_CONTACT_MS, this.#settings.giveUpAfter), this.#patience, () => this.#describe());
      await this.#persistently(() => this.#fixBounds());
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async read(push: Push, bytesMax: number, timeOf?: LaneTime): Promise<SourceRead> {
    if (this.#stopped.signal.aborted) return LEFT_UNREAD;
    // At a start, and after a failed copy, the group is behind although nothing new is committed.
    this.#offerToGroup();
    await this.#fetchingAhead;
    await this.#gather(bytesMax);
    this.#stopped.signal.throwIfAborted();
    const { lanes } = this.#survey;
    this.#fetchAhead(lanes, bytesMax);
    const now = this.#host.clock.now();
    const shares = timeOf && sharesByTime(lanes, bytesMax, timeOf);
    const feeds = lanes.map((lane) => {
      const portion = new Portion(lane.end, this.#rate?.allowance(keyOf(lane), now), shares?.get(lane));
      return { lane, portion, from: lane.offset };
    });
    const refill = async (dry: readonly Lane[]): Promise<void> => {
      await this.#fetchingAhead;
      if (!this.#outage && dry.some((lane) => lane.offset === lane.fetchOffset)) {
        // What keeps a lane dry is met again, and reported, by the next `gather`.
        await fill(this.#brokers, lanes, bytesMax);
      }
      this.#fetchAhead(lanes, bytesMax);
    };
    const isFull = await merge(feeds, bytesMax, { decoding: this.#decoding, push, refill });

    for (const { lane, portion } of feeds) this.#rate?.spend(keyOf(lane), portion.records);
    const range = feeds.map(({ lane: { topic, topicId, partition, offset: until }, from, portion: { checksum } }) => ({
      topic,
      topicId,
      partition,
      from,
      until,
      checksum,
    }));
    const ranDry = feeds.some(
      ({ lane, portion, from }) => lane.offset > from && lane.isBehind && portion.records < portion.recordsMax,
    );
    const behind = lanes.filter((lane) => lane.isBehind);
    return {
      range: this.#table.save(lanes) ? (range satisfies Range) : undefined,
      cut:
        isFull ||
        ranDry ||
        (shares !== undefined && behind.length > 0 && feeds.some(({ lane, from }) => lane.offset > from)),
      stalled: this.#outage !== undefined || behind.length > 0,
      waiting: this.#outage ? undefined : behind.map(keyOf),
    };
  }

  async replay(push: Push, range: unknown): Promise<void> {
    const retry = (attempt: () => Promise<void>) => this.#persistently(attempt);
    const parts = { decoding: this.#decoding, push, retry };
    for (const lane of await replayRange(this.#brokers, rangeSchema.parse(range), parts)) {
      this.#survey.set(lane);
      this.#table.put(lane);
    }
  }

  committed(): void {
    for (const lane of this.#survey.lanes) lane.committed = lane.offset;
    this.#offerToGroup();
  }

  msUntilMore(): number | undefined {
    if (this.#outage) return this.#outage.waitMs;
    if (!this.#survey.lanes.some((lane) => lane.isBehind)) return undefined;
    return this.#rate?.msUntilMore(this.#host.clock.now()) ?? 0;
  }

  lag(): PartitionLag[] {
    return this.#survey.lanes.map(({ topic, partition, latest, committed }) => ({
      topic,
      partition,
      committed,
      offsets: Math.max(0, latest - committed),
    }));
  }

  /** What a batch read, given its `range`. One that has none stayed where it was. */
  partsOf(range: unknown): readonly Pick<Range[number], 'topic' | 'partition' | 'from' | 'until'>[] {
    if (range !== undefined) return range as Range;
    return this.#survey.lanes.map(({ topic, partition, offset }) => ({
      topic,
      partition,
      from: offset,
      until: offset,
    }));
  }

  async stop(): Promise<void> {
    await withinStopLimit(systemClock, this.#mirror?.settled).catch(() => {});
    this.#stopped.abort();
    this.#brokers.close();
  }

  async #describe() {
    const topics = await this.#brokers.describe(this.#settings.topics);
    return [...topics].map(([name, topic]) => [name, orThrow(topic)] as const);
  }

  /**
   * Where topics that were never read begin, which the job commits before it has started, and where one run ends.
   * Stored offsets are left for the first new batch to check, since an unfinished one may come before it.
   */
  async #fixBounds(): Promise<void> {
    const topics = await this.#describe();
    for (const [name, topic] of topics) {
      if (this.#survey.lanes.some((lane) => lane.topic === name)) continue;
      const { lanes, losses } = await startingLanes(
        this.#brokers,
        name,
        topic,
        this.#settings.startingOffsets,
        this.#only,
      );
      if (losses.length > 0 && this.#settings.onDataLoss === 'fail') this.#onLoss(losses);
      for (const lane of lanes) {
        this.#survey.set(lane);
        this.#table.put(lane);
      }
    }
    if (!this.#host.once) return;
    const all = topics.flatMap(([topic, { id, partitions }]) =>
      onlyOf(partitions, this.#only).map((partition) => ({ topic, id, partition })),
    );
    const ends = (await this.#brokers.offsets(all, 'committed end')).map(orThrow);
    this.#ends = new Map(all.map(({ id, partition }, rank) => [`${id}/${partition}`, ends[rank]!]));
  }

  /** Asks the brokers and fetches a batch's worth. What cannot be had now becomes the outage. */
  async #gather(bytesMax: number): Promise<void> {
    const { clock, random, once } = this.#host;
    const before = this.#outage;
    if (before?.isTotal && !once && Math.abs(clock.now() - before.at) < before.waitMs) return;
    let isTotal = true;
    try {
      await patiently(before ? 0 : BATCH_RETRY_MS, this.#patience, async () => {
        isTotal = true;
        const topics = await this.#brokers.describe(this.#settings.topics);
        isTotal = false;
        const unsurveyed = await this.#survey.update(topics);
        const { lanes } = this.#survey;
        for (const lane of lanes) {
          const end = this.#ends ? (this.#ends.get(`${lane.topicId}/${lane.partition}`) ?? 0) : lane.latest;
          lane.end = Math.min(end, lane.latest);
        }
        const unfetched = await fill(this.#brokers, lanes, bytesMax);
        if (unsurveyed ?? unfetched) throw unsurveyed ?? unfetched;
      });
      this.#outage = undefined;
      if (before) this.#host.logger.info({ source: this.#host.name }, `The source ${this.#host.name} reads again.`);
    } catch (error) {
      const [problem, at, failures] = [passing(error), clock.now(), (before?.failures ?? 0) + 1];
      const since = before?.since ?? at;
      if (once && at - since >= this.#settings.giveUpAfter) throw problem;
      this.#outage = { since, at, failures, isTotal, waitMs: backoffMs(RETRIES, failures, random) };
      this.#warnOf(problem);
    }
  }

  /** The next batch's input comes in while this one computes. Whatever stops that is met again when it is needed. */
  #fetchAhead(lanes: readonly Lane[], bytesMax: number): void {
    if (!this.#outage) this.#fetchingAhead = fill(this.#brokers, lanes, 2 * bytesMax).catch(() => {});
  }

  #persistently<T>(attempt: () => Promise<T>): Promise<T> {
    const onProblem = (problem: MillpondError): void => this.#warnOf(problem);
    return patiently(this.#settings.giveUpAfter, { ...this.#patience, onProblem }, attempt);
  }

  #offerToGroup(): void {
    this.#mirror?.offer(
      this.#survey.lanes.map(({ topic, partition, committed }) => ({ topic, partition, offset: committed })),
    );
  }

  #onLoss(losses: readonly string[]): void {
    const what = `Kafka no longer has what ${this.#host.name} was to read: ${losses.join('; ')}.`;
    if (this.#settings.onDataLoss === 'fail') {
      const advice = "The last commit is intact. To carry on without it, set onDataLoss: 'skip' and start again.";
      throw new MillpondError('SOURCE_FAILED', `${what} ${advice}`);
    }
    this.#warn(undefined, `${what} It is skipped, as onDataLoss says.`);
  }

  #warnOf(problem: MillpondError): void {
    this.#warn(problem.code, `${problem.message} The source ${this.#host.name} keeps its offsets, and tries again.`);
  }

  /** The log hears of one `kind` of trouble once a minute. */
  #warn(kind: string | undefined, message: string): void {
    const { name, clock, logger, emit } = this.#host;
    emit('receiverError', { name, message });
    if (kind !== undefined) {
      if (Math.abs(clock.now() - (this.#warnedAt.get(kind) ?? Number.NEGATIVE_INFINITY)) < WARN_AGAIN_MS) return;
      this.#warnedAt.set(kind, clock.now());
    }
    logger.warn({ source: name }, message);
  }
}
