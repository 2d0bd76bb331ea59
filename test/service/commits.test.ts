import { expect, test, vi } from 'vitest';
import { z } from 'zod';
import { restore } from '../../src/admin/index.js';
import { openStorage } from '../../src/storage/guard.js';
import { resolveLocation } from '../../src/storage/location.js';
import { tempDir } from '../support/cleanup.js';
import { newLocation, until } from '../support/jobs.js';
import { open, read } from '../support/library.js';
import { LOCATIONS } from '../support/locations.js';
import { eventsOf, servedJob, serviceOf } from '../support/service.js';

const set = (key, value, state = 's') => ({ state, key, value });

async function served(location = newLocation(), options = {}, service = {}) {
  const store = await open(location, options);
  const client = serviceOf(store, service);
  return { store, ...client, commit: (changes, more) => client.postJson('/v1/commits', { changes, ...more }) };
}

async function take(events, count) {
  const taken = [];
  for await (const event of events) if (taken.push(event) === count) break;
  return taken;
}

test('a commit sets, deletes and moves positions as one, with tagged values', async () => {
  const location = tempDir();
  const { store, commit, get } = await served(location);
  await commit([set('gone', 1), set('none', { $undefined: true })]);
  const reply = await commit([set([1], { $bigint: '7' }), { state: 's', key: 'gone', delete: true }], {
    positions: { at: 42 },
  });
  expect(reply.body).toEqual({ version: 2 });
  expect(await get('/v1/versions')).toMatchObject({ version: 2, oldestVersion: 1, positions: { at: 42 } });
  await store.close();
  expect(await read(location, 's')).toEqual(
    new Map([
      ['none', undefined],
      [[1], 7n],
    ]),
  );
});

test('of racing commits that expect one version exactly one wins, and others share writes', async () => {
  const { store, commit, get } = await served();
  const race = (more) => Promise.all(Array.from({ length: 50 }, (_, n) => commit([set('k', n)], more)));
  const replies = await race({ expectVersion: 0 });
  expect(replies.map(({ body }) => body.code).sort()).toEqual([...Array(49).fill('VERSION_CONFLICT'), undefined]);
  expect((await get('/v1/states/s/keys/k')).value).toBe(replies.findIndex(({ status }) => status === 200));
  const appends = store.inner.archive.site.meter.counts.get('append');
  const before = appends.requests;
  expect(new Set((await race()).map(({ body }) => body.version)).size).toBe(50);
  expect(appends.requests - before).toBeLessThan(10);
});

test('a refused commit leaves nothing behind', async () => {
  const { store, commit, get } = await served();
  store.state('numbers', { schema: z.number() });
  const deep = JSON.parse(`${'['.repeat(600)}${']'.repeat(600)}`);
  const bad = [
    set(null, 1),
    set('k', deep),
    set('k', 'text', 'numbers'),
    { state: 's', key: 'k' },
    { ...set('k', 1), delete: true },
    set('k', 1, '\n'),
    set('k', { $nope: 1 }),
  ];
  for (const change of bad) expect(String((await commit([set('first', 1, 'new'), change])).status)).toMatch(/^4/);
  for (const positions of [{ deep }, [], { $date: null }])
    expect(String((await commit([set('first', 1, 'new')], { positions })).status)).toMatch(/^4/);
  await commit([]);
  expect(await get('/v1/states')).toMatchObject({ version: 1, states: [{ name: 'numbers', keys: 0 }] });
});

test("a commit goes through the state's codec, and never takes along the program's own changes", async () => {
  const { store, commit } = await served();
  const urls = store.state('s', { codec: { encode: String, decode: (text) => new URL(text) } });
  urls.set('own', new URL('file:///own'));
  expect((await commit([set('k', 'file:///k')])).status).toBe(503);
  await store.rollback();
  expect((await commit([set('k', 'no url')])).status).toBe(400);
  await commit([set('k', 'file:///k')]);
  expect([urls.size, urls.get('k').pathname]).toEqual([1, '/k']);
});

