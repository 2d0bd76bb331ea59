import { backoffMs } from '../../../base/backoff.js';
import { sleep, systemClock } from '../../../base/clock.js';
import { MIB } from '../../../base/limits.js';
import type { Link } from '../../../engine/receivers/link.js';
import { MillpondError } from '../../../errors.js';
import { passing } from '../../remote/errors.js';
import { RETRIES } from '../../remote/patience.js';
import type { Brokers } from '../protocol/brokers.js';
import { kafkaCodes } from '../protocol/errors.js';
import type { GroupMember } from '../protocol/group-member.js';
import { PartitionBuffer, Portion } from '../protocol/partition-buffer.js';
import { keyOf, orThrow, type Position, partitionText } from '../protocol/partitions.js';
import type { Decoding, KafkaRecord } from '../protocol/records.js';

const FETCH_BYTES = 1 * MIB;
/** Also how long a commit, or a hand-over, may wait behind an idle fetch. */
const FETCH_WAIT_MS = 250;
const DESCRIBE_EVERY_MS = 3000;

export type AnyRecord = KafkaRecord<unknown, unknown>;

export interface ReaderParts {
  readonly brokers: Brokers;
  readonly member: GroupMember;
  readonly link: Link<AnyRecord>;
  readonly decoding: Decoding;
  /** To be logged with the records. */
  readonly bookmark: string;
  /** Finds the leaders anew, and tells whether the topics are no longer those that were shared out. */
  readonly haveTopicsChanged: () => Promise<boolean>;
  /** Throws, or lets reading go on with what there is. */
  readonly onLoss: (loss: string) => void;
  readonly onProblem: (problem: MillpondError) => void;
}

/** Moves a member's partitions into the log, for one generation of its group. */
export class GenerationReader {
  readonly #parts: ReaderParts;
  readonly #buffers: PartitionBuffer[];
  /** By partition: how far the log has got, where the group has yet to be told. */
  readonly #logged = new Map<string, Position>();

  constructor(parts: ReaderParts, buffers: PartitionBuffer[]) {
    this.#parts = parts;
    this.#buffers = buffers;
  }

  /** Until `signal` aborts or the topics change. */
  async read(signal: AbortSignal): Promise<void> {
    const { haveTopicsChanged, onProblem } = this.#parts;
    let describedAt = performance.now();
    let failures = 0;
    let isBusy = true;
    while (!signal.aborted) {
      try {
        if (failures > 0 || performance.now() - describedAt > DESCRIBE_EVERY_MS) {
          if (await haveTopicsChanged()) return;
          describedAt = performance.now();
        }
        await this.commit();
        if (this.#buffers.length === 0) await sleep(systemClock, FETCH_WAIT_MS, signal);
        const problem = await this.#fetch(isBusy ? 0 : FETCH_WAIT_MS);
        isBusy = this.#buffers.some(({ offset, fetchOffset }) => offset < fetchOffset);
        for (const buffer of this.#buffers) await this.#pour(buffer, signal);
        if (problem) throw problem;
        failures = 0;
      } catch (error) {
        if (signal.aborted) return;
        const problem = passing(error);
        // A leader that moves is routine.
        if (++failures > 1) onProblem(problem);
        // One partition's trouble does not slow the others down.
        if (!isBusy) await sleep(systemClock, backoffMs(RETRIES, failures, Math.random), signal);
        isBusy = false;
      }
    }
  }

  /** Tells the group what is in the log by now. */
  async commit(): Promise<void> {
    const positions = [...this.#logged.values()];
    await this.#parts.member.commit(positions);
    for (const one of positions) if (this.#logged.get(keyOf(one)) === one) this.#logged.delete(keyOf(one));
  }

  /** Resolves to what kept some partition from being fetched. */
  async #fetch(waitMs: number): Promise<MillpondError | undefined> {
    const buffers = this.#buffers;
    // In turns, since only the first partition of a request is sure to get a batch, however large.
    buffers.push(...buffers.splice(0, 1));
    const requests = buffers.map(({ topic, topicId, partition, fetchOffset: offset }) => ({
      topic,
      topicId,
      partition,
      offset,
      bytesMax: FETCH_BYTES,
    }));
    let problem: MillpondError | undefined;
    for (const [rank, outcome] of (await this.#parts.brokers.fetch(requests, waitMs)).entries()) {
      if (!(outcome instanceof MillpondError)) buffers[rank]!.add(outcome);
      else if (kafkaCodes(outcome).includes('OFFSET_OUT_OF_RANGE') && (await this.#passLoss(rank))) continue;
      else problem ??= outcome;
    }
    return problem;
  }

  /** False if the offset is there after all. */
  async #passLoss(rank: number): Promise<boolean> {
    const { brokers, onLoss } = this.#parts;
    const buffer = this.#buffers[rank]!;
    const { offset, topicId } = buffer;
    const edge = async (which: 'start' | 'end'): Promise<number> =>
      orThrow((await brokers.offsets([buffer], which))[0]!);
    const [start, end] = [await edge('start'), await edge('end')];
    if (offset >= start && offset <= end) return false;
    const where = partitionText(buffer);
    if (offset < start) onLoss(`${where} has lost offsets ${offset} to ${start - 1} to retention or deletion`);
    else onLoss(`${where} was cut back, and has lost offsets ${end} to ${offset - 1} and any later ones`);
    const resumed = new PartitionBuffer(buffer, topicId, offset < start ? start : end);
    this.#buffers[rank] = resumed;
    this.#markAfterLogging(resumed);
    return true;
  }

  async #pour(buffer: PartitionBuffer, signal: AbortSignal): Promise<void> {
    const { link, decoding } = this.#parts;
    while (buffer.offset < buffer.fetchOffset) {
      const room = link.room();
      if (room) await unlessAborted(room, signal);
      if (signal.aborted) return;
      this.#store(buffer.take(new Portion(), decoding) ?? []);
      this.#markAfterLogging(buffer);
    }
  }

  #store(records: readonly AnyRecord[]): void {
    const { link, bookmark } = this.#parts;
    try {
      if (link.bookmark === bookmark) return void link.store(records);
    } catch {
      // None was taken. One by one, the record that cannot be stored is found and named.
    }
    for (const record of records) {
      const describe = (): string => `The record at offset ${record.offset} of ${partitionText(record)}`;
      link.take({ describe, raw: record, bookmark, decode: () => record });
    }
  }

  /** Only then, since a kill before it would lose what the group no longer offers. */
  #markAfterLogging({ topic, partition, offset }: Position): void {
    const position = { topic, partition, offset };
    this.#parts.link.afterLogging(() => void this.#logged.set(keyOf(position), position));
  }
}

/** A hand-over must not wait for the job to catch up. */
function unlessAborted(waiting: Promise<void>, signal: AbortSignal): Promise<void> {
  return new Promise((resolve) => {
    const wake = (): void => {
      signal.removeEventListener('abort', wake);
      resolve();
    };
    signal.addEventListener('abort', wake);
    if (signal.aborted) wake();
    else void waiting.then(wake);
  });
}
