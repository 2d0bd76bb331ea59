/** What travels beside a chunk's records, through the steps that take them one by one. */

/** Where in its source a chunk was read. */
export interface Place {
  /** The file, partition or shard of all its records, or of each. A source without it is one lane. */
  readonly lane?: string | ((rank: number) => string);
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
