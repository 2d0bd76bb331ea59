// The running sum in a plain kafkajs consumer, with nothing durable. Usage: node kafkajs-sum.mjs BROKER TOPIC RECORDS
import kafkajs from 'kafkajs';

const [broker, topic, wanted] = process.argv.slice(2);
const client = new kafkajs.Kafka({ brokers: [broker], logLevel: kafkajs.logLevel.NOTHING });
const consumer = client.consumer({ groupId: `bench-${process.pid}`, maxWaitTimeInMs: 100 });
const sums = new Map();
let [records, start] = [0, undefined];
// Joining the group is not counted against it.
consumer.on(consumer.events.GROUP_JOIN, () => {
  start ??= performance.now();
});
await consumer.subscribe({ topic, fromBeginning: true });
await new Promise((resolve, reject) => {
  const eachBatch = async ({ batch }) => {
    for (const message of batch.messages) {
      const key = message.key.toString();
      sums.set(key, (sums.get(key) ?? 0) + Number(message.value.toString()));
    }
    records += batch.messages.length;
    if (records >= Number(wanted)) resolve();
  };
  consumer.run({ eachBatch }).catch(reject);
});
const seconds = (performance.now() - start) / 1000;
console.log(JSON.stringify({ records, seconds, total: [...sums.values()].reduce((a, b) => a + b) }));
await consumer.disconnect();
