/** What travels beside a chunk's records, through the steps that take them one by one. */

/** Where a record was read: a file and line, a Kafka topic, partition and offset, or a Kinesis shard and sequence number. */
export interface Origin {
  readonly file?: string;
  readonly line?: number;
  readonly topic?: string;
  readonly partition?: number;
  readonly offset?: bigint;
  readonly shardId?: string;
  readonly sequenceNumber?: string;
}

/** Where in its source a chunk was read. */
export interface Place {
  /** The file, partition or shard of all its records, or of each. A source without it is one lane. */
  readonly lane?: string | ((rank: number) => string);
  origin?(rank: number): Origin;
  /** Whoever keeps it keeps the chunk's records alive. */
  readonly holdsRecords?: boolean;
}

export interface Marks {
  /** The source's name, and where it read the chunk that these records come from. */
  readonly source?: string | undefined;
  readonly place?: Place | undefined;
  /** For each record, the rank in that chunk of the one that it was made of. Absent while they are the same. */
  readonly ranks?: readonly number[] | undefined;
  /** Absent if the records go by their batch's time. */
  readonly times?: readonly number[] | undefined;
}

/** The marks of results that were made of the records at these ranks. */
export function marksFrom(marks: Marks | undefined, from: readonly number[]): Marks | undefined {
  if (!marks) return undefined;
  const { source, place, ranks, times } = marks;
  return {
    source,
    place,
    ranks: ranks ? from.map((at) => ranks[at]!) : from,
    times: times && from.map((at) => times[at]!),
  };
}

/** The lane of the record at that rank, within its source. */
export function laneAt({ place, ranks }: Marks, at: number): string {
  const lane = place?.lane ?? '';
  return typeof lane === 'string' ? lane : lane(ranks ? ranks[at]! : at);
}

export function originAt(marks: Marks | undefined, at: number): Origin | undefined {
  return at < 0 ? undefined : marks?.place?.origin?.(marks.ranks ? marks.ranks[at]! : at);
}

/** The marks of the first `length` records, less those at the ranks in `left`, which ascend. */
export function marksWithout(marks: Marks | undefined, length: number, left: readonly number[]): Marks | undefined {
  if (!marks || left.length === 0) return marks;
  const from: number[] = [];
  for (let at = 0, next = 0; at < length; at++) {
    if (at === left[next]) next++;
    else from.push(at);
  }
  return marksFrom(marks, from);
}

export function describeOrigin({ file, line, topic, partition, offset, shardId, sequenceNumber }: Origin): string {
  if (file !== undefined) return `${file} line ${line}`;
  return topic === undefined ? `${shardId} at ${sequenceNumber}` : `${topic} partition ${partition} offset ${offset}`;
}
