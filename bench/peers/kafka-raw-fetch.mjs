// The client's own Fetch call in a loop. It only counts the records. Usage: node kafka-raw-fetch.mjs BROKER TOPIC RECORDS
import { Connection, fetchV17, metadataV12 } from '@platformatic/kafka';

const MIB = 1024 * 1024;
const [broker, topic, wanted] = process.argv.slice(2);
const [host, port] = broker.split(':');
const connection = new Connection('bench');
await connection.connect(host, Number(port));
const [{ topicId, partitions }] = (await metadataV12.api.async(connection, [topic], false, false)).topics;
const cursors = partitions.map((_, partition) => ({
  partition,
  currentLeaderEpoch: -1,
  fetchOffset: 0n,
  lastFetchedEpoch: -1,
  partitionMaxBytes: MIB,
}));

let records = 0;
const start = performance.now();
while (records < Number(wanted)) {
  const request = [{ topicId, partitions: cursors }];
  const { responses } = await fetchV17.api.async(connection, 100, 1, 50 * MIB, 1, 0, -1, request, [], '');
  for (const { partitionIndex, records: batches = [] } of responses.flatMap((response) => response.partitions)) {
    for (const batch of batches) {
      records += batch.records.length;
      cursors[partitionIndex].fetchOffset = batch.firstOffset + BigInt(batch.lastOffsetDelta + 1);
    }
  }
}
console.log(JSON.stringify({ records, seconds: (performance.now() - start) / 1000 }));
await connection.close();
