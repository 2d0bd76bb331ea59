import type { Block } from './block.js';
import type { Group, WriteAheadLog } from './write-ahead-log.js';

/** What holding a block costs beyond its bytes, so that a backlog of tiny blocks is bounded too. */
const BLOCK_OVERHEAD_BYTES = 256;

/** Log entries from index `from` up to, but not including, `until`. */
export interface EntryRange {
  readonly from: number;
  readonly until: number;
}

function weightOf(blocks: readonly Block[]): number {
  return blocks.reduce(
    (sum, block) => sum + block.bytes.length + (block.receipt?.key.length ?? 0) + BLOCK_OVERHEAD_BYTES,
    0,
  );
}

/**
 * The blocks that receivers have logged and no committed batch has used. They are held in memory too, which
 * back-pressure bounds, so that a running job never reads its log.
 */
export class ReceivedLog {
  /** The size of the blocks that wait or are being logged. */
  backlogBytes = 0;
  readonly #log: WriteAheadLog<Block>;
  #waiting: Group<Block>[] = [];
  #durableEnd: number;
  #lastAppend: Promise<void> = Promise.resolve();

  private constructor(log: WriteAheadLog<Block>) {
    this.#log = log;
    this.#durableEnd = log.next;
    log.onDurable = (group) => {
      this.#waiting.push(group);
      this.#durableEnd = group.index + 1;
    };
  }

  /** `from` is the first entry that no committed batch has used. */
  static async load(log: WriteAheadLog<Block>, from: number): Promise<ReceivedLog> {
    const received = new ReceivedLog(log);
    for await (const group of log.read(from)) {
      if (group.records.length > 0) received.#waiting.push(group);
      received.backlogBytes += weightOf(group.records);
    }
    return received;
  }

  /** Resolves once the block is durable, and so waiting. */
  append(block: Block): Promise<void> {
    this.backlogBytes += weightOf([block]);
    this.#lastAppend = this.#log.append(block);
    return this.#lastAppend;
  }

  /** Resolves once every block appended so far is waiting. */
  flushed(): Promise<void> {
    return this.#lastAppend;
  }

  /** The first entry that is still needed. Fillers are not. */
  get start(): number {
    return this.#waiting[0]?.index ?? this.end;
  }

  /** One past the last entry that waits. */
  get end(): number {
    return (this.#waiting.at(-1)?.index ?? this.#durableEnd - 1) + 1;
  }

  get groups(): readonly Group<Block>[] {
    return this.#waiting;
  }

  get isEmpty(): boolean {
    return this.#waiting.length === 0;
  }

  /** How many records of each source wait. */
  waitingRecords(): Map<string, number> {
    const counts = new Map<string, number>();
    for (const { source, count } of this.#blocksBefore(this.end)) {
      counts.set(source, (counts.get(source) ?? 0) + count);
    }
    return counts;
  }

  /** The sources that have records in the entries from `from` on. */
  sourcesFrom(from: number): string[] {
    return this.#waiting.flatMap(({ index, records }) => (index < from ? [] : records.map(({ source }) => source)));
  }

  /** How many records wait in the entries below `until`. */
  countBefore(until: number): number {
    return this.#blocksBefore(until).reduce((sum, { count }) => sum + count, 0);
  }

  /** The oldest waiting entries that fit in `bytesMax`, and one at least if any waits. */
  nextRange(bytesMax: number): EntryRange {
    const from = this.start;
    let until = from;
    let bytes = 0;
    for (const { index, records } of this.#waiting) {
      for (const block of records) bytes += block.bytes.length;
      if (bytes > bytesMax && until > from) break;
      until = index + 1;
    }
    return { from, until };
  }

  /** The blocks of a range that `nextRange` gave, in this run or in an earlier one. */
  blocks({ from, until }: EntryRange): Block[] {
    if (until === from) return [];
    this.checkHolds(until - 1);
    return this.#blocksBefore(until);
  }

  /** For an entry that is known to have had blocks. If it was lost from the log's end, a filler may have its index. */
  checkHolds(index: number): void {
    if (!this.#waiting.some((group) => group.index === index)) throw this.#log.missing(index);
  }

  /** Forgets the entries below `until`, once a commit says that they are used. */
  release(until: number): void {
    this.backlogBytes -= weightOf(this.#blocksBefore(until));
    this.#waiting = this.#waiting.filter(({ index }) => index >= until);
  }

  #blocksBefore(until: number): Block[] {
    return this.#waiting.filter(({ index }) => index < until).flatMap(({ records }) => records);
  }
}
