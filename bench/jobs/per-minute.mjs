// Counts the lines `TIME ROUTE` for each route and minute. Usage: node per-minute.mjs INPUT CHECKPOINT
import { aggregators, minutes, StreamingContext, seconds, tumbling } from 'millpond';

const [input, checkpoint] = process.argv.slice(2);
const ssc = new StreamingContext({ batchInterval: seconds(1), maxBatchBytes: 2 * 2 ** 20 }).checkpoint(checkpoint);
let hits = 0;
ssc
  .textFileStream(input)
  .map((line) => line.split(' '))
  .withEventTime(([time]) => Number(time))
  .keyBy(([, route]) => route)
  .aggregate(tumbling(minutes(1)), aggregators.count())
  .foreachRDD((rdd) => {
    for (const { value } of rdd.collect()) hits += value;
  });
await ssc.start({ once: true, flush: true });
await ssc.awaitTermination();
console.log(JSON.stringify({ event: 'done', hits }));
