// The job that wrote the stores disk, level and s3, and what it was given. The test carries on with the same.
import { once } from 'node:events';
import { createServer } from 'node:http';

export const START = 1_700_000_000_000;

export const KEYS = [
  ...['', 'text', 'é😀', '\ud800', '1', 1, 0, -300, 1.5, 2 ** 53, Number.NaN, Number.NEGATIVE_INFINITY],
  ...[1n, -(2n ** 70n), true, false, [], ['user', 7, [true]], {}, { 9: 'x', 10: 'y', a: 1n, b: { c: [] } }],
];

const TYPED = [Uint8Array, Uint8ClampedArray, Int8Array, Uint16Array, Int16Array, Uint32Array, Int32Array];
export const VALUES = [
  ...[undefined, null, false, true, 0, 300, Number.MAX_SAFE_INTEGER, -1, -0, 0.1, Number.POSITIVE_INFINITY, Number.NaN],
  ...['', 'é😀\n', 'lone \udc00', 'long '.repeat(40), 0n, -(2n ** 70n), new Date(START), new Date(Number.NaN)],
  Object.assign(new Array(3), { 0: 1, 2: undefined }),
  { z: 1, a: { nested: [[]] }, ['__proto__']: 2 },
  Object.assign(Object.create(null), { bare: true }),
  new Map([[{ id: 1 }, new Set(['b', 'a'])]]),
  Buffer.from('bytes'),
  Uint8Array.of(1, 2, 3).buffer,
  ...[...TYPED, Float32Array, Float64Array].map((Type) => Type.of(1, -2.5)),
  ...[BigUint64Array, BigInt64Array].map((Type) => Type.of(1n, -2n)),
];

/** The watched folders at the first start. */
export const FIRST_FILES = new Map([
  ['lines/words.txt', 'a b\na\n'],
  ['lines/old.gz', Buffer.from('1f8b08000000000000034be6020085c3dcef02000000', 'hex')],
  ['rows/visits.csv', 'user;at\nann;5000\nbob;5600\n'],
]);
/** And when the stores were frozen, with a line that no commit has read. */
export const LAST_FILES = new Map([...FIRST_FILES, ['lines/words.txt', 'a b\na\nb d\n']]);

const OWN_TIMEOUTS = { short: 8000, long: 3_600_000 };

/** An event stream on loopback, which notes where each client asks to resume. */
export async function startFeed() {
  const feed = { resumedAt: [], response: undefined };
  const server = createServer((request, response) => {
    feed.resumedAt.push(request.headers['last-event-id']);
    feed.response = response.writeHead(200, { 'content-type': 'text/event-stream' });
    response.flushHeaders();
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  return Object.assign(feed, {
    url: `http://127.0.0.1:${server.address().port}`,
    send: (id, word) => feed.response.write(`id: ${id}\ndata: "${word}"\n\n`),
    close: () => server.close().closeAllConnections(),
  });
}

/** Adds the job to `ssc`. `orders` are the streams of Kafka and Kinesis, and `show` gets each output's records. */
export function defineJob(millpond, ssc, { folder, feed, numbers, orders = [], show }) {
  const { HttpFeedReceiver, Receiver, StateSpec } = millpond;
  const output = (name, stream) => stream.foreachRDD((rdd, time) => show(name, time - START, rdd.collect()));
  const add = (a, b) => a + b;
  const subtract = (a, b) => a - b;
  const sum = (key, amount, state) => {
    if (state.isTimingOut()) return `${key} left at ${state.get()}`;
    state.update((state.getOption() ?? 0) + amount);
    if (key in OWN_TIMEOUTS) state.setTimeout(OWN_TIMEOUTS[key]);
  };

  const words = ssc
    .textFileStream(`${folder}/lines`, { name: 'lines', settleMs: 0 })
    .union(ssc.httpStream('posts'))
    .union(ssc.receiverStream(new HttpFeedReceiver({ url: feed.url }), { name: 'feed' }))
    .flatMap((line) => line.split(' '));
  const pairs = words.map((word) => [word, 1]);
  output('counts', pairs.mapWithState(StateSpec.function(sum).name('counts').timeout(15_000)));

  const shape = [20_000, 10_000];
  output('window', words.window(...shape, { name: 'window' }));
  output('count', words.countByWindow(...shape, { name: 'count' }));
  output('byValue', words.countByValueAndWindow(...shape, { name: 'byValue' }));
  output('letters', words.map((word) => word.length).reduceByWindow(add, ...shape, { name: 'letters' }));
  output('grouped', pairs.groupByKeyAndWindow(...shape, { name: 'grouped' }));
  output('byKey', pairs.reduceByKeyAndWindow(add, ...shape, { name: 'byKey', inverse: subtract }));

  const eventTime = { of: (at) => at, lateness: 100 };
  const visit = StateSpec.function((user, _at, state) => sum(user, 1, state), {
    name: 'visits',
    timeout: 1000,
    eventTime,
  });
  const rows = ssc.fileStream(`${folder}/rows`, { name: 'rows', format: 'csv', settleMs: 0 });
  output('visits', rows.map(({ user, at }) => [user, Number(at)]).mapWithState(visit));

  // Without names, so that the job's record holds some.
  const replay = ({ at }, until) => numbers.slice(at, until.at);
  const read = (from) => ({ records: numbers.slice(from.at), until: { at: numbers.length } });
  ssc
    .sourceStream({ initialPosition: () => ({ at: 0 }), read, replay })
    .map((number) => ['total', number])
    .updateStateByKey((values, total = 0) => values.reduce(add, total), { schemaVersion: 2 });

  for (const [name, stream] of orders) stream.mapWithState(StateSpec.function(sum).name(name));

  const things = new (class extends Receiver {
    onStart() {}
    onStop() {}
  })();
  const stored = ssc.receiverStream(things, { name: 'things' });
  output('things', stored);
  // The library fills these two, and the job only claims them.
  for (const name of ['keys', 'values']) stored.flatMap(() => []).mapWithState(StateSpec.function(sum).name(name));
  return things;
}

/** Resolves to the reply's body. */
export async function post(service, key, lines) {
  const headers = { 'content-type': 'text/plain', 'idempotency-key': key };
  const request = new Request('http://localhost/v1/ingest/posts', { method: 'POST', headers, body: lines.join('\n') });
  return (await service(request)).json();
}