test('the feed goes from the log to live commits without a gap, also through commits held in objects', async () => {
  const { commit, raw } = await served(tempDir(), { tuning: { inlineBytes: 100, pieceBytes: 50 } });
  const changesOf = (version) => Array.from({ length: version }, (_, n) => set(n, `value ${version}`));
  for (let version = 1; version <= 20; version++) await commit(changesOf(version));
  const reading = take(eventsOf(await raw('/v1/changes?since=5')), 36);
  for (let version = 21; version <= 40; version++) await commit(changesOf(version));
  await commit([{ state: 's', key: 0, delete: true }], { positions: { at: 1 } });
  const events = await reading;
  expect(events.pop()).toMatchObject({
    version: 41,
    positions: { at: 1 },
    changes: [{ state: 's', key: 0, delete: true }],
  });
  expect(events.map(({ version, changes }) => [version, changes])).toEqual(
    events.map((_, n) => [n + 6, changesOf(n + 6)]),
  );
  const resumed = await raw('/v1/changes?since=5', { headers: { 'last-event-id': '39' } });
  expect((await take(eventsOf(resumed), 1))[0].version).toBe(40);
});

test('a reader that stalls is dropped, holds no clean-up back, and then gets 410', async () => {
  const { commit, raw, send, get } = await served(
    newLocation(),
    { tuning: { snapshotBytes: 1 } },
    { clientTimeout: 100 },
  );
  const stalled = await raw('/v1/changes');
  await until(async () => (await commit([set('k', Math.random())])) && (await get('/v1/versions')).oldestVersion > 5);
  await until(async () => (await get('/metrics')).includes('millpond_open_feeds 0'));
  await expect(stalled.text()).rejects.toThrow('stopped reading');
  expect((await send('/v1/changes?since=0')).body).toMatchObject({ status: 410, code: 'VERSION_GONE' });
  expect((await send('/v1/changes?since=99999')).status).toBe(409);
  // The last snapshot may still move the oldest version on.
  await vi.waitFor(async () => {
    const { oldestVersion } = await get('/v1/versions');
    const [first] = await take(eventsOf(await raw(`/v1/changes?since=${oldestVersion}`)), 1);
    expect(first.version).toBe(oldestVersion + 1);
  }, 20_000);
});

test.each(['level', 's3'])('on %s, the feed goes through a drop and a restore, and reports work', async (kind) => {
  const location = await LOCATIONS[kind]();
  const first = await served(location);
  await first.commit([set('old', 1)]);
  await first.store.dropState('s');
  await first.commit([set('new', 1)]);
  await first.store.close();
  await restore(location, { version: 3 });
  const { raw, get, send } = await served(location);
  const mirror = new Map();
  for (const { dropped, changes } of await take(eventsOf(await raw('/v1/changes?since=0')), 4)) {
    if (dropped.includes('s')) mirror.clear();
    for (const { key, value, clear } of changes) clear ? mirror.clear() : mirror.set(key, value);
  }
  expect([...mirror]).toEqual([['new', 1]]);
  expect(await get('/v1/states/s/dump?version=1')).toBe('{"key":"old","value":1}\n');
  expect(await get('/v1/verify')).toMatchObject({ ok: true, version: 4 });
  if (kind !== 's3') return;
  await open(location);
  expect((await send('/readyz')).body).toMatchObject({ status: 503, code: 'FENCED' });
});

test('open feeds are limited, and a closed one gives its place back', async () => {
  const { raw } = await served();
  const feeds = await Promise.all(Array.from({ length: 65 }, () => raw('/v1/changes')));
  expect(feeds.map(({ status }) => status)).toEqual([...Array(64).fill(200), 429]);
  await feeds[0].body.cancel();
  await until(async () => (await raw('/v1/changes')).ok);
});

test("a job's feed has its users' states only and ends with the job, which takes no commits", async () => {
  const job = await servedJob(newLocation());
  const feed = await job.raw('/v1/changes');
  const events = eventsOf(feed);
  await job.post('/v1/ingest/words', 'a', { 'idempotency-key': 'k' });
  await job.tick();
  expect((await events.next()).value.changes).toEqual([set('a', 1, 'counts')]);
  expect((await job.postJson('/v1/commits', { changes: [] })).status).toBe(405);
  await job.stop();
  expect((await events.next()).done).toBe(true);
});

test('with one manifest left, a version behind the trimmed log is gone, and not damaged', async () => {
  const location = newLocation();
  const { store, commit, get } = await served(location, { tuning: { snapshotBytes: 1 } });
  await until(async () => (await commit([set('k', Math.random())])) && (await get('/v1/versions')).oldestVersion > 5);
  await store.close();
  const storage = await openStorage(resolveLocation(location), false);
  await storage.delete((await storage.list('snapshot-')).toSorted().slice(0, -1));
  await storage.close();
  const { send } = await served(location, { readOnly: true });
  expect((await send('/v1/changes?since=0')).body).toMatchObject({ status: 410, code: 'VERSION_GONE' });
});
