/** Kafka's record batches (format 2), and which of them a reader of committed records may see. */
import { MillpondError } from '../../../errors.js';

/** Where a batch's fields lie. */
export const BATCH = {
  length: 8,
  /** `length` counts from here. */
  leaderEpoch: 12,
  magic: 16,
  crc: 17,
  /** `crc` covers all from here. */
  attributes: 21,
  lastOffsetDelta: 23,
  baseTimestamp: 27,
  maxTimestamp: 35,
  producerId: 43,
  count: 57,
  records: 61,
} as const;

const TRANSACTIONAL = 1 << 4;
const CONTROL = 1 << 5;
const ABORT_MARKER = 0;

export interface RecordBatch {
  readonly baseOffset: number;
  /** All of it, with its header, and still compressed. */
  readonly bytes: Buffer;
}

export interface AbortedTransaction {
  readonly producerId: bigint;
  readonly firstOffset: number;
}

export interface Committed {
  readonly batches: readonly RecordBatch[];
  /** Where the next fetch begins. It may move although there is no batch to see. */
  readonly until: number;
}

export function readInt64(bytes: Buffer, at: number): number {
  return bytes.readInt32BE(at) * 2 ** 32 + bytes.readUInt32BE(at + 4);
}

/**
 * The batches of one partition's reply to a fetch at `from`, without markers and aborted records. A producer is aborting
 * from the first offset of each of its `aborted` transactions until its next abort marker, which may be beyond the reply.
 */
export function committedBatches(
  where: string,
  from: number,
  reply: Buffer,
  aborted: readonly AbortedTransaction[],
): Committed {
  const ahead = aborted.toSorted((a, b) => b.firstOffset - a.firstOffset);
  const aborting = new Set<bigint>();
  const batches: RecordBatch[] = [];
  let until = from;
  for (let at = 0; at + BATCH.magic < reply.length; ) {
    const baseOffset = readInt64(reply, at);
    const end = at + BATCH.leaderEpoch + reply.readUInt32BE(at + BATCH.length);
    // The size limit may cut the last batch short.
    if (end > reply.length) break;
    if (reply[at + BATCH.magic] !== 2 || end < at + BATCH.records) {
      throw new MillpondError(
        'UNSUPPORTED',
        `Offset ${baseOffset} of ${where} is not in the record format of Kafka 0.11 and later. Copy the topic with a current producer, or start beyond it with startingOffsets.`,
      );
    }
    const bytes = reply.subarray(at, end);
    at = end;
    // Not by the last record, which compaction may have removed.
    const next = baseOffset + bytes.readInt32BE(BATCH.lastOffsetDelta) + 1;
    until = Math.max(until, next);
    const attributes = bytes.readInt16BE(BATCH.attributes);
    if (attributes & TRANSACTIONAL) {
      while (ahead.length > 0 && ahead.at(-1)!.firstOffset < next) aborting.add(ahead.pop()!.producerId);
      const producerId = bytes.readBigInt64BE(BATCH.producerId);
      if (attributes & CONTROL && markerOf(bytes) === ABORT_MARKER) aborting.delete(producerId);
      if (aborting.has(producerId)) continue;
    }
    if (!(attributes & CONTROL) && bytes.readInt32BE(BATCH.count) > 0) batches.push({ baseOffset, bytes });
  }
  return { batches, until };
}

/** The type in the key of a control batch's one record, unless compaction has emptied it. */
function markerOf(batch: Buffer): number | undefined {
  if (batch.readInt32BE(BATCH.count) === 0) return undefined;
  let at: number = BATCH.records;
  // The record's length, attributes, time, offset and key length; then the key's version.
  for (let field = 0; field < 5; field++) while (batch[at++]! & 0x80);
  return batch.readInt16BE(at + 2);
}
