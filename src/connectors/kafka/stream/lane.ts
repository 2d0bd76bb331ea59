import { KIB } from '../../../base/limits.js';
import type { LaneTime } from '../../../engine/source.js';
import { MillpondError } from '../../../errors.js';
import { passing } from '../../remote/errors.js';
import type { Brokers } from '../protocol/brokers.js';
import { brokersText } from '../protocol/errors.js';
import { PartitionBuffer } from '../protocol/partition-buffer.js';
import { keyOf, partitionText, type TopicPartition } from '../protocol/partitions.js';

const FETCH_BYTES_MIN = 64 * KIB;
/** Only what is known to be there is asked for, so a broker waits only if it has yet to get that from remote storage. */
const FETCH_WAIT_MS = 500;

/** A partition that is being read, up to a known end. */
export class Lane extends PartitionBuffer {
  /** Where reading stops. */
  end: number;
  /** The partition's committed end, when it was last seen. */
  latest: number;
  /** `offset`, as of the job's last commit. */
  committed: number;
  /** The least to ask for. It grows until the partition's batches fit. */
  fetchBytes = FETCH_BYTES_MIN;

  constructor(partition: TopicPartition, topicId: string, offset: number, latest = offset) {
    super(partition, topicId, offset);
    this.end = offset;
    this.latest = latest;
    this.committed = offset;
  }

  get isBehind(): boolean {
    return this.offset < this.end;
  }
}

/** In a backlog, the half of the lanes that are furthest behind in event time share the batch. Otherwise all are read. */
export function sharesByTime(
  lanes: readonly Lane[],
  bytesMax: number,
  timeOf: LaneTime,
): Map<Lane, number> | undefined {
  // One that could not be fetched must not keep the others waiting.
  const ready = lanes.filter((lane) => lane.isBehind && lane.fetchOffset > lane.offset);
  if (ready.every((lane) => lane.fetchOffset >= lane.end)) return undefined;
  const times = ready.map((lane) => timeOf(keyOf(lane)));
  const median = times.toSorted((a, b) => (a < b ? -1 : Number(a > b)))[(times.length - 1) >> 1]!;
  const chosen = new Set(ready.filter((_, rank) => times[rank]! <= median));
  return new Map(lanes.map((lane) => [lane, chosen.has(lane) ? bytesMax / chosen.size : 0]));
}

/**
 * Fetches until each lane holds its share of `bytesMax`, or all up to its end. A share is one of Kafka's batches at
 * least. Resolves to what kept a lane from that, if waiting may cure it.
 */
export async function fill(
  brokers: Brokers,
  lanes: readonly Lane[],
  bytesMax: number,
): Promise<MillpondError | undefined> {
  let open = lanes.filter((lane) => lane.isBehind);
  const share = bytesMax / open.length;
  let problem: MillpondError | undefined;
  for (;;) {
    open = open.filter((lane) => lane.fetchOffset < lane.end && lane.bytes < share);
    if (open.length === 0) return problem;
    const requests = open.map(({ topic, topicId, partition, fetchOffset, bytes, fetchBytes }) => ({
      topic,
      topicId,
      partition,
      offset: fetchOffset,
      bytesMax: Math.max(share - bytes, share / 4, fetchBytes),
    }));
    const outcomes = await brokers.fetch(requests, FETCH_WAIT_MS);
    let hasMoved = false;
    open = open.filter((lane, rank) => {
      const outcome = outcomes[rank]!;
      if (outcome instanceof MillpondError) {
        const error = passing(outcome);
        problem ??= error;
        return false;
      }
      if (outcome.until === lane.fetchOffset) lane.fetchBytes = Math.min(2 * lane.fetchBytes, 2 ** 31);
      else hasMoved = true;
      lane.add(outcome);
      return true;
    });
    // An empty reply does not prove that there is nothing: a quota gives one too. So the offsets are not passed over.
    if (!hasMoved && open[0]) return problem ?? withheld(brokers, open[0]);
  }
}

function withheld({ options }: Brokers, lane: Lane): MillpondError {
  return new MillpondError(
    'UNAVAILABLE',
    `${brokersText(options)} gives nothing at offset ${lane.fetchOffset} of ${partitionText(lane)}, which ends at ${lane.end}. If this lasts, see the broker's log and this user's quota.`,
  );
}
