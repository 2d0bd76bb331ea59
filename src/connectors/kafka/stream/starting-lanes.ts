import { MillpondError } from '../../../errors.js';
import type { Brokers } from '../protocol/brokers.js';
import { orThrow, partitionText, type Topic } from '../protocol/partitions.js';
import { Lane } from './lane.js';
import type { StartingOffsets } from './starting-offsets.js';
import { agedOut, onlyOf } from './survey.js';

/** The lanes of a topic that the job has never read, and which of the offsets asked for are gone. */
export async function startingLanes(
  brokers: Brokers,
  topic: string,
  { id, partitions }: Topic,
  starting: StartingOffsets,
  only: number | undefined,
): Promise<{ lanes: Lane[]; losses: string[] }> {
  const all = onlyOf(partitions, only).map((partition) => ({ topic, partition }));
  const edges = (await brokers.offsets(all, starting === 'latest' ? 'committed end' : 'start')).map(orThrow);
  const given = typeof starting === 'object' && Object.hasOwn(starting, topic) ? starting[topic]! : {};
  const lanes = all.map((one, rank) => new Lane(one, id, Number(given[one.partition] ?? edges[rank])));

  // Refused now, since once it is stored the option is no longer asked.
  const refuse = (problem: string): never => {
    throw new MillpondError('INVALID_ARGUMENT', `The option startingOffsets of kafkaStream() ${problem}. Mend it.`);
  };
  for (const partition of Object.keys(given).map(Number)) {
    const lane = lanes.find((one) => one.partition === partition);
    if (!partitions.includes(partition)) refuse(`names ${partitionText({ topic, partition })}, which does not exist`);
    if (!lane) continue;
    const end = orThrow((await brokers.offsets([lane], 'end'))[0]!);
    if (lane.offset > end) refuse(`starts ${partitionText(lane)} at ${lane.offset}, beyond its end at ${end}`);
  }
  const losses = lanes.flatMap((lane, rank) => (lane.offset < edges[rank]! ? [agedOut(lane, edges[rank]!)] : []));
  return { lanes, losses };
}
