import { sleep, systemClock } from '../../base/clock.js';
import {
  type Client,
  isExpired,
  isThrottled,
  PAGE_RECORDS_MAX,
  type Page,
  type RawRecord,
  type Start,
} from './client.js';

/** Kinesis allows five reads of a shard a second. */
const READ_GAP_MS = 200;

/** Where a cursor begins: at a sequence number, or after one, or else at the oldest record. */
interface Beginning {
  readonly at?: string;
  readonly after?: string | undefined;
  /** Records from before this time are not wanted, so it may jump over them. */
  readonly seeks?: number | undefined;
}

/** Reads one shard in order. It holds at most one page. */
export class Cursor {
  /** Fetched and not yet taken. */
  records: RawRecord[] = [];
  /** What the last page said of the rest: there is more, nothing yet, or nothing ever. */
  rest: 'more' | 'none' | 'ended' = 'more';
  /** Whether the last page was empty and at the tip, which alone proves that nothing waits. */
  isIdle = false;
  /** No record that is still to be fetched is older than this. */
  fetchedUpTo = 0;
  /** How far the last page was from the tip. */
  behindMs = 0;
  /** How many pages it has fetched. */
  pages = 0;
  readonly #client: Client;
  readonly #shardId: string;
  readonly #at: string | undefined;
  #after: string | undefined;
  /** The time to start at, until it is reached. */
  #seeks: number | undefined;
  #hasJumped = false;
  #iterator: string | undefined;
  #unproven: string | undefined;
  #fetchedAt = Number.NEGATIVE_INFINITY;

  constructor(client: Client, shardId: string, { at, after, seeks }: Beginning) {
    this.#client = client;
    this.#shardId = shardId;
    this.#at = at;
    this.#after = after;
    this.#seeks = seeks;
  }

  /** Fetches the next page, if the last one is used up. After a failure it can be called again. */
  async fill(isClosed: boolean): Promise<void> {
    if (this.records.length > 0 || this.rest === 'ended') return;
    const waitMs = this.#fetchedAt + READ_GAP_MS - performance.now();
    if (waitMs > 0) await sleep(systemClock, waitMs);
    this.#fetchedAt = performance.now();
    const askedAt = this.#client.now();
    const { records, next, behindMs } = await this.#fetch();
    this.pages++;
    this.behindMs = next === undefined ? 0 : behindMs;
    const after = this.#after === undefined ? -1n : BigInt(this.#after);
    const first = records.findIndex(({ sequenceNumber }) => BigInt(sequenceNumber) > after);
    this.records = first < 0 ? [] : records.slice(first);
    this.#after = this.records.at(-1)?.sequenceNumber ?? this.#after;
    const isAtTip = behindMs === 0 && records.length < PAGE_RECORDS_MAX && !isClosed;
    this.rest = next === undefined ? 'ended' : isAtTip ? 'none' : 'more';
    this.isIdle = isAtTip && records.length === 0;
    // A closed shard's tip is not the present: its children hold what came since.
    const emptyUpTo = behindMs > 0 || this.rest === 'none' ? askedAt - behindMs : 0;
    this.fetchedUpTo = Math.max(this.fetchedUpTo, records.at(-1)?.timestamp ?? emptyUpTo);
    // In kinesalite, the iterator of an empty page passes over a record that is being put. The next empty page proves it.
    this.#iterator = this.isIdle ? (this.#unproven ?? this.#iterator) : next;
    this.#unproven = this.isIdle ? next : undefined;
    if (this.#seeks === undefined) return;
    if (this.fetchedUpTo >= this.#seeks || behindMs === 0) this.#seeks = undefined;
    else if (!this.#hasJumped) {
      // Only when it saves pages, since kinesalite never answers for a time after its last record.
      this.#hasJumped = true;
      this.#iterator = undefined;
    }
  }

  async #fetch(): Promise<Page> {
    const kept = this.#iterator;
    this.#iterator ??= await this.#client.iterator(this.#shardId, this.#start());
    try {
      return await this.#client.page(this.#iterator);
    } catch (error) {
      if (!isThrottled(error)) this.#iterator = this.#unproven = undefined;
      if (kept && isExpired(error)) return this.#fetch();
      throw error;
    }
  }

  #start(): Start {
    if (this.#seeks !== undefined && this.#hasJumped) {
      return { ShardIteratorType: 'AT_TIMESTAMP', Timestamp: new Date(Math.min(this.#seeks, this.#client.now())) };
    }
    if (this.#after) return { ShardIteratorType: 'AFTER_SEQUENCE_NUMBER', StartingSequenceNumber: this.#after };
    if (this.#at) return { ShardIteratorType: 'AT_SEQUENCE_NUMBER', StartingSequenceNumber: this.#at };
    return { ShardIteratorType: 'TRIM_HORIZON' };
  }
}
