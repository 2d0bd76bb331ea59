import { once } from 'node:events';
import { expect, test } from 'vitest';
import { HttpFeedReceiver } from '../../../src/index.js';
import { killConnector } from '../../support/connector-kills.js';
import { serveHttp } from '../../support/http.js';
import { startReceiving, steady } from '../../support/receiving.js';

test('kills lose nothing of a feed that resumes by event id, and nothing counts twice', async () => {
  const events = [];
  let current;
  const url = await serveHttp((request, response) => {
    current = response.writeHead(200, { 'content-type': 'text/event-stream' });
    current.write(`:\n${events.slice(Number(request.headers['last-event-id'] ?? -1) + 1).join('')}`);
  });
  const send = (ids) => {
    for (const id of ids) {
      events.push(`id: ${events.length}\ndata: "${id}"\n\n`);
      current?.write(events.at(-1));
    }
  };
  const { sent, delivered } = await killConnector('feed', { url }, send);
  expect(delivered).toEqual(sent);
});

test('kills lose nothing of stdin that was logged, and nothing counts twice', async () => {
  const send = (ids, { child: { stdin } }) => {
    if (stdin.listenerCount('error') === 0) stdin.on('error', () => {});
    stdin.write(`${ids.join('\n')}\n`);
  };
  const result = await killConnector('stdin', {}, send, { losesSome: true });
  expect(result.logged.length).toBeGreaterThan(10);
  expect(result).toMatchObject({ loggedButMissing: [], repeated: [] });
});

test('a full backlog slows a feed down through TCP, and is not taken for silence', async () => {
  const line = `"${'x'.repeat(100_000)}"\n`;
  let [sent, requests] = [0, 0];
  const url = await serveHttp(async (_request, response) => {
    for (requests++; sent < 400; sent++) if (!response.write(line)) await once(response, 'drain');
  });
  const job = await startReceiving(new HttpFeedReceiver({ url, idleTimeout: 3000 }), { maxBacklogBytes: 1_000_000 });
  const since = Date.now();
  expect(await steady(() => Date.now() - since > 3500 && sent)).toBeLessThan(400);
  expect([(await job.got(400)).length, requests]).toEqual([400, 1]);
});

test('an event without end does not fill memory, and is one bad record', async () => {
  const line = `data: ${'x'.repeat(2 ** 20)}\n`;
  const url = await serveHttp(async (_request, response) => {
    response.writeHead(200, { 'content-type': 'text/event-stream' });
    for (let sent = 0; sent < 40; sent++) if (!response.write(line)) await once(response, 'drain');
    response.write('\ndata: 1\n\n');
  });
  const bad = [];
  const onBadRecord = ({ error, record }) => bad.push([error.code, record.length <= 2 ** 25]);
  const job = await startReceiving(new HttpFeedReceiver({ url, onBadRecord }));
  expect([await job.got(1), bad]).toEqual([[1], [['LIMIT_EXCEEDED', true]]]);
});
