import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { freePort } from '../../../scripts/free-port.mjs';
import { EventStream } from '../../../src/connectors/http/feed-events.js';
import { HttpFeedReceiver } from '../../../src/index.js';
import { serveHttp } from '../../support/http.js';
import { newLocation, until } from '../../support/jobs.js';
import { startReceiving } from '../../support/receiving.js';

const SSE = { 'content-type': 'text/event-stream; charset=utf-8' };

/** Answers each request with the next reply, and keeps the requests' headers. */
async function serveReplies(...replies) {
  const requests = [];
  const url = await serveHttp((request, response) => replies[requests.push(request.headers) - 1]?.(response));
  return { url, requests };
}

test('server-sent events are the same wherever the bytes are cut', () => {
  const text =
    '\xef\xbb\xbf: hi\r\nretry: 7\r\nid: 1\r\ndata: caf\xc3\xa9\r\ndata:  b\r\n\r\nevent: e\ndata:c\nid: 2\0\n\nid: 3\ndata: \xff\n\nid\rdata: d\r\rdata: half';
  const bytes = Buffer.from(text, 'latin1');
  fc.assert(
    fc.property(fc.uniqueArray(fc.integer({ min: 1, max: bytes.length - 1 })), (cuts) => {
      const format = new EventStream(undefined);
      const chunks = [0, ...cuts.sort((a, b) => a - b)].map((start, rank) => bytes.subarray(start, cuts[rank]));
      const events = [...chunks, undefined].flatMap((chunk) => [...format.read(chunk)]);
      expect(events.map(({ id, event, data, bad }) => [id, event, data, bad?.kind])).toEqual([
        ['1', 'message', 'café\n b', undefined],
        ['1', 'e', 'c', undefined],
        ['3', 'message', '\ufffd', 'encoding'],
        ['', 'message', 'd', undefined],
      ]);
      expect(format.retryMs).toBe(7);
    }),
  );
});

test('it resumes after the last whole event: in a run, from the log, and from the state', async () => {
  const { url, requests } = await serveReplies(
    (response) => response.writeHead(200, SSE).end('id: 一\ndata: 1\n\nid: 2\ndata: 2\n'),
    (response) => response.writeHead(200, SSE).write('id: 2\ndata: 2\n\n'),
    (response) => response.writeHead(200, SSE).write('id: 3\ndata: 3\n\n'),
  );
  const location = newLocation();
  let seen;
  const start = () => startReceiving(new HttpFeedReceiver({ url, decoder: (text) => (seen = text) }), { location });
  const first = await start();
  await first.got(2);
  await first.crash();
  const second = await start();
  await until(() => seen === '3');
  await second.crash();
  const third = await start();
  expect([third.recovery.waitingRecords, await third.got(1)]).toEqual([1, ['3']]);
  await until(() => requests.length === 4);
  const ids = requests.map((headers) => Buffer.from(headers['last-event-id'] ?? '', 'latin1').toString());
  expect(ids).toEqual(['', '一', '2', '3']);
});

test('a bad event that stops the job is not resumed after', async () => {
  const { url, requests } = await serveReplies((response) =>
    response.writeHead(200, SSE).write('id: 1\ndata: 1\n\nid: 2\ndata: {\n\nid: 3\ndata: 3\n\n'),
  );
  const location = newLocation();
  const start = () => startReceiving(new HttpFeedReceiver({ url, onBadRecord: 'fail' }), { location });
  expect(await (await start()).failure()).toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringContaining('The event "2"'),
  });
  expect(await (await start()).got(1)).toEqual([1]);
  await until(() => requests[1]?.['last-event-id'] === '1');
});

test('JSON Lines come through gzip, bad lines, silence and a wait that the server asks for', async () => {
  const { url, requests } = await serveReplies(
    (response) => response.writeHead(200, { 'content-encoding': 'gzip' }).end(gzipSync('{"a":1}\r\n\r\nnot\n2')),
    (response) => response.write('3\n4'),
    (response) => response.writeHead(429, { 'retry-after': '60' }).end(),
    (response) => response.writeHead(204).end(),
  );
  const options = {
    url: `${url.replace('//', '//ann:se%2Fcret@')}/secret?secret`,
    headers: { 'x-key': 'k' },
    idleTimeout: 1500,
  };
  const job = await startReceiving(new HttpFeedReceiver(options));
  const stops = [];
  job.ssc.on('receiverStopped', ({ message }) => stops.push(message));
  await job.warned(/HTTP 429/);
  await job.tick(50_000);
  expect(requests).toHaveLength(3);
  await job.runUntil(() => stops.includes('the feed has ended'));
  expect(job.records()).toEqual([{ a: 1 }, 2, 3]);
  expect(requests[0]).toMatchObject({ 'x-key': 'k', authorization: `Basic ${btoa('ann:se/cret')}` });
  expect(job.logs.join()).toMatch(/Line 3 from the feed at http:.* cannot be decoded.*sent nothing for 1500 ms/);
  expect(job.logs.join()).not.toContain('cret');
});

test('an unreachable feed is waited for, and wrong settings stop the job', async () => {
  const waiting = await startReceiving(new HttpFeedReceiver({ url: `http://127.0.0.1:${await freePort()}` }));
  await waiting.warned(/Cannot reach the feed at .*ECONNREFUSED/);
  const url = await serveHttp((request, response) => response.writeHead(Number(request.url.slice(1))).end());
  for (const [status, code] of Object.entries({ 401: 'ACCESS_DENIED', 404: 'NOT_FOUND', 400: 'INVALID_ARGUMENT' })) {
    const job = await startReceiving(new HttpFeedReceiver({ url: `${url}/${status}` }));
    expect(await job.failure()).toMatchObject({ code, message: expect.stringContaining(`HTTP ${status}`) });
  }
});

test('an asynchronous decoder stops the job, although bad records are skipped', async () => {
  const { url } = await serveReplies((response) => response.write('{\n'));
  const job = await startReceiving(new HttpFeedReceiver({ url, decoder: async (text) => JSON.parse(text) }));
  expect(await job.failure()).toMatchObject({ code: 'INVALID_JOB', message: expect.stringContaining('synchronous') });
});
