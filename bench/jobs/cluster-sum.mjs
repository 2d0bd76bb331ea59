// The running sum from Kafka, for `millpond run`. Its arguments are BROKER TOPIC CHECKPOINT VARIANT.
import { subscribe } from 'node:diagnostics_channel';
import { kafkaStream } from 'millpond/kafka';
import { say, sumJob } from './sum.mjs';

/** What this thread has sent to Kafka, with requests by their API's number. */
const sent = { requests: {}, bytes: 0 };
const bytesCounted = new WeakMap();
subscribe('tracing:plt:kafka:connections:api:asyncStart', ({ apiKey, connection: { socket } }) => {
  sent.requests[apiKey] = (sent.requests[apiKey] ?? 0) + 1;
  sent.bytes += socket.bytesWritten - (bytesCounted.get(socket) ?? 0);
  bytesCounted.set(socket, socket.bytesWritten);
});

export default function createContext([broker, topic, checkpoint, variant]) {
  const pairsOf = (ssc) =>
    kafkaStream(ssc, { brokers: [broker], topics: [topic], startingOffsets: 'earliest' }).map(({ key, value }) => [
      key,
      Number(value),
    ]);
  const { ssc } = sumJob(pairsOf, checkpoint, { variant });
  let own;
  ssc.on('recovered', ({ location, durationMs }) => {
    own = { pid: process.pid, task: /tasks\/([\w-]+)/.exec(location)[1], recoveryMs: durationMs };
  });
  ssc.on('streamingStarted', () => say({ ...own, isStart: true }));
  ssc.on('batchCompleted', ({ records }) => say({ ...own, records, sent }));
  return ssc;
}
