import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { renameSync } from 'node:fs';
import { createServer } from 'node:http';
import { join } from 'node:path';
import { openStore } from 'millpond/state';
import { expect, onTestFinished, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { ownerOf } from '../../src/cluster/layout/routing.js';
import { until } from '../support/jobs.js';
import { newS3Location } from '../support/s3-location.js';
import { allEntries } from '../support/service.js';
import { servedCluster, WORDS } from './members.js';

const taskOf = (word, tasks = 2) => `counts-${ownerOf(word, tasks)}`;
const keyPath = (word) => `/v1/states/counts/keys/${word}`;
const wordOf = ({ member }) => WORDS.find((word) => member.own.has(taskOf(word)));

async function metricsOf(client) {
  const input = await client.get('/metrics');
  const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
  expect([status, stdout, stderr]).toEqual([0, '', '']);
  return input;
}

/** Runs `use` while a task's checkpoint cannot be found. Its idle member does not notice. */
async function withoutCheckpoint(location, task, use) {
  const path = join(location, 'tasks', task);
  renameSync(path, `${path}.away`);
  await use().finally(() => renameSync(`${path}.away`, path));
}

/** Holds each output that returns `pass()`, until `open()` or the test's end. */
function newGate() {
  const [reached, opened] = [deferred(), deferred()];
  onTestFinished(() => opened.resolve());
  return { reached: reached.promise, open: opened.resolve, pass: () => reached.resolve() ?? opened.promise };
}

test('any member reads the committed state of all tasks, and says what it cannot do', async () => {
  let gate;
  const output = (rdd) => !rdd.isEmpty() && gate?.pass();
  const cluster = await servedCluster({ token: 'secret', output });
  const idle = await cluster.add();
  for (const path of ['/readyz', keyPath('w10'), '/v1/states', '/v1/inspect']) {
    expect((await idle.send(path)).body).toMatchObject({ status: 503, code: 'UNAVAILABLE' });
  }
  expect(await idle.get('/v1/status')).toMatchObject({ phase: 'recovering', member: { tasks: [] } });
  await metricsOf(idle);

  const [a, b] = await cluster.share({}, {});
  await cluster.count([a, b], 2);
  for (const client of [a, b]) {
    expect((await client.send('/readyz')).status).toBe(200);
    for (const key of WORDS) {
      expect(await client.get(keyPath(key))).toEqual({ key, value: 2, version: expect.any(Number), task: taskOf(key) });
    }
    expect((await client.get(keyPath('none'))).detail).toContain('has no key');
    expect(await client.get('/v1/states/none/keys/w10')).toMatchObject({
      status: 404,
      detail: expect.stringContaining('counts'),
    });
    expect((await client.get('/v1/states')).states).toMatchObject([
      { name: 'kafkaStream-1', keys: 2 },
      { name: 'counts', kind: 'keyed', keys: 30 },
    ]);
    expect((await client.get(`/v1/states/kafkaStream-1/keys/${cluster.topic}%2F1`)).value).toMatchObject({
      offset: 30,
    });
  }
  await withoutCheckpoint(cluster.location, taskOf(wordOf(b)), async () => {
    // On a busy machine the other member may be too slow at first.
    await until(async () => (await a.get(keyPath(wordOf(b)))).value === 2, "the other member's answer");
  });
  expect(await a.get('/metrics')).toMatch(/^millpond_task_reads_total\{from="member"\} [1-9]/m);

  const inOrder = WORDS.toSorted((one, other) => taskOf(one).localeCompare(taskOf(other)));
  const keysOf = async (query) => (await allEntries(a, 'counts', query)).map(({ key }) => key);
  const ofFirstTask = WORDS.filter((word) => taskOf(word) === 'counts-0').length;
  for (const limit of [1, 7, ofFirstTask, 1000]) expect(await keysOf(`&limit=${limit}`)).toEqual(inOrder);
  expect(await keysOf('&prefix=w2&limit=3')).toEqual(inOrder.filter((word) => word.startsWith('w2')));
  expect((await a.send('/v1/states/counts/entries?cursor=AAAA')).status).toBe(400);

  const dumped = (await b.get('/v1/states/counts/dump')).trim().split('\n');
  expect(dumped.toSorted()).toEqual(WORDS.map((key) => JSON.stringify({ key, value: 2 })));
  expect((await b.get('/v1/inspect')).states.at(-1)).toMatchObject({ name: 'counts', keys: 30 });
  expect((await b.get('/v1/verify')).ok).toBe(true);
  expect((await b.get(`${keyPath('w10')}?version=1`)).detail).toContain('Give a savepoint instead');

  for (const [method, path, instead] of [
    ['POST', 'ingest/words', 'Kafka'],
    ['POST', 'commits', 'Kafka'],
    ['GET', 'versions', '/v1/inspect'],
    ['GET', 'savepoints', '/v1/inspect'],
    ['POST', 'savepoints', 'millpond savepoint'],
    ['DELETE', 'savepoints/one', 'millpond savepoint'],
    ['GET', 'changes', 'saveToKafka'],
  ]) {
    const { body } = await a.send(`/v1/${path}`, { method });
    expect(body).toMatchObject({ status: 409, code: 'UNSUPPORTED', detail: expect.stringContaining(instead) });
  }

  gate = newGate();
  await cluster.send();
  await gate.reached;
  for (const client of [a, b]) for (const key of WORDS) expect((await client.get(keyPath(key))).value).toBe(2);
});

test('hand-overs give no wrong answer, are counted, and leave no series behind', async () => {
  let gate;
  const output = (_rdd, _time, { task }) => task === taskOf('late') && gate?.pass();
  const cluster = await servedCluster({ location: await newS3Location(), output });
  const [a] = await cluster.share({ name: 'a"} 1 \\ <b>' });
  await cluster.count([a], 2);
  const tasksIn = (text) => new Set(Array.from(text.matchAll(/task="(.*?)"/g), ([, task]) => task));
  expect(tasksIn(await metricsOf(a)).size).toBe(4);

  const seen = new Set();
  let isDone = false;
  const reading = (async () => {
    for (let round = 0; !isDone; round++) {
      const { status, body } = await a.send(keyPath(WORDS[round % WORDS.length]));
      seen.add(`${status} ${body.value ?? body.detail}`);
    }
  })();
  try {
    const b = await cluster.add();
    await b.member.start();
    await until(() => b.member.own.size === 2, 'the hand-over');
    const metrics = await metricsOf(a);
    expect(tasksIn(metrics)).toEqual(a.member.own);
    expect(metrics.match(/^millpond_task_owner\{task=".*",member="a\\"\} 1 \\\\ <b>"\} 1$/gm)).toHaveLength(2);
    expect(metrics.match(/^millpond_lag_offsets\{task=/gm)).toHaveLength(2);
    expect(metrics).toContain('\nmillpond_task_handovers_total 2\n');
    expect(metrics).toContain('\nmillpond_cluster_tasks 4\n');
    await b.member.stop();
    expect((await b.send('/readyz')).status).toBe(503);
    await until(() => a.member.own.size === 4, 'the tasks to come back');
  } finally {
    isDone = true;
    await reading;
  }
  expect([...seen]).toEqual(['200 2']);

  // As a next owner would, of whom this member has yet to hear. Its task is held, or it would hear at its next write
  // and take the task back, which the group still gives it.
  gate = newGate();
  await gate.reached;
  expect((await a.send(keyPath('late'))).status).toBe(404);
  const successor = await openStore(`${cluster.location}/tasks/${taskOf('late')}`);
  successor.state('counts').set('late', 7);
  await successor.commit();
  expect((await a.get(keyPath('late'))).value).toBe(7);
  await successor.close();
  gate.open();
  await cluster.send();
  await until(async () => (await a.get('/metrics')).includes('drops_total{code="FENCED"} 1\n'), 'the drop');
});

test('whatever else answers at an advertised URL, the answer is that of the checkpoint', async () => {
  let behave;
  let requests = 0;
  const stranger = createServer((request, response) => ++requests && behave(request, response));
  await once(stranger.listen(0, '127.0.0.1'), 'listening');
  onTestFinished(() => stranger.close().closeAllConnections());
  const passOn = (url) => async (request, response) => {
    const headers = { 'content-type': 'application/json' };
    const reply = await fetch(url + request.url, { method: 'POST', headers, body: request, duplex: 'half' });
    response.writeHead(reply.status, Object.fromEntries(reply.headers)).end(await reply.text());
  };
  behave = (request) => request.destroy();

  const [cluster, other] = await Promise.all([servedCluster(), servedCluster()]);
  const url = `http://127.0.0.1:${stranger.address().port}`;
  const [[a, b], [twin]] = await Promise.all([cluster.share({}, { url }), other.share({})]);
  await Promise.all([cluster.count([a], 2), other.count([twin], 2).then(() => other.count([twin], 4))]);
  const word = wordOf(b);
  const plausible = JSON.stringify({ version: 1, states: [], entries: [] });
  for (behave of [
    passOn(twin.url),
    passOn(a.url),
    (_request, response) => response.end(plausible),
    (_request, response) => response.writeHead(404).end(),
    (_request, response) => response.writeHead(307, { location: `${url}/on` }).end(),
    (request) => request.destroy(),
  ]) {
    // A slow turn above may have had it left alone for a moment.
    requests = 0;
    await until(async () => expect((await a.get(keyPath(word))).value).toBe(2) && requests > 0, 'a question');
    expect(requests).toBe(1);
  }

  expect(await a.get('/metrics')).toContain('millpond_task_reads_total{from="member"} 0\n');
  await withoutCheckpoint(cluster.location, taskOf(word), async () => {
    expect(await a.get(keyPath(word))).toMatchObject({ status: 500, code: 'DAMAGED' });
  });

  // They time out together, and then all want the checkpoint.
  behave = () => {};
  const replies = await Promise.all(Array.from({ length: 40 }, () => a.send(keyPath(word))));
  expect(new Set(replies.map(({ body }) => body.value ?? body.status))).toEqual(new Set([2, 429]));
  expect((await a.get('/v1/states')).states.at(-1).keys).toBe(30);
});
