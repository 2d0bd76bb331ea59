// Sums a topic, and ends. Usage: node kafka-sum.mjs BROKER TOPIC CHECKPOINT
import { kafkaStream } from 'millpond/kafka';
import { say, sumJob } from './sum.mjs';

const [broker, topic, checkpoint] = process.argv.slice(2);
const pairsOf = (ssc) =>
  kafkaStream(ssc, { brokers: [broker], topics: [topic], startingOffsets: 'earliest' }).map(({ key, value }) => [
    key,
    Number(value),
  ]);
const { ssc, seen } = sumJob(pairsOf, checkpoint);

const start = performance.now();
await ssc.start({ once: true });
await ssc.awaitTermination();
say({ ...seen, seconds: (performance.now() - start) / 1000 });
