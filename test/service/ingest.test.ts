import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { z } from 'zod';
import { copy } from '../../src/admin/index.js';
import { deferred } from '../../src/base/async.js';
import { newLocation } from '../support/jobs.js';
import { servedJob } from '../support/service.js';

const WORDS = '/v1/ingest/words';
const JSON_BODY = { 'content-type': 'application/json' };
const keyed = (key) => ({ 'idempotency-key': key });

test('lines, JSON Lines and arrays are accepted, also gzipped, and survive a crash before their batch', async () => {
  const location = newLocation();
  const job = await servedJob(location);
  const replies = [
    await job.post(WORDS, 'a\r\nb\na'),
    await job.post(WORDS, '"a"\n\n"c"\n', { 'content-type': 'application/x-ndjson; charset=UTF-8' }),
    await job.post(WORDS, gzipSync('["b"]'), { ...JSON_BODY, 'content-encoding': 'gzip' }),
    await job.post(WORDS, ''),
  ];
  expect(replies.map(({ body }) => body.accepted)).toEqual([3, 2, 1, 0]);
  await job.crash();
  const next = await servedJob(location);
  await next.tick();
  expect(await next.counts()).toEqual({ a: 3, b: 2, c: 1 });
});

test('a key counts once: together, from the log, from a copy, from an unfinished batch and from state', async () => {
  const [first, second] = [newLocation(), newLocation()];
  const repeat = async (job) => expect((await job.post(WORDS, 'other', keyed('k'))).body).toEqual({ accepted: 2 });
  let job = await servedJob(first);
  const both = await Promise.all([1, 2].map(() => job.post(WORDS, 'a\na', keyed('k'))));
  expect(both.map(({ body }) => body)).toEqual([{ accepted: 2 }, { accepted: 2 }]);
  await job.crash();
  await copy(first, second);

  const delivering = deferred();
  job = await servedJob(second, { output: () => new Promise(() => delivering.resolve()) });
  await repeat(job);
  void job.tick();
  await delivering.promise;
  await repeat(job);
  await job.crash();

  for (const stateBackend of ['memory', 'leveldb']) {
    job = await servedJob(second, { at: 5000, stateBackend });
    await repeat(job);
    await job.tick();
    expect(await job.counts()).toEqual({ a: 2 });
    await job.crash();
  }
});

test('a key is forgotten after its time, and an idle job writes nothing for that', async () => {
  const job = await servedJob(newLocation(), { stream: { idempotencyTtl: 5000 } });
  await job.post(WORDS, 'a', keyed('old'));
  await job.post(WORDS, 'a', keyed('again'));
  await job.tick(5000);
  await job.post(WORDS, 'a', keyed('again'));
  const { version } = await job.get('/v1/versions');
  await job.tick(10_000);
  expect((await job.get('/v1/versions')).version).toBe(version);
  await job.post(WORDS, 'a', keyed('again'));
  await job.tick();
  expect(await job.counts()).toEqual({ a: 3 });
  expect((await job.get('/v1/states/words/entries')).entries.map(({ key }) => key)).toEqual(['again']);
});

test('a bad request is refused whole, and does not use up its key', async () => {
  const job = await servedJob(newLocation(), {
    stream: { schema: z.string() },
    service: { maxBodyBytes: 5000, clientTimeout: 200 },
  });
  const cases = [
    [400, 'BAD_RECORD', Buffer.from('a\n\xff\n', 'latin1')],
    [400, 'BAD_RECORD', '"a"\n{', { 'content-type': 'application/jsonl' }],
    [400, 'BAD_RECORD', '"a"', JSON_BODY],
    [400, 'BAD_RECORD', '["a",1]', JSON_BODY],
    [413, 'LIMIT_EXCEEDED', `["a",${'['.repeat(2000)}${']'.repeat(2000)}]`, JSON_BODY],
    [413, 'LIMIT_EXCEEDED', 'a\n'.repeat(3000)],
    [413, 'LIMIT_EXCEEDED', gzipSync('a\n'.repeat(3000)), { 'content-encoding': 'gzip' }],
    [400, 'INVALID_ARGUMENT', 'a', { 'content-encoding': 'gzip' }],
    [400, 'INVALID_ARGUMENT', 'a', keyed('k'.repeat(256))],
    [408, 'LIMIT_EXCEEDED', new ReadableStream({ start: (body) => body.enqueue(Buffer.from('a\n')) })],
    [415, 'UNSUPPORTED', 'a', { 'content-type': 'text/plain; charset=latin1' }],
    [415, 'UNSUPPORTED', 'a', { 'content-encoding': 'br' }],
  ];
  for (const [status, code, body, headers] of cases) {
    const reply = await job.post(WORDS, body, { ...keyed('k'), ...headers });
    expect([reply.status, reply.body.code, reply.headers.get('content-type')]).toEqual([
      status,
      code,
      'application/problem+json',
    ]);
  }
  expect((await job.post('/v1/ingest/other', 'a')).body.detail).toContain("Use one of: 'words'");
  await job.post(WORDS, 'good', keyed('k'));
  await job.tick();
  expect(await job.counts()).toEqual({ good: 1 });
});

