import { isDeepStrictEqual } from 'node:util';
import { crc32 } from 'node:zlib';
import * as z from 'zod';
import { VALUE_BYTES_MAX } from '../../base/limits.js';
import { preview } from '../../base/text.js';
import { copyValue } from '../../codec/copy.js';
import { decodeValue } from '../../codec/decode.js';
import { encodeValue } from '../../codec/encode.js';
import { Unstorable } from '../../codec/unstorable.js';
import {
  LEFT_UNREAD,
  type Push,
  type Source,
  type SourceHost,
  type SourceRead,
  withinStopLimit,
} from '../../engine/source.js';
import { MillpondError, messageOf } from '../../errors.js';
import { POSITION } from '../state-kinds.js';
import type { Awaitable, ReplayableSource } from './replayable-source.js';

const CHUNK_RECORDS = 1024;

const rangeSchema = z.object({ from: z.unknown(), until: z.unknown(), checksum: z.number() });

/** `sourceStream`: a plan holds two positions and a checksum of the records between them. */
export class ReplayingSource implements Source {
  readonly #source: ReplayableSource<unknown, unknown>;
  readonly #stopped = new AbortController();
  #host!: SourceHost;
  /** As bytes, so that a source which changes a position in place cannot change ours. */
  #position!: Buffer;
  #end: unknown;
  #committed: Buffer | undefined;
  #acknowledged: Buffer | undefined;
  #acknowledging: Promise<void> = Promise.resolve();

  constructor(source: ReplayableSource<unknown, unknown>) {
    this.#source = source;
  }

  get subject(): readonly unknown[] {
    return [this.#source.constructor?.name, this.#source.read];
  }

  async open(host: SourceHost): Promise<void> {
    this.#host = host;
    const state = host.state!;
    try {
      await this.#call('open', () => this.#source.open?.());
      if (host.once) this.#end = await this.#call('endPosition', () => this.#source.endPosition?.());
      if (state.size === 0) {
        return this.#moveTo(await this.#call('initialPosition', () => this.#source.initialPosition()));
      }
      this.#position = this.#encode('position', state.get(state.open(POSITION)));
      // A crash may have come between the last commit and its acknowledgement.
      this.committed();
    } catch (error) {
      await this.stop();
      throw error;
    }
  }

  async read(push: Push, maxBytes: number): Promise<SourceRead> {
    const { signal } = this.#stopped;
    if (signal.aborted) return LEFT_UNREAD;
    const before = this.#position;
    const limits = { maxBytes, end: this.#end, signal };
    const batch = await this.#call('read', () => this.#source.read(decodeValue(before), limits));
    signal.throwIfAborted();
    if (!Array.isArray(batch?.records) || !('until' in batch)) {
      throw this.#misuse(`read() returned ${preview(batch)}. Return { records, until }`);
    }
    const [from, until] = [decodeValue(before), decodeValue(this.#encode('position', batch.until))];
    if (isDeepStrictEqual(from, until)) {
      if (batch.records.length === 0) return { range: undefined, cut: false };
      throw this.#misuse(`read() returned records, but stayed at ${preview(from)}. Return the position after them`);
    }
    const checksum = this.#checksum(batch.records);
    await this.#take(batch.records, until, push);
    return { range: { from, until, checksum }, cut: batch.hasMore === true };
  }

  async replay(push: Push, range: unknown): Promise<void> {
    const { from, until, checksum } = rangeSchema.parse(range);
    const records = await this.#call('replay', () => this.#source.replay(copyValue(from), copyValue(until)));
    this.#stopped.signal.throwIfAborted();
    if (!Array.isArray(records)) throw this.#misuse(`replay() returned ${preview(records)}. Return an array`);
    if (this.#checksum(records) !== checksum) {
      throw new MillpondError(
        'INPUT_CHANGED',
        `The unfinished batch read ${this.#host.name} from ${preview(from)} to ${preview(until)}, and replay() now gives other records. Its outputs may have seen the first ones, so it must run on the same input. Make replay() return them, then start again. If they are lost, \`millpond repair\` gives the batch up.`,
      );
    }
    await this.#take(records, until, push);
  }

  /** One acknowledgement at a time, beside the batches. One that fails is made up for after the next commit. */
  committed(): void {
    if (!this.#source.acknowledge || this.#stopped.signal.aborted) return;
    const isQueued = this.#committed !== undefined;
    this.#committed = this.#position;
    if (isQueued) return;
    this.#acknowledging = this.#acknowledging.then(async () => {
      const position = this.#committed!;
      this.#committed = undefined;
      if (position === this.#acknowledged) return;
      await this.#tolerate('acknowledge', async () => {
        await this.#source.acknowledge!(decodeValue(position));
        this.#acknowledged = position;
      });
    });
  }

  async stop(): Promise<void> {
    this.#stopped.abort();
    await this.#tolerate('acknowledge', () => withinStopLimit(this.#host.clock, this.#acknowledging));
    await this.#tolerate('close', () => withinStopLimit(this.#host.clock, this.#source.close?.()));
  }

  async #take(records: readonly unknown[], until: unknown, push: Push): Promise<void> {
    for (let start = 0; start < records.length; start += CHUNK_RECORDS) {
      await push(records.slice(start, start + CHUNK_RECORDS));
    }
    this.#moveTo(until);
  }

  #moveTo(position: unknown): void {
    const state = this.#host.state!;
    this.#position = this.#encode('position', position);
    state.set(state.open(POSITION), decodeValue(this.#position));
  }

  /** Taken before any step can change a record. */
  #checksum(records: readonly unknown[]): number {
    let checksum = 0;
    for (let start = 0; start < records.length; start += CHUNK_RECORDS) {
      checksum = crc32(this.#encode('records', records.slice(start, start + CHUNK_RECORDS)), checksum);
    }
    return checksum;
  }

  #encode(what: 'position' | 'records', value: unknown): Buffer {
    try {
      return encodeValue(value, what === 'position' ? VALUE_BYTES_MAX : undefined);
    } catch (error) {
      if (!(error instanceof Unstorable)) throw error;
      throw error.explain(`What ${this.#host.name} gave as its ${what}`, what, 'INVALID_VALUE');
    }
  }

  async #call<R>(method: string, call: () => Awaitable<R>): Promise<R> {
    try {
      return await call();
    } catch (error) {
      if (error instanceof MillpondError) throw error;
      throw new MillpondError(
        'SOURCE_FAILED',
        `The source ${this.#host.name} failed in ${method}(): ${messageOf(error)}. The last commit is intact: start again, and the job carries on from its position.`,
        { cause: error },
      );
    }
  }

  async #tolerate(method: string, call: () => unknown): Promise<void> {
    const { name, logger } = this.#host;
    try {
      await call();
    } catch (error) {
      logger.warn({ source: name }, `The source ${name} failed in ${method}(): ${messageOf(error)}.`);
    }
  }

  #misuse(problem: string): MillpondError {
    return new MillpondError('INVALID_JOB', `In the source ${this.#host.name}, ${problem}.`);
  }
}
