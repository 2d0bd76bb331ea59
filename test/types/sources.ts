import { createInterface } from 'node:readline';
import { type DStream, HttpFeedReceiver, IterableReceiver, StreamingContext } from 'millpond';
import { AmqpReceiver } from 'millpond/amqp';
import { kinesisStream } from 'millpond/kinesis';
import { MqttReceiver } from 'millpond/mqtt';
import { ZeroMqReceiver } from 'millpond/zeromq';

const ssc = new StreamingContext({ batchInterval: 1000 });

ssc.textFileStream('logs/*.log', {
  recursive: true,
  filter: (path) => path.endsWith('.log'),
}) satisfies DStream<string>;
ssc.fileStream('in', { format: 'text', encoding: 'gbk' }) satisfies DStream<string>;
ssc.fileStream('in', { format: 'csv', onBadRecord: ({ file, line }) => [file, line] }).map((row) => row.name?.trim());
ssc.fileStream<{ id: number }>('in', { format: 'jsonl' }).map(({ id }) => id.toFixed());
// @ts-expect-error A JSON value is unknown until its type is given.
ssc.fileStream('in', { format: 'jsonl' }).map((value) => value.id);
// @ts-expect-error There is no such format.
ssc.fileStream('in', { format: 'xml' });
// @ts-expect-error Lines have no delimiter.
ssc.textFileStream('in', { delimiter: ';' });
ssc.socketTextStream('127.0.0.1', 9999, { onBadRecord: 'fail' });

ssc.sourceStream({
  initialPosition: async () => 0,
  read: async (from) => ({ records: [{ id: from + 1 }], until: from + 1 }),
  replay: (from, until) => [{ id: Math.min(from + 1, until) }],
  acknowledge: (position) => position.toFixed(),
}) satisfies DStream<{ id: number }>;
// @ts-expect-error A source must be able to replay.
ssc.sourceStream({ initialPosition: () => 0, read: (until) => ({ records: [], until }) });

const url = 'amqp://localhost';
ssc.receiverStream(new AmqpReceiver({ url, queue: 'a' })) satisfies DStream<string>;
ssc.receiverStream(new AmqpReceiver({ url, queue: 'a', decoder: (body) => body.length })) satisfies DStream<number>;
const topics = new MqttReceiver({ url, topics: ['#'], clientId: 'a', decoder: (_body, { topic }) => ({ topic }) });
ssc.receiverStream(topics).map(({ topic }) => topic.trim());
// @ts-expect-error Without a session, what comes during a restart would be lost.
new MqttReceiver({ url, topics: ['#'] });
ssc.receiverStream(new ZeroMqReceiver({ url, type: 'sub' })) satisfies DStream<string>;
ssc.receiverStream(new HttpFeedReceiver<{ wiki: string }>({ url })).map(({ wiki }) => wiki.trim());
ssc.receiverStream(new IterableReceiver(() => createInterface({ input: process.stdin }))) satisfies DStream<string>;
kinesisStream(ssc, { stream: 'a' }).map(({ data, timestamp }) => [data.trim(), timestamp.toFixed()]);
