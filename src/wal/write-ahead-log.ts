import { type Deferred, deferred, yieldToEventLoop } from '../base/async.js';
import { MIB } from '../base/limits.js';
import { ByteReader, ByteWriter } from '../codec/bytes.js';
import { asMillpondError, damaged, handled, type MillpondError } from '../errors.js';
import type { LogEntry, StorageLog } from '../storage/storage.js';
import { seal, unseal } from './envelope.js';

/** A group takes no more records once it is this large. */
const GROUP_BYTES = 4 * MIB;

/** The records that were made durable together. A filler has none. */
export interface Group<T> {
  readonly index: number;
  readonly records: readonly T[];
}

/** How the records of one log turn into bytes and back. */
export interface RecordFormat<T> {
  encode(record: T): readonly Uint8Array[];
  /** Throws `Malformed` for bytes that `encode` did not make. */
  decode(bytes: Buffer): T;
}

interface OpenGroup<T> {
  readonly records: T[];
  readonly parts: Uint8Array[];
  readonly durable: Deferred<void>;
  bytes: number;
}

/** Checksummed records on a storage log. Those that arrive while a write is in flight share the next one. */
export class WriteAheadLog<T> {
  /** Told of each group once it is durable, in order, and before its appends resolve. */
  onDurable: (group: Group<T>, bytes: number) => void = () => {};
  readonly #log: StorageLog;
  readonly #address: string;
  readonly #format: RecordFormat<T>;
  readonly #queue: OpenGroup<T>[] = [];
  #writing: Promise<void> | undefined;
  #failure: MillpondError | undefined;

  constructor(log: StorageLog, address: string, format: RecordFormat<T>) {
    this.#log = log;
    this.#address = address;
    this.#format = format;
  }

  /** The index of the next group. */
  get next(): number {
    return this.#log.next;
  }

  /** Resolves once the record is durable. After one failure all appends fail: the log's end is no longer known. */
  append(record: T): Promise<void> {
    if (this.#failure) return handled(Promise.reject(this.#failure));
    const parts = this.#format.encode(record);
    const bytes = parts.reduce((sum, part) => sum + part.length, 0);
    let group = this.#queue.at(-1);
    if (!group || group.bytes + bytes > GROUP_BYTES) {
      group = { records: [], parts: [], durable: deferred(), bytes: 0 };
      this.#queue.push(group);
    }
    const size = new ByteWriter(8);
    size.varint(bytes);
    group.records.push(record);
    group.parts.push(size.view(), ...parts);
    group.bytes += bytes;
    this.#writing ??= this.#writeQueue();
    return group.durable.promise;
  }

  /** Resolves when no append is waiting, whether they succeeded or not. */
  async idle(): Promise<void> {
    while (this.#writing) await this.#writing;
  }

  /**
   * The groups from index `from` to the end, with a gap as an error.
   * With `checkEarlier`, those that trimming has yet to remove are checked as well.
   */
  async *read(from: number, checkEarlier = false): AsyncGenerator<Group<T> & { readonly bytes: number }> {
    let expected = from;
    for await (const entry of this.entries(checkEarlier ? 1 : from)) {
      const group = this.parse(entry);
      if (group.index < from) continue;
      if (group.index !== expected) break;
      expected++;
      yield { ...group, bytes: entry.bytes?.length ?? 0 };
    }
    if (expected !== this.next) throw this.missing(Math.min(expected, this.next));
  }

  /** The entries as they are stored, unchecked. */
  entries(from: number): AsyncIterable<LogEntry> {
    return this.#log.read(from);
  }

  /** Checks and decodes one entry. */
  parse({ index, bytes }: LogEntry): Group<T> {
    return { index, records: bytes ? unseal(this.#addressOf(index), bytes, this.describe(index), this.#decode) : [] };
  }

  /** The error for an entry that should be there and is not. */
  missing(index: number): MillpondError {
    return damaged(this.#log.describe(index), `log entry ${index} is missing or unreadable`);
  }

  describe(index: number): string {
    return this.#log.describe(index);
  }

  trim(before: number): Promise<void> {
    return this.#log.trim(before);
  }

  readonly #decode = (payload: Buffer): T[] => {
    const records: T[] = [];
    for (const reader = new ByteReader(payload); reader.remaining > 0; )
      records.push(this.#format.decode(reader.sized()));
    return records;
  };

  #addressOf(index: number): string {
    return `${this.#address}/${index}`;
  }

  async #writeQueue(): Promise<void> {
    do {
      // Gathers this turn's records, and keeps a loop of awaited appends on a memory storage from starving timers.
      await yieldToEventLoop();
      const group = this.#queue.shift()!;
      const index = this.next;
      try {
        await this.#log.append(seal(this.#addressOf(index), group.parts));
        this.onDurable({ index, records: group.records }, group.bytes);
        group.durable.resolve();
      } catch (error) {
        this.#failure = asMillpondError(error);
        for (const failed of [group, ...this.#queue.splice(0)]) failed.durable.reject(this.#failure);
      }
    } while (this.#queue.length > 0);
    this.#writing = undefined;
  }
}
