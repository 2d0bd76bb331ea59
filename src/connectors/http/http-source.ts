import { isDeepStrictEqual } from 'node:util';
import { yieldToEventLoop } from '../../base/async.js';
import { hours } from '../../base/durations.js';
import { durationSchema } from '../../base/options.js';
import { formatBytes, preview } from '../../base/text.js';
import { type BigIntegers, bigIntegersSchema, inexactText, parseJson } from '../../codec/json.js';
import { Unstorable } from '../../codec/unstorable.js';
import type { Source, SourceHost } from '../../engine/source.js';
import { MillpondError } from '../../errors.js';
import { formatOptionsShape, type Schema, validate } from '../../state/format.js';
import { eachPage } from '../../state/table.js';
import { type Block, BlockBuilder } from '../../wal/block.js';

/** The options of `httpStream`. */
export interface HttpStreamOptions<T = unknown> {
  /** A request with a record that fails it is refused whole, so that no bad record can stop the job. Its output is delivered. */
  readonly parse?: Schema<T>;
  /** As `parse`, but it only checks: the record is delivered as it was posted. */
  readonly schema?: Schema<T>;
  /** For an integer in JSON that a number cannot hold exactly. Without it, that is rounded, with a warning. */
  readonly bigIntegers?: BigIntegers;
  /** For how many milliseconds an `Idempotency-Key` is remembered. 24 hours by default. */
  readonly idempotencyTtl?: number;
}

export const httpStreamOptionsShape = {
  parse: formatOptionsShape.schema,
  schema: formatOptionsShape.schema,
  bigIntegers: bigIntegersSchema,
  idempotencyTtl: durationSchema.optional(),
};

/** What the state holds for a key: the first reply's count, and when the key's time began. */
type Remembered = [accepted: number, time: number];

/**
 * `httpStream`. Each request is one block, with its idempotency key. A key is in `#logged` from its request until
 * the batch that took its block has committed, and in the state from that commit on, so it is never in neither.
 */
export class HttpSource implements Source {
  readonly parseJson: (text: string) => unknown;
  readonly #name: string;
  readonly #schema: Schema<unknown> | undefined;
  readonly #parses: boolean;
  readonly #ttl: number;
  readonly #logged = new Map<string, Promise<number>>();
  #taken: string[] = [];
  #host!: SourceHost;
  #isOpen = false;
  #hasWarned = false;
  #hasRounded = false;

  constructor(name: string, { parse, schema, bigIntegers, idempotencyTtl = hours(24) }: HttpStreamOptions) {
    if (parse && schema) {
      throw new MillpondError(
        'INVALID_ARGUMENT',
        'httpStream() was given both parse and schema. Keep parse, which checks too.',
      );
    }
    this.#name = name;
    this.#schema = parse ?? schema;
    this.#parses = parse !== undefined;
    this.#ttl = idempotencyTtl;
    this.parseJson = (text) => parseJson(text, bigIntegers, this.#onInexact);
  }

  readonly #onInexact = (token: string): void => {
    if (!this.#hasRounded)
      this.#host.logger.warn({ source: this.#name }, `A post to ${preview(this.#name)} ${inexactText(token)}.`);
    this.#hasRounded = true;
  };

  open(host: SourceHost): void {
    this.#host = host;
    for (const { source, receipt, count } of host.received.groups.flatMap(({ records }) => records)) {
      if (source === host.name && receipt) this.#logged.set(receipt.key, Promise.resolve(count));
    }
  }

  start(): void {
    this.#isOpen = true;
  }

  stop(): void {
    this.#isOpen = false;
  }

  /** The first reply to this key, if it is remembered. Otherwise it throws if a request would be refused now. */
  admit(key: string | undefined): Promise<number> | undefined {
    if (!this.#isOpen) {
      throw new MillpondError(
        'UNAVAILABLE',
        `${preview(this.#name)} takes no records while its job starts or stops. Try again.`,
      );
    }
    const { received, backlogBytesMax } = this.#host;
    const earlier = key === undefined ? undefined : (this.#logged.get(key) ?? this.#remembered(key));
    if (earlier || received.backlogBytes < backlogBytesMax) return earlier;
    throw new MillpondError(
      'BACKLOG_FULL',
      `The job is ${formatBytes(received.backlogBytes)} behind, so these records were not stored. Send them again later.`,
    );
  }

  /** Logs all the records or none, unless `key` has been seen. Resolves to their number once they are durable. */
  async post(chunks: Iterable<readonly unknown[]>, key: string | undefined): Promise<number> {
    const builder = new BlockBuilder(this.#name);
    let before = 0;
    for (const records of chunks) {
      if (before > 0) await yieldToEventLoop();
      builder.add(this.#parses ? records.map((record, rank) => this.#outputOf(record, before + rank)) : records);
      if (this.#schema && !this.#parses)
        for (const [rank, record] of records.entries()) this.#check(record, before + rank);
      before += records.length;
    }
    // Only now, since the same key may have come meanwhile.
    const earlier = this.admit(key);
    if (earlier) return earlier;
    if (before === 0 && key === undefined) return 0;
    const { received, clock, fail } = this.#host;
    const { source, count, bytes } = builder.build();
    const receipt = key === undefined ? undefined : { key, time: clock.now() };
    const logged = received.append({ source, count, bytes, receipt }).then(
      () => count,
      (error: unknown) => {
        fail(error);
        throw error;
      },
    );
    if (key !== undefined) this.#logged.set(key, logged);
    return logged;
  }

  /** Old keys go only with a batch that has records of this stream, so that an idle job writes nothing. */
  async took(blocks: readonly Block[], batchTime: number): Promise<void> {
    this.#taken = [];
    if (blocks.length === 0) return;
    const state = this.#host.state!;
    for await (const keys of eachPage(state.table.due(batchTime, this.#ttl))) {
      for (const { key } of keys) state.remove(state.open(key));
    }
    for (const { receipt, count } of blocks) {
      if (!receipt) continue;
      // Time spent waiting in the log, as through an outage, does not count against a key.
      const time = Math.max(receipt.time, batchTime);
      const draft = state.open(receipt.key);
      state.set(draft, [count, time] satisfies Remembered);
      state.setTime(draft, time);
      this.#taken.push(receipt.key);
    }
  }

  committed(): void {
    for (const key of this.#taken.splice(0)) this.#logged.delete(key);
  }

  #remembered(key: string): Promise<number> | undefined {
    const found = this.#host.state!.peek(key, true)?.[1] as Remembered | undefined;
    return found && this.#host.clock.now() <= found[1] + this.#ttl ? Promise.resolve(found[0]) : undefined;
  }

  #check(record: unknown, rank: number): void {
    const output = this.#outputOf(record, rank);
    if (this.#hasWarned || isDeepStrictEqual(output, record)) return;
    this.#hasWarned = true;
    this.#host.logger.warn(
      { source: this.#name },
      `The schema of httpStream ${preview(this.#name)} converts, fills in or drops something in a record, but the job gets the record as it was posted, whatever its type says. To get the schema's output, give it as { parse } in place of { schema }.`,
    );
  }

  #outputOf(record: unknown, rank: number): unknown {
    try {
      return validate(this.#schema!, record);
    } catch (error) {
      throw error instanceof Unstorable
        ? error.explain(`Record ${rank + 1} of the request`, 'record', 'BAD_RECORD')
        : error;
    }
  }
}