test('a full backlog gives 429 until a batch makes room, and still answers a repeat', async () => {
  const job = await servedJob(newLocation(), { maxBacklogBytes: 100 });
  await job.post(WORDS, 'a', keyed('1'));
  const { status, headers, body } = await job.post(WORDS, 'b', keyed('2'));
  expect([status, headers.get('retry-after'), body.code]).toEqual([429, '1', 'BACKLOG_FULL']);
  expect((await job.post(WORDS, 'a', keyed('1'))).status).toBe(200);
  await job.tick();
  await job.post(WORDS, 'b', keyed('2'));
  await job.tick();
  expect(await job.counts()).toEqual({ a: 1, b: 1 });
});

test("parse delivers the schema's output, and a schema whose output differs says so once", async () => {
  const post = async (stream, ...bodies) => {
    const job = await servedJob(newLocation(), { stream });
    const statuses = [];
    for (const body of bodies) statuses.push((await job.postJson('/v1/ingest/words', body)).status);
    return { statuses, keys: (await job.tick()).map(([key]) => key), logs: job.logs };
  };
  expect(await post({ parse: z.coerce.number() }, ['5', 7], [1, 'x'])).toEqual({
    statuses: [200, 400],
    keys: [5, 7],
    logs: [],
  });
  expect(await post({ schema: z.coerce.number() }, [7])).toMatchObject({ keys: [7], logs: [] });
  expect(await post({ schema: z.coerce.number() }, ['5'], ['6'])).toMatchObject({
    keys: ['5', '6'],
    logs: [expect.stringMatching(/as it was posted.*parse/)],
  });
  await expect(post({ schema: z.number(), parse: z.number() })).rejects.toThrow(/both parse and schema/);
});

test('a post in UTF-16 is read as that, with or without a mark', async () => {
  const job = await servedJob(newLocation());
  for (const body of [Buffer.from('ann\nzoë\n', 'utf16le'), Buffer.from('\ufeffann\n', 'utf16le').swap16()]) {
    await job.post(WORDS, body);
  }
  await job.tick();
  expect(await job.counts()).toEqual({ ann: 2, zoë: 1 });
});

test.each([
  [undefined, { 9007199254740992: 2 }, [expect.stringMatching(/9007199254740993.*bigIntegers/)]],
  ['string', { '9007199254740992': 1, '9007199254740993': 1 }, []],
])('64-bit ids in a post with bigIntegers: %s', async (bigIntegers, counts, logs) => {
  const job = await servedJob(newLocation(), { stream: { bigIntegers } });
  await job.post(WORDS, '[9007199254740992,9007199254740993]', { 'content-type': 'application/json' });
  await job.tick();
  expect([await job.counts(), job.logs]).toEqual([counts, logs]);
});

test('a large array is taken whole, whatever its strings hold, and one with a fault not at all', async () => {
  const job = await servedJob(newLocation());
  const text = JSON.stringify(Array(30_000).fill('a\\",],['));
  const post = (body) => job.post(WORDS, body, { 'content-type': 'application/json' });
  for (const broken of [text.slice(0, -1), `${text.slice(0, -1)},]`, `${text},[1]`])
    expect((await post(broken)).status).toBe(400);
  await post(text);
  await job.tick();
  expect(await job.counts()).toEqual({ 'a\\",],[': 30_000 });
});
