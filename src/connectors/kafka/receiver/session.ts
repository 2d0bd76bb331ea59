import { isDeepStrictEqual } from 'node:util';
import type { Link } from '../../../engine/receivers/link.js';
import { handled, hasCode, MillpondError } from '../../../errors.js';
import type { OnDataLoss } from '../../remote/options.js';
import { patiently } from '../../remote/patience.js';
import { sayGoodbye } from '../../remote/timeouts.js';
import type { Brokers } from '../protocol/brokers.js';
import { GroupMember, type GroupSettings, type Identity, isGenerationOver } from '../protocol/group-member.js';
import { PartitionBuffer } from '../protocol/partition-buffer.js';
import { keyOf, orThrow, type Position, type Topic, type TopicPartition } from '../protocol/partitions.js';
import { consumerProtocol, decodeAssignment } from './assignment.js';
import { type AnyRecord, GenerationReader } from './reader.js';

/** New brokers take a moment to make the topic that holds groups' offsets, and a new topic to be known to all. */
const SETTLING_MS = 3000;

export interface SessionSettings extends GroupSettings {
  readonly topics: readonly string[];
  readonly startingOffsets: 'earliest' | 'latest';
  readonly onDataLoss: OnDataLoss;
  readonly keyDecoder?: unknown;
  readonly valueDecoder?: unknown;
}

/** What a receiver carries from one connection to the next. */
export interface Memory extends Identity {
  /** It never connects, and keeps the addresses that have been learnt. */
  readonly brokers: Brokers;
  /** The id of each topic that the group has begun. It is logged with the records, so it outlasts a restart too. */
  topicIds?: Map<string, string>;
}

/** What is logged beside the records: the group, and then `topicIds`. */
type Bookmark = [string, [string, string][]];

/** One connection of a `KafkaReceiver`: it joins the group, reads its share, hands it over, and joins again. */
export class ReceiverSession {
  readonly #settings: SessionSettings;
  readonly #topicIds: Map<string, string>;
  readonly #link: Link<AnyRecord>;
  readonly #report: (message: string, error?: unknown) => void;
  readonly #brokers: Brokers;
  readonly #member: GroupMember;
  #isReading = false;

  constructor(
    settings: SessionSettings,
    memory: Memory,
    link: Link<AnyRecord>,
    report: (message: string, error?: unknown) => void,
  ) {
    this.#settings = settings;
    const [groupId, logged] = JSON.parse(link.bookmark ?? '[]') as Partial<Bookmark>;
    memory.topicIds ??= new Map(groupId === settings.groupId ? logged : []);
    this.#topicIds = memory.topicIds;
    this.#link = link;
    this.#report = report;
    this.#brokers = memory.brokers.separately();
    this.#member = new GroupMember(this.#brokers, settings, consumerProtocol(this.#brokers, settings.topics), memory);
  }

