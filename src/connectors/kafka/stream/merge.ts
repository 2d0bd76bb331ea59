import type { Origin } from '../../../engine/marks.js';
import { CHUNK_BYTES, type Push } from '../../../engine/source.js';
import type { Chunk, Portion } from '../protocol/partition-buffer.js';
import { keyOf } from '../protocol/partitions.js';
import type { Decoding } from '../protocol/records.js';
import type { Lane } from './lane.js';

export interface Feed {
  readonly lane: Lane;
  readonly portion: Portion;
}

export interface MergeParts {
  readonly decoding: Decoding;
  readonly push: Push;
  /** Fetches more, since these have run dry. One that gets nothing is left out from then on. */
  readonly refill: (dry: readonly Lane[]) => Promise<void>;
}

/** A feed with the time of its next record. */
interface Head extends Feed {
  readonly rank: number;
  time: number;
}

/**
 * Pushes about `bytesMax` of the feeds, always taking the earliest of their next records, and the first feed's among
 * equals. So one partition of a backlog does not run ahead of another, the order does not depend on where batches are
 * cut, and the same ranges give the same order again. True if `bytesMax` left records behind.
 */
export async function merge(feeds: readonly Feed[], bytesMax: number, parts: MergeParts): Promise<boolean> {
  const { decoding, push, refill } = parts;
  /** The earliest is last. */
  const heads: Head[] = [];
  const dry: Head[] = [];
  const place = (head: Head): void => {
    const { lane, portion } = head;
    const time = lane.peek(portion);
    if (time !== undefined) insert(heads, head, time);
    else if (lane.offset < portion.until && portion.hasRoom) dry.push(head);
  };
  for (const [rank, feed] of feeds.entries()) place({ ...feed, rank, time: 0 });

  for (let bytesLeft = bytesMax; heads.length + dry.length > 0; ) {
    if (bytesLeft <= 0) return true;
    if (dry.length > 0) {
      const waiting = dry.splice(0);
      await refill(waiting.map(({ lane }) => lane));
      for (const head of waiting) if (head.lane.offset < head.lane.fetchOffset) place(head);
      continue;
    }
    const chunk: Chunk = { records: [], bytes: 0, bytesMax: Math.min(CHUNK_BYTES, bytesLeft) };
    while (chunk.bytes < chunk.bytesMax && heads.length > 0 && dry.length === 0) {
      const head = heads.pop()!;
      const next = heads[heads.length - 1];
      const timeMax = next ? next.time - (head.rank < next.rank ? 0 : 1) : Number.POSITIVE_INFINITY;
      head.lane.takeRun(head.portion, decoding, chunk, timeMax);
      place(head);
    }
    bytesLeft -= chunk.bytes;
    const origin = (rank: number): Origin => {
      const { topic, partition, offset } = chunk.records[rank]!;
      return { topic, partition, offset };
    };
    await push(chunk.records, { lane: (rank) => keyOf(chunk.records[rank]!), origin, holdsRecords: true });
  }
  return false;
}

function insert(heads: Head[], head: Head, time: number): void {
  head.time = time;
  let [low, high] = [0, heads.length];
  while (low < high) {
    const middle = (low + high) >>> 1;
    const other = heads[middle]!;
    if (other.time > time || (other.time === time && other.rank > head.rank)) low = middle + 1;
    else high = middle;
  }
  heads.splice(low, 0, head);
}
