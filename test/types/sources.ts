import { type DStream, StreamingContext } from 'millpond';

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
