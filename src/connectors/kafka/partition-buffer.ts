import { crc32 } from 'node:zlib';
import { CHUNK_BYTES } from '../../engine/source.js';
import { MillpondError, messageOf } from '../../errors.js';
import { BATCH, type Committed, type RecordBatch, readInt64 } from './batches.js';
import { kafkaClient } from './client.js';
import { partitionText, type TopicPartition } from './cluster.js';
import { decompress } from './compression.js';
import { type Decoding, type KafkaRecord, RecordReader } from './records.js';

const CODEC = 0b111;
const LOG_APPEND_TIME = 1 << 3;

/** One run of `take` calls: its limits, and what it has had so far. */
export class Portion {
  /** Bad records count too. */
  records = 0;
  /** After decompression. */
  bytes = 0;
  checksum = 0;
  readonly until: number;
  readonly bytesMax: number;
  readonly recordsMax: number;

  constructor(until = Number.POSITIVE_INFINITY, bytesMax = Number.POSITIVE_INFINITY, recordsMax = bytesMax) {
    this.until = until;
    this.bytesMax = bytesMax;
    this.recordsMax = recordsMax;
  }
}

interface OpenBatch {
  readonly reader: RecordReader;
  readonly baseOffset: number;
  readonly timestamp: number;
  /** False if the broker has set one time for the whole batch. */
  readonly hasOwnTimes: boolean;
}

/** What has been fetched of one partition. It stays bytes until it is taken, so that records die young. */
export class PartitionBuffer implements TopicPartition {
  readonly topic: string;
  readonly topicId: string;
  readonly partition: number;
  /** All before it has been taken. */
  offset: number;
  /** All before it has been fetched. */
  fetchOffset: number;
  /** Of the batches that are not yet taken in full. */
  bytes = 0;
  #batches: RecordBatch[] = [];
  #first = 0;
  #open: OpenBatch | undefined;

  constructor({ topic, partition }: TopicPartition, topicId: string, offset: number) {
    this.topic = topic;
    this.topicId = topicId;
    this.partition = partition;
    this.offset = offset;
    this.fetchOffset = offset;
  }

  /** What a fetch at `fetchOffset` gave. */
  add({ batches, until }: Committed): void {
    this.#batches = this.#batches.slice(this.#first).concat(batches);
    this.#first = 0;
    for (const { bytes } of batches) this.bytes += bytes.length;
    this.fetchOffset = until;
  }

  /** The next chunk of records, which may be empty, or `undefined` when the portion or the buffer has no more. */
  take(portion: Portion, decoding: Decoding): KafkaRecord<unknown, unknown>[] | undefined {
    const chunk: KafkaRecord<unknown, unknown>[] = [];
    const before = portion.records;
    const bytesMax = Math.min(portion.bytesMax, portion.bytes + CHUNK_BYTES);
    while (this.offset < portion.until && portion.records < portion.recordsMax && portion.bytes < bytesMax) {
      const batch = this.#batches[this.#first];
      // Offsets have gaps, so a range may end, or be finished, where there is no record.
      if (!batch) {
        this.offset = Math.min(this.fetchOffset, portion.until);
        this.#batches = [];
        this.#first = 0;
        break;
      }
      this.#open ??= this.#unpack(batch);
      this.#read(this.#open, portion, bytesMax, decoding, chunk);
      if (this.#open.reader.at < this.#open.reader.bytes.length) continue;
      this.#open = undefined;
      this.#first++;
      this.bytes -= batch.bytes.length;
    }
    return portion.records > before ? chunk : undefined;
  }

  #read(batch: OpenBatch, portion: Portion, bytesMax: number, decoding: Decoding, chunk: unknown[]): void {
    const { reader, baseOffset, timestamp, hasOwnTimes } = batch;
    const { until, recordsMax } = portion;
    let first = reader.at;
    const room = bytesMax - portion.bytes;
    let { records } = portion;
    while (reader.at < reader.bytes.length && records < recordsMax && reader.at - first < room) {
      const start = reader.at;
      const length = reader.varint();
      const end = reader.at++ + length;
      if (length <= 0 || end > reader.bytes.length) throw this.#unreadable(baseOffset, 'a record overruns it');
      const timeDelta = reader.varint();
      const offset = baseOffset + reader.varint();
      if (offset >= until) {
        reader.at = start;
        this.offset = until;
        break;
      }
      // A fetch returns the whole batch that holds its offset.
      if (offset < this.offset) first = end;
      else {
        const record = reader.record(offset, hasOwnTimes ? timestamp + timeDelta : timestamp, decoding);
        if (record) chunk.push(record);
        records++;
        this.offset = offset + 1;
      }
      reader.at = end;
    }
    portion.records = records;
    portion.bytes += reader.at - first;
    portion.checksum = crc32(reader.bytes.subarray(first, reader.at), portion.checksum);
  }

  #unpack({ baseOffset, bytes }: RecordBatch): OpenBatch {
    const attributes = bytes.readInt16BE(BATCH.attributes);
    const hasOwnTimes = !(attributes & LOG_APPEND_TIME);
    const timestamp = readInt64(bytes, hasOwnTimes ? BATCH.baseTimestamp : BATCH.maxTimestamp);
    if (kafkaClient().crc32c(bytes.subarray(BATCH.attributes)) !== bytes.readUInt32BE(BATCH.crc)) {
      throw this.#unreadable(baseOffset, 'its checksum is wrong');
    }
    try {
      const records = decompress(attributes & CODEC, bytes.subarray(BATCH.records));
      return { reader: new RecordReader(this.topic, this.partition, records), baseOffset, timestamp, hasOwnTimes };
    } catch (error) {
      throw error instanceof MillpondError ? error : this.#unreadable(baseOffset, messageOf(error));
    }
  }

  #unreadable(baseOffset: number, problem: string): MillpondError {
    return new MillpondError(
      'SOURCE_FAILED',
      `The batch at offset ${baseOffset} of ${partitionText(this)} cannot be read: ${problem}. The last commit is intact. Start again, and if it recurs, check that partition on its broker.`,
    );
  }
}
