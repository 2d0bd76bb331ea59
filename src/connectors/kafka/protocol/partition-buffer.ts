import { crc32 } from 'node:zlib';
import { CHUNK_BYTES } from '../../../engine/source.js';
import { MillpondError, messageOf } from '../../../errors.js';
import { BATCH, type Committed, type RecordBatch, readInt64 } from './batches.js';
import { kafkaClient } from './client.js';
import { decompress } from './compression.js';
import { partitionText, type TopicPartition } from './partitions.js';
import { type Decoding, type KafkaRecord, RecordReader } from './records.js';

const CODEC = 0b111;
const LOG_APPEND_TIME = 1 << 3;

/** What one batch takes of one partition: its limits, and what it has had so far. */
export class Portion {
  /** Bad records count too. */
  records = 0;
  checksum = 0;
  bytesLeft: number;
  readonly until: number;
  readonly recordsMax: number;

  constructor(
    until = Number.POSITIVE_INFINITY,
    recordsMax = Number.POSITIVE_INFINITY,
    bytesMax = Number.POSITIVE_INFINITY,
  ) {
    this.bytesLeft = bytesMax;
    this.until = until;
    this.recordsMax = recordsMax;
  }

  get hasRoom(): boolean {
    return this.records < this.recordsMax && this.bytesLeft > 0;
  }
}

/** Records on their way to the steps. `bytes` is their size after decompression. */
export interface Chunk {
  readonly records: KafkaRecord<unknown, unknown>[];
  bytes: number;
  readonly bytesMax: number;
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
    const chunk: Chunk = { records: [], bytes: 0, bytesMax: CHUNK_BYTES };
    while (chunk.bytes < chunk.bytesMax && this.peek(portion) !== undefined) {
      this.takeRun(portion, decoding, chunk, Number.POSITIVE_INFINITY);
    }
    return chunk.bytes > 0 ? chunk.records : undefined;
  }

  /** Moves up to the next record and gives its time, unless the portion or the buffer has no more. */
  peek({ until, hasRoom }: Portion): number | undefined {
    while (this.offset < until) {
      const batch = this.#batches[this.#first];
      // Offsets have gaps, so a range may end, or be finished, where there is no record.
      if (!batch) {
        this.offset = Math.min(this.fetchOffset, until);
        this.#batches = [];
        this.#first = 0;
        break;
      }
      this.#open ??= this.#unpack(batch);
      const { reader } = this.#open;
      while (reader.at < reader.bytes.length) {
        const start = reader.at;
        const head = this.#readHead(this.#open);
        // A fetch returns the whole batch that holds its offset.
        reader.at = head.offset < this.offset ? head.end : start;
        if (head.offset < this.offset) continue;
        this.offset = Math.min(head.offset, until);
        return head.offset < until && hasRoom ? head.time : undefined;
      }
      this.#open = undefined;
      this.#first++;
      this.bytes -= batch.bytes.length;
    }
    return undefined;
  }

  /** After a `peek` that gave a time: takes that record, and some that follow, while none is later than `timeMax`. */
  takeRun(portion: Portion, decoding: Decoding, chunk: Chunk, timeMax: number): void {
    const batch = this.#open!;
    const { reader } = batch;
    const first = reader.at;
    const stop = Math.min(reader.bytes.length, first + chunk.bytesMax - chunk.bytes);
    do {
      const start = reader.at;
      const { offset, time, end } = this.#readHead(batch);
      if (start > first && (offset >= portion.until || time > timeMax)) {
        reader.at = start;
        break;
      }
      const record = reader.record(offset, time, decoding);
      if (record) chunk.records.push(record);
      portion.records++;
      this.offset = offset + 1;
      reader.at = end;
    } while (reader.at < stop && portion.records < portion.recordsMax);
    chunk.bytes += reader.at - first;
    portion.bytesLeft -= reader.at - first;
    portion.checksum = crc32(reader.bytes.subarray(first, reader.at), portion.checksum);
  }

  /** A record's fields before its key. */
  #readHead({ reader, baseOffset, timestamp, hasOwnTimes }: OpenBatch): { offset: number; time: number; end: number } {
    const length = reader.varint();
    const end = reader.at++ + length;
    if (!(length > 0 && end <= reader.bytes.length)) throw this.#unreadable(baseOffset, 'a record overruns it');
    const timeDelta = reader.varint();
    return { offset: baseOffset + reader.varint(), time: hasOwnTimes ? timestamp + timeDelta : timestamp, end };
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
