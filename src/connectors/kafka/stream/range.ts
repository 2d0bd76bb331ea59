/** What a batch read, as its plan keeps it, and how that is read again. */
import * as z from 'zod';
import { MIB } from '../../../base/limits.js';
import type { Push } from '../../../engine/source.js';
import { MillpondError } from '../../../errors.js';
import type { Brokers } from '../protocol/brokers.js';
import { Portion } from '../protocol/partition-buffer.js';
import { orThrow, partitionText } from '../protocol/partitions.js';
import type { Decoding } from '../protocol/records.js';
import { fill, Lane } from './lane.js';
import { merge } from './merge.js';

const REPLAY_BYTES = 16 * MIB;

/** In the order in which the partitions were merged. The checksum is of the records' bytes. */
export const rangeSchema = z.array(
  z.object({
    topic: z.string(),
    topicId: z.string(),
    partition: z.number(),
    from: z.number(),
    until: z.number(),
    checksum: z.number(),
  }),
);
export type Range = z.infer<typeof rangeSchema>;

/** Pushes the very records of `range`, and resolves to a lane at the end of each part. `retry` rides out an outage. */
export async function replayRange(
  brokers: Brokers,
  range: Range,
  { decoding, push, retry }: { decoding: Decoding; push: Push; retry: (attempt: () => Promise<void>) => Promise<void> },
): Promise<Lane[]> {
  const lanes = range.map((part) => Object.assign(new Lane(part, part.topicId, part.from), { end: part.until }));
  const feeds = lanes.map((lane) => ({ lane, portion: new Portion(lane.end) }));
  const refill = (dry: readonly Lane[]) =>
    retry(async () => {
      await checkPresent(brokers, range, lanes);
      const problem = await fill(brokers, lanes, REPLAY_BYTES);
      if (problem && dry.some((lane) => lane.offset === lane.fetchOffset)) throw problem;
    });
  await merge(feeds, Number.POSITIVE_INFINITY, { decoding, push, refill });
  const altered = range.filter((part, rank) => feeds[rank]!.portion.checksum !== part.checksum);
  if (altered.length > 0) throw changed(altered.map((part) => [part, 'holds other records now, as after compaction']));
  return range.map((part) => new Lane(part, part.topicId, part.until));
}

async function checkPresent(brokers: Brokers, range: Range, lanes: readonly Lane[]): Promise<void> {
  const parts = range.filter((_, rank) => lanes[rank]!.fetchOffset < lanes[rank]!.end);
  const topics = await brokers.describe([...new Set(parts.map(({ topic }) => topic))]);
  const deleted = parts.filter(({ topic, topicId }) => orThrow(topics.get(topic)!).id !== topicId);
  if (deleted.length > 0) throw changed(deleted.map((part) => [part, 'was deleted and made again']));
  const [starts, ends] = await Promise.all([brokers.offsets(parts, 'start'), brokers.offsets(parts, 'end')]);
  const gone = parts.flatMap((part, rank): Change[] => {
    const [start, end] = [orThrow(starts[rank]!), orThrow(ends[rank]!)];
    if (start > part.from) return [[part, `now starts at ${start}`]];
    return end < part.until ? [[part, `now ends at ${end}`]] : [];
  });
  if (gone.length > 0) throw changed(gone);
}

type Change = readonly [part: Range[number], how: string];

function changed(changes: readonly Change[]): MillpondError {
  const parts = changes.map(
    ([part, how]) => `offsets ${part.from} to ${part.until - 1} of ${partitionText(part)}, which ${how}`,
  );
  return new MillpondError(
    'INPUT_CHANGED',
    `The unfinished batch read ${parts.join('; ')}. Its outputs may have seen those records, so it cannot run on others. \`millpond repair\` gives the batch up, and the job then carries on from its last commit.`,
  );
}