  async run(): Promise<void> {
    const link = this.#link;
    link.onStop(() => {
      this.#brokers.close();
      // A reader has a last commit to make. A join, which may take long, is cut off.
      if (!this.#isReading) this.#member.close();
    });
    try {
      while (!link.signal.aborted) {
        await this.#generation().catch((error) => isGenerationOver(error) || Promise.reject(error));
      }
    } catch (error) {
      // No new connection would cure these.
      if (hasCode(error, 'INVALID_JOB', 'UNSUPPORTED')) link.fail(error);
      throw error;
    } finally {
      this.#brokers.close();
      this.#member.close();
      const left = new AbortController();
      if (link.signal.aborted) await sayGoodbye(() => this.#member.leave(left.signal));
      left.abort();
    }
  }

  async #generation(): Promise<void> {
    const link = this.#link;
    const member = this.#member;
    const settling = <T>(attempt: () => Promise<T>): Promise<T> =>
      patiently(SETTLING_MS, { random: Math.random, signal: link.signal }, attempt);
    // Before the join, so that a partition which the leader missed is seen as a change.
    const topics = await settling(() => this.#describe());
    const assigned = decodeAssignment((await settling(() => member.join())).assignment);
    const over = new AbortController();
    const handedOver = new AbortController();
    const end = (): void => over.abort();
    link.signal.addEventListener('abort', end);
    const heartbeat = handled(member.heartbeat(handedOver.signal).finally(end));
    try {
      const reader = this.#readerOf(await settling(() => this.#startsOf(assigned, topics)), topics);
      link.signal.throwIfAborted();
      link.isEstablished = true;
      this.#isReading = true;
      await reader.read(over.signal).finally(async () => {
        await link.settled();
        // A rebalance still accepts it. If it fails, the next owner reads those records again.
        await sayGoodbye(() => reader.commit());
      });
    } finally {
      this.#isReading = false;
      link.signal.removeEventListener('abort', end);
      handedOver.abort();
    }
    if (!link.signal.aborted) await heartbeat;
  }

  #readerOf(starts: readonly Position[], topics: ReadonlyMap<string, Topic>): GenerationReader {
    const { groupId, keyDecoder, valueDecoder } = this.#settings;
    const link = this.#link;
    return new GenerationReader(
      {
        brokers: this.#brokers,
        member: this.#member,
        link,
        bookmark: JSON.stringify([groupId, [...this.#topicIds]] satisfies Bookmark),
        decoding: {
          keyDecoder,
          valueDecoder,
          onBad(bad) {
            if (!link.skip(bad)) throw bad.error;
          },
        },
        haveTopicsChanged: async () => !isDeepStrictEqual(await this.#describe(), topics),
        onLoss: (loss) => this.#onLoss(loss),
        onProblem: (problem) => this.#report('cannot read, and tries again', problem),
      },
      starts.map((start) => new PartitionBuffer(start, topics.get(start.topic)!.id, start.offset)),
    );
  }

  async #describe(): Promise<Map<string, Topic>> {
    const topicIds = this.#topicIds;
    const topics = new Map<string, Topic>();
    for (const [name, outcome] of await this.#brokers.describe(this.#settings.topics)) {
      const topic = orThrow(outcome);
      if (topicIds.has(name) && topicIds.get(name) !== topic.id) {
        this.#onLoss(`the topic ${name} was deleted and made again, and has lost whatever the group had not read`);
        topicIds.set(name, topic.id);
      }
      topics.set(name, topic);
    }
    return topics;
  }

  /** Where the group left off. A partition that has appeared since the group's first start is read from its beginning. */
  async #startsOf(assigned: readonly TopicPartition[], topics: ReadonlyMap<string, Topic>): Promise<Position[]> {
    const all = [...topics].flatMap(([topic, { partitions }]) => partitions.map((partition) => ({ topic, partition })));
    // One that is newer than `topics` waits for the next generation, which that change brings about.
    const own = all.filter((one) => assigned.some((given) => keyOf(given) === keyOf(one)));
    const stored: Position[] = await this.#member.offsets(all);
    if (this.#settings.startingOffsets === 'latest') {
      // A topic that was begun and has lost its offsets is read from its beginning, which skips nothing.
      const isNew = (name: string): boolean => !this.#topicIds.has(name) && !stored.some(({ topic }) => topic === name);
      const latest = await this.#edges(
        all.filter(({ topic }) => isNew(topic)),
        'committed end',
      );
      // Before any record, and for the other members too, or a kill would make "latest" a later place.
      await this.#member.commit(latest);
      stored.push(...latest);
    }
    for (const [name, { id }] of topics) if (!this.#topicIds.has(name)) this.#topicIds.set(name, id);
    const starts = new Map(stored.map((one) => [keyOf(one), one]));
    const fresh = own.filter((one) => !starts.has(keyOf(one)));
    for (const one of await this.#edges(fresh, 'start')) starts.set(keyOf(one), one);
    return own.map((one) => starts.get(keyOf(one))!);
  }

  async #edges(partitions: readonly TopicPartition[], edge: 'start' | 'committed end'): Promise<Position[]> {
    if (partitions.length === 0) return [];
    // The leaders may have moved since an earlier try.
    await this.#describe();
    const offsets = await this.#brokers.offsets(partitions, edge);
    return partitions.map((one, rank) => ({ ...one, offset: orThrow(offsets[rank]!) }));
  }

  #onLoss(loss: string): void {
    const what = `Kafka no longer has what the group ${this.#settings.groupId} was to read: ${loss}`;
    if (this.#settings.onDataLoss === 'skip') {
      this.#report(`${what}. It is skipped, as onDataLoss says`);
      return;
    }
    const advice = "What was logged is intact. To carry on without it, set onDataLoss: 'skip' and start again.";
    const error = new MillpondError('SOURCE_FAILED', `${what}. ${advice}`);
    this.#link.fail(error);
    throw error;
  }
}
