import { expect, test } from 'vitest';
import { useKafka } from '../support/kafka.js';
import { checkPerMinute, serverLogs } from '../support/server-logs.js';

/** A partition for each server, and one that is empty. Each is written whole before the next, so Kafka's own times mislead. */
async function topicOf(logs) {
  const kafka = await useKafka();
  const topic = await kafka.createTopic({ partitions: 4 });
  for (const [partition, days] of logs.entries()) {
    for (const lines of days)
      await kafka.send(
        topic,
        lines.map((value) => ({ value, partition })),
      );
  }
  return { kafka: { brokers: kafka.brokers, topics: [topic], startingOffsets: 'earliest' } };
}

test('a week of logs in three partitions counts as it does offline, through kills', async () => {
  const logs = serverLogs(7);
  const source = await topicOf(logs);
  await checkPerMinute(logs, source, { kills: 1 });
  await checkPerMinute(logs.toReversed(), await topicOf(logs.toReversed()), { maxBatchBytes: 200_000, kills: 4 });
  const { mostOpen } = await checkPerMinute(logs, source, { maxBatchBytes: 30_000, kills: 5 });
  // Of about 25,000. Each partition may be a batch ahead, and each line of 16 bytes may open a window.
  expect(mostOpen).toBeLessThan((3 * 30_000) / 16);
});
