import { spawnSync } from 'node:child_process';
import { randomInt } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { freePort } from '../../scripts/free-port.mjs';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { dumped, fixture } from '../support/processes.js';
import { clientOf, eventsOf, startServing } from '../support/service.js';

const JOB = fixture('http-job.mjs');
const KILLS = 8;

/** Sends until there is an answer other than "not now", as a client must. */
async function retried(send) {
  for (; ; await setTimeout(10)) {
    const reply = await send().catch(() => undefined);
    if (reply && reply.status !== 503 && reply.status !== 429) return reply;
  }
}

/**
 * Runs `clients` copies of `work` over and over, while the server is killed and started again. The kills keep pace with
 * `progress`, which goes from 0 to 1, so that a busy machine does as much work between them.
 */
async function underKills(args, clients, progress, work) {
  const port = await freePort();
  let server = await startServing(args, { port });
  const client = clientOf(server.url);
  let isDone = false;
  const working = Promise.all(
    Array.from({ length: clients }, async (_, id) => {
      for (let round = 0; !isDone; round++) await work(client, id, round);
    }),
  );
  for (let kill = 0; kill < KILLS; kill++) {
    await Promise.race([working, setTimeout(randomInt(100, 600))]);
    await Promise.race([working, until(() => progress() >= (kill + 1) / KILLS, 'the clients')]);
    await server.kill();
    server = await startServing(args, { port });
  }
  isDone = true;
  await working;
  return server;
}

test.each(['', 'level://'])(
  'clients that retry through kills on "%s": each record counts, and none twice',
  async (scheme) => {
    const location = scheme + tempDir();
    const sent = new Map();
    const progress = () => (sent.get('all') ?? 0) / 201;
    const job = await underKills(['run', JOB, '--checkpoint', location], 24, progress, async (client, id, round) => {
      const words = [`${id}-${round}`, `client-${id}`, 'all'];
      const post = () =>
        retried(() => client.post('/v1/ingest/words', words.join('\n'), { 'idempotency-key': words[0] }));
      // Every third is sent twice at once.
      for (const { body } of await Promise.all(round % 3 === 0 ? [post(), post()] : [post()]))
        expect(body).toEqual({ accepted: 3 });
      for (const word of words) sent.set(word, (sent.get(word) ?? 0) + 1);
    });
    expect((await job.kill('SIGTERM')).code).toBe(0);
    expect(sent.get('all')).toBeGreaterThan(200);
    expect(await dumped(location, 'counts')).toEqual(sent);
  },
);

test('commits that expect a version lose no update through kills, and a feed that resumes misses none', async () => {
  let acknowledged = 0;
  const seen = [];
  const follow = async (client) => {
    const response = await client.raw(`/v1/changes?since=${seen.length}`, { signal: AbortSignal.timeout(200) });
    for await (const event of response.ok ? eventsOf(response) : []) seen.push(event.changes[0].value);
  };
  const increment = async (client) => {
    const { value = 0, version = 0 } = (await retried(() => client.send('/v1/states/s/keys/n'))).body;
    expect(value).toBe(version);
    const commit = { expectVersion: version, changes: [{ state: 's', key: 'n', value: value + 1 }] };
    const { status, body } = await retried(() => client.postJson('/v1/commits', commit));
    if (status === 200) acknowledged = Math.max(acknowledged, body.version);
  };
  const progress = () => Math.min(acknowledged / 50, seen.length / 21);
  const server = await underKills(['serve', tempDir()], 8, progress, (client, id) =>
    id === 0 ? follow(client).catch(() => setTimeout(10)) : increment(client),
  );
  const { value } = await server.get('/v1/states/s/keys/n');
  expect(value).toBeGreaterThanOrEqual(Math.max(acknowledged, 50));
  expect(seen.length).toBeGreaterThan(20);
  expect(seen).toEqual(seen.map((_, n) => n + 1));
});

test('promtool accepts the metrics of a job and of a store', async () => {
  const [job, store] = await Promise.all([
    startServing(['run', JOB, '--checkpoint', tempDir()]),
    startServing(['serve', tempDir()]),
  ]);
  await job.post('/v1/ingest/words', 'a');
  await store.postJson('/v1/commits', { changes: [{ state: 'a"} 1 \\ <b>', key: 1, value: 1 }] });
  await until(async () => (await job.send('/v1/states/counts/keys/a')).status === 200);
  for (const server of [job, store]) {
    const input = await server.get('/metrics');
    expect(input).toMatch(/^millpond_state_keys\{state=".+"\} 1$/m);
    const { status, stdout, stderr } = spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' });
    expect([status, stdout, stderr]).toEqual([0, '', '']);
  }
});
