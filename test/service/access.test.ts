import { Hono } from 'hono';
import { expect, onTestFinished, test } from 'vitest';
import { MillpondError, StreamingContext } from '../../src/index.js';
import { HttpServer } from '../../src/service/http/server.js';
import { createService } from '../../src/service/index.js';
import { gatedStorage } from '../support/gated.js';
import { newLocation, startJob, sumSpec, TestReceiver, thrownBy, until } from '../support/jobs.js';
import { open } from '../support/library.js';
import { servedJob, serviceOf } from '../support/service.js';

const statusWith = async (client, headers, path = '/v1/states') => (await client.send(path, { headers })).status;

test('without a token, only loopback names and the own origin are answered', async () => {
  const store = await open(newLocation());
  const client = serviceOf(store, { allowedHosts: ['proxy.test'] });
  const allowed = [{ host: '127.0.0.1:1', origin: 'http://127.0.0.1:1' }, { host: '[::1]:1' }, { host: 'proxy.test' }];
  const refused = [
    { host: 'other.test' },
    { host: 'localhost.other.test' },
    { origin: 'http://other.test' },
    { origin: 'http://localhost:2' },
    { origin: 'null' },
    { 'sec-fetch-site': 'cross-site' },
    { 'sec-fetch-site': 'same-site' },
  ];
  for (const headers of allowed) expect(await statusWith(client, headers)).toBe(200);
  for (const headers of refused) expect([headers, await statusWith(client, headers)]).toEqual([headers, 403]);
  const fromOutside = { incoming: { socket: { localAddress: '192.0.2.1' } } };
  expect((await createService(store)(new Request('http://localhost/v1/states'), fromOutside)).status).toBe(403);
});

test('with a token, all data needs it, and another origin is still refused', async () => {
  const store = await open(newLocation());
  const client = serviceOf(store, { token: 'secret' });
  const authorization = 'Bearer secret';
  const { paths } = (await client.send('/openapi.json', { headers: { authorization } })).body;
  const opened = [];
  for (const [path, methods] of Object.entries(paths)) {
    for (const method of Object.keys(methods)) {
      const { status } = await client.send(path, { method, headers: { authorization: 'Bearer secre' } });
      if (status !== 401) opened.push(path);
    }
  }
  expect(opened.sort()).toEqual(['/', '/dashboard.css', '/dashboard.js', '/healthz', '/readyz']);
  expect(Object.keys(paths['/v1/ingest/{stream}'].post.requestBody.content)).toContain('text/plain');
  expect(await statusWith(client, { authorization, host: 'any.test' })).toBe(200);
  expect(await statusWith(client, { authorization, origin: 'http://other.test' })).toBe(403);
  expect(thrownBy(() => createService(store, { token: 'two words' })).message).not.toContain('two words');
});

test("it mounts under a path of the user's own server", async () => {
  const app = new Hono().mount('/pond', createService(await open(newLocation())));
  expect(await (await app.request('/pond/v1/states')).json()).toEqual({ states: [], version: 0 });
  expect(await (await app.request('/pond/')).text()).toContain('src="dashboard.js"');
});

test('an unknown route is 404, and a wrong method 405', async () => {
  const client = serviceOf(await open(newLocation()));
  expect((await client.send('/v2')).body).toMatchObject({ status: 404, code: 'NOT_FOUND' });
  const { status, headers } = await client.send('/v1/savepoints', { method: 'PUT' });
  expect([status, headers.get('allow')]).toEqual([405, 'GET, POST']);
});

test('a job is alive and not ready while it recovers, and after it has stopped', async () => {
  const storage = gatedStorage();
  const ssc = new StreamingContext({ batchInterval: 1000 }).checkpoint(storage);
  ssc.httpStream('words').foreachRDD(() => {});
  const client = serviceOf(ssc);
  const statuses = async () => [
    await statusWith(client, {}, '/healthz'),
    await statusWith(client, {}, '/readyz'),
    (await client.post('/v1/ingest/words', 'a')).status,
    (await client.get('/v1/status')).phase,
  ];
  const release = storage.hold();
  const started = ssc.start();
  expect(await statuses()).toEqual([200, 503, 503, 'recovering']);
  release();
  await started;
  expect(await statuses()).toEqual([200, 200, 200, 'running']);
  await ssc.stop();
  expect(await statuses()).toEqual([200, 503, 503, 'stopped']);
});

test('an idle store that has been fenced is not ready, and no longer answers reads', async () => {
  const storage = gatedStorage();
  const client = serviceOf(await open(storage));
  storage.fence = new MillpondError('FENCED', 'Taken over.');
  for (const path of ['/readyz', '/v1/states'])
    expect((await client.send(path)).body).toMatchObject({ status: 503, code: 'FENCED' });
});

test('savepoints are made, read and deleted while the job runs, if it has a checkpoint', async () => {
  const job = await servedJob(newLocation());
  for (const name of ['one', 'two']) {
    await job.post('/v1/ingest/words', 'a');
    await job.tick();
    await job.postJson('/v1/savepoints', { name });
  }
  expect((await job.postJson('/v1/savepoints', { name: 'one' })).status).toBe(409);
  expect((await job.get('/v1/states/counts/keys/a?savepoint=one')).value).toBe(1);
  await job.send('/v1/savepoints/two', { method: 'DELETE' });
  await job.send('/v1/savepoints', { method: 'POST' });
  expect((await job.get('/v1/savepoints')).savepoints.map(({ name }) => name)).toEqual([
    'one',
    expect.stringMatching(/^\d{4}-/),
  ]);
  expect((await (await servedJob(undefined)).postJson('/v1/savepoints', {})).body.detail).toContain('has none');
});

test('metrics and the status count what happened, and keep names as text', async () => {
  const receiver = new TestReceiver();
  const name = 'a"b\\c';
  let client;
  const job = await startJob(newLocation(), (ssc) => {
    client = serviceOf(ssc);
    return ssc.receiverStream(receiver, { name }).mapWithState(sumSpec({ name: 'sums', timeout: 1500 }));
  });
  await receiver.storeAll([
    ['x', 1],
    ['y', 1],
  ]);
  expect(await client.get('/metrics')).toContain('millpond_backlog_records{source="a\\"b\\\\c"} 2\n');
  receiver.restart('it broke', undefined, 10);
  await job.tick(3000);
  await until(() => receiver.starts === 2);
  const lines = (await client.get('/metrics')).split('\n');
  const expected = [
    'records_total{source="a\\"b\\\\c"} 2',
    'receiver_restarts_total{source="a\\"b\\\\c"} 1',
    'timeouts_total 2',
    'state_keys{state="sums"} 0',
    'batch_duration_seconds_count 3',
    'storage_errors_total{operation="append"} 0',
  ];
  for (const line of expected) expect(lines).toContain(`millpond_${line}`);
  const { samples, sources } = await client.get('/v1/status');
  expect(samples.map(({ rate }) => rate)).toEqual([2, 0, 0]);
  expect(sources[0].lastError.message).toBe('restarting, since it broke');
});

test("the command's server leaves Node's Request and Response to the job", async () => {
  const own = [Request, Response];
  const server = await HttpServer.listen({ host: '127.0.0.1', port: 0 });
  onTestFinished(() => server.close());
  server.serve(createService(await open(newLocation())));
  expect(Request === own[0] && Response === own[1]).toBe(true);
  expect(await (await fetch(`${server.url}/healthz`)).json()).toEqual({ ok: true });
  expect((await fetch(`${server.url}/v1/states/none/entries`, { method: 'HEAD' })).status).toBe(404);
});
