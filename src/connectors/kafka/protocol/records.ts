import { isUtf8 } from 'node:buffer';
import { functionSchema } from '../../../base/options.js';
import { type BadRecord, type OnBadRecord, onBadRecordSchema } from '../../../engine/bad-records.js';
import { synchronous } from '../../../engine/step-errors.js';
import { hasCode, MillpondError, messageOf } from '../../../errors.js';

/** A record of `kafkaStream` or `KafkaReceiver`. */
export interface KafkaRecord<K = string, V = string> {
  /** `null` if it has none. */
  readonly key: K | null;
  /** `null` in a tombstone. */
  readonly value: V | null;
  readonly topic: string;
  readonly partition: number;
  readonly offset: bigint;
  /** Epoch milliseconds, by the producer or the broker, as the topic is set. */
  readonly timestamp: number;
  /** Text where it is UTF-8, and otherwise bytes. Of a name that is repeated, the last. */
  readonly headers: Readonly<Record<string, string | Uint8Array | null>>;
}

/** Synchronous. It owns the bytes, is never called for `null`, and throws to refuse the record. */
export type KafkaDecoder<T> = (bytes: Buffer) => T;

/** How a record's bytes become its key and value. */
export interface KafkaDecoderOptions<K, V> {
  /** UTF-8 by default. */
  readonly keyDecoder?: KafkaDecoder<K>;
  readonly valueDecoder?: KafkaDecoder<V>;
  /** For a record that cannot be decoded. `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
}

export const decoderShape = {
  keyDecoder: functionSchema.optional(),
  valueDecoder: functionSchema.optional(),
  onBadRecord: onBadRecordSchema.default('fail'),
};

export interface Decoding {
  readonly keyDecoder?: unknown;
  readonly valueDecoder?: unknown;
  /** Throws, or lets the record be left out. It is given all of a `BadRecord` but the step. */
  readonly onBad: (bad: Omit<BadRecord, 'step'>) => void;
}

/** V8 copies a slice of a string up to this length. A longer one would keep its whole batch alive. */
const COPIED_LENGTH_MAX = 12;

/** Reads the fields of the records in one decompressed batch. */
export class RecordReader {
  /** The next byte. */
  at = 0;
  readonly bytes: Buffer;
  readonly #topic: string;
  readonly #partition: number;
  #latin1: string | undefined;

  constructor(topic: string, partition: number, bytes: Buffer) {
    this.#topic = topic;
    this.#partition = partition;
    this.bytes = bytes;
  }

  /** Signed, and exact up to 2^52. */
  varint(): number {
    const { bytes } = this;
    let byte = bytes[this.at++]!;
    if (byte < 0x80) return (byte >>> 1) ^ -(byte & 1);
    const isNegative = byte & 1;
    let half = (byte & 0x7f) >>> 1;
    for (let scale = 64; byte & 0x80; scale *= 128) {
      byte = bytes[this.at++]!;
      half += (byte & 0x7f) * scale;
    }
    return isNegative ? -half - 1 : half;
  }

  /** From a record's key on. `undefined` if it is bad, and left out. */
  record(offset: number, timestamp: number, decoding: Decoding): KafkaRecord<unknown, unknown> | undefined {
    const start = this.at;
    let part = 'key';
    try {
      const key = this.#field(decoding.keyDecoder);
      part = 'value';
      return this.#rest(key, this.#field(decoding.valueDecoder), offset, timestamp);
    } catch (cause) {
      if (hasCode(cause, 'INVALID_JOB')) {
        throw new MillpondError('INVALID_JOB', `The ${part}Decoder for ${this.#topic} failed. ${cause.message}`);
      }
      this.at = start;
      const asBytes = (bytes: Buffer): Buffer => bytes;
      const record = this.#rest(this.#field(asBytes), this.#field(asBytes), offset, timestamp);
      const error = new MillpondError(
        'BAD_RECORD',
        `The ${part} at offset ${offset} of ${record.topic} partition ${record.partition} cannot be decoded: ${messageOf(cause)}. Give a ${part}Decoder that can read it, or set onBadRecord to 'skip' or a function.`,
        { cause },
      );
      decoding.onBad({ error, record, topic: record.topic, partition: record.partition, offset: record.offset });
      return undefined;
    }
  }

  #rest(key: unknown, value: unknown, offset: number, timestamp: number): KafkaRecord<unknown, unknown> {
    const count = this.varint();
    const headers = count > 0 ? this.#headers(count) : {};
    return { key, value, topic: this.#topic, partition: this.#partition, offset: BigInt(offset), timestamp, headers };
  }

  #headers(count: number): KafkaRecord['headers'] {
    const lenient = (bytes: Buffer) => (isUtf8(bytes) ? bytes.toString() : new Uint8Array(bytes));
    return Object.fromEntries(Array.from({ length: count }, () => [this.#field(String), this.#field(lenient)]));
  }

  #field(decoder: unknown): unknown {
    const length = this.varint();
    if (length < 0) return null;
    const start = this.at;
    this.at += length;
    if (decoder === undefined) return this.#text(start, this.at);
    return synchronous((decoder as KafkaDecoder<unknown>)(Buffer.from(this.bytes.subarray(start, this.at))));
  }

  #text(start: number, end: number): string {
    const { bytes } = this;
    if (end - start <= COPIED_LENGTH_MAX) {
      let bits = 0;
      for (let at = start; at < end; at++) bits |= bytes[at]!;
      // A slice is several times faster than a call into native code.
      if (bits < 0x80) {
        this.#latin1 ??= bytes.toString('latin1');
        return this.#latin1.slice(start, end);
      }
    }
    const text = bytes.toString('utf8', start, end);
    if (text.includes('\uFFFD') && !isUtf8(bytes.subarray(start, end))) throw new Error('it is not UTF-8');
    return text;
  }
}
