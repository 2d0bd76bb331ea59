import { once } from 'node:events';
import { writeFileSync } from 'node:fs';
import { connect } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { read } from '../support/library.js';
import { CLI, cli, fixture, startNode } from '../support/processes.js';
import { startServing } from '../support/service.js';

const JOB = fixture('http-job.mjs');
const head = (more) => `POST /v1/ingest/words HTTP/1.1\r\nContent-Type: text/plain\r\n${more}\r\n\r\n`;

test('run --http refuses bad requests on the wire, and at SIGTERM finishes the one in flight', async () => {
  const location = tempDir();
  const job = await startServing(['run', JOB, '--checkpoint', location]);
  const exchange = (request) => {
    const socket = connect(job.port, '127.0.0.1');
    socket.write(request);
    return text(socket);
  };
  expect(await exchange(head('Host: other.test\r\nConnection: close'))).toMatch(/^HTTP\/1.1 403/);
  expect(await exchange(head('Host: localhost\r\nContent-Length: 99999999999'))).toMatch(
    /^HTTP\/1.1 413.*LIMIT_EXCEEDED/s,
  );
  expect(await exchange('nonsense\r\n\r\n')).toMatch(/^HTTP\/1.1 400.*problem\+json/s);
  const tooLarge = Buffer.alloc(33 * 2 ** 20, 'a\n');
  for (const body of [tooLarge, new Blob([tooLarge]).stream()])
    expect((await job.post('/v1/ingest/words', body)).status).toBe(413);

  const feed = await job.raw('/v1/changes');
  const socket = connect(job.port, '127.0.0.1');
  socket.write(head('Host: localhost\r\nContent-Length: 3\r\nExpect: 100-continue'));
  await once(socket, 'data');
  const ended = job.kill('SIGTERM');
  await feed.text();
  socket.write('a\na');
  expect(await text(socket)).toContain('{"accepted":2}');
  expect((await ended).code).toBe(0);
  expect(await read(location, 'counts')).toEqual(new Map([['a', 2]]));
});

test('the commands take the URL of a live level:// store, which refuses them itself', async () => {
  const location = `level://${tempDir()}`;
  const env = { ...process.env, MILLPOND_TOKEN: 'the-secret' };
  const server = await startServing(['serve', location], { env });
  const headers = { authorization: 'Bearer the-secret', 'content-type': 'application/json' };
  const commit = (value) =>
    server.post('/v1/commits', JSON.stringify({ changes: [{ state: 's', key: '..', value }] }), headers);
  const out = async (...args) => {
    const { stdout, stderr } = await cli(args, { env });
    return stdout + stderr;
  };
  const { url } = server;
  await commit({ $bigint: '1' });
  expect(await out('savepoint', 'create', url, 'first')).toBe('Created the savepoint first at version 1.\n');
  await commit(2);
  const expected = [
    [out('state', 'dump', url, 's', '--savepoint', 'first'), '{"key":"..","value":{"$bigint":"1"}}\n'],
    [out('state', 'get', url, 's', '..', '--json'), '{"key":"..","value":2,"version":2}\n'],
    [out('inspect', url), /Version +2,.*first/s],
    [out('verify', url), 'is sound at version 2'],
    [out('inspect', location), /--http.*URL.*\[LOCKED\]/],
    [cli(['savepoint', 'list', url]).then(({ stderr }) => stderr), /MILLPOND_TOKEN.*\[ACCESS_DENIED\]/],
  ];
  for (const [printed, pattern] of expected) expect(await printed).toMatch(pattern);
  const { code, stderr } = await server.kill('SIGTERM');
  expect([code, stderr.includes('the-secret')]).toEqual([0, false]);
});

test('an address beyond loopback is refused without a token, before anything is bound', async () => {
  const { parseAddress } = await import('../../src/cli/http.js');
  for (const address of ['0.0.0.0:80', '[::]:80', 'localhost.test:80'])
    expect(() => parseAddress(address)).toThrow('MILLPOND_TOKEN');
  for (const address of ['', 'localhost', '70000', ':80']) expect(() => parseAddress(address)).toThrow('HOST:PORT');
  expect(['80', '[::1]:0'].map(parseAddress)).toEqual([
    { host: '127.0.0.1', port: 80 },
    { host: '::1', port: 0 },
  ]);
});

test('a run without --http loads nothing of the service, and says that its stream cannot be fed', async () => {
  const hooks = join(tempDir(), 'hooks.mjs');
  const refuse =
    'export const load = (url, context, next) => { if (/dist\\/service\\/|hono/.test(url)) throw new Error(url); return next(url, context); };';
  writeFileSync(
    hooks,
    `import { register } from 'node:module'; register(${JSON.stringify(`data:text/javascript,${encodeURIComponent(refuse)}`)});`,
  );
  const job = startNode(['--import', hooks, CLI, 'run', JOB]);
  await until(() => job.child.exitCode !== null || job.stderr.includes('add --http'));
  expect((await job.kill('SIGTERM')).code).toBe(0);
});
