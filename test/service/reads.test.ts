import { setTimeout } from 'node:timers/promises';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { gatedStorage } from '../support/gated.js';
import { newLocation } from '../support/jobs.js';
import { open } from '../support/library.js';
import { allEntries, servedJob, serviceOf } from '../support/service.js';

test.each([
  ['drafts', {}],
  ['rows that a large batch has put in the tables', { tuning: { draftBytes: 1 } }],
  ['such rows in LevelDB', { tuning: { draftBytes: 1 }, stateBackend: 'leveldb' }],
])('reads see neither %s nor wait for a slow output', async (_, options) => {
  const [delivering, finish] = [deferred(), deferred()];
  const output = (_rdd, time) => time === 2000 && (delivering.resolve() ?? finish.promise);
  const job = await servedJob(newLocation(), { output, ...options });
  await job.post('/v1/ingest/words', 'a');
  await job.tick();
  const before = await job.get('/v1/states/counts/keys/a');
  await job.post('/v1/ingest/words', 'a\nb');
  const ticked = job.tick();
  await delivering.promise;
  expect(job.ssc.job.live.store.holdsUncommittedRows).toBe('tuning' in options);
  expect(await job.get('/v1/states/counts/keys/a')).toEqual({ ...before, value: 1 });
  expect((await job.send('/v1/states/counts/keys/b')).status).toBe(404);
  expect(await job.counts()).toEqual({ a: 1 });
  finish.resolve();
  await ticked;
  expect(await job.counts()).toEqual({ a: 2, b: 1 });
});

test('a commit is not shown before it is durable, nor the uncommitted changes of the program', async () => {
  const storage = gatedStorage();
  const store = await open(storage);
  const client = serviceOf(store);
  store.state('s').set('k', 1);
  await store.commit();
  store.state('s').set('k', 2);
  expect((await client.get('/v1/states/s/keys/k')).value).toBe(1);
  const release = storage.hold();
  void store.commit();
  const reads = [client.get('/v1/states/s/keys/k'), client.get('/v1/states/s/entries')];
  expect(await Promise.race([...reads, setTimeout(30, 'waits')])).toBe('waits');
  release();
  expect(await reads[0]).toEqual({ key: 'k', value: 2, version: 2 });
});

test.each(['memory', 'leveldb'])(
  'on %s, a cursor gives each key that stays once while others come and go',
  async (stateBackend) => {
    const changes = fc.array(fc.tuple(fc.nat(2999), fc.nat(700), fc.boolean()), { minLength: 1, maxLength: 8 });
    const property = fc.asyncProperty(changes, fc.constantFrom('', '1', '29'), async (rounds, prefix) => {
      const store = await open(newLocation(), { stateBackend, stateCacheBytes: 20_000 });
      const map = store.state('s');
      const stays = new Set(Array.from({ length: 1500 }, (_, n) => String(2 * n)));
      for (const key of stays) map.set(key, 0);
      await store.commit();
      const client = serviceOf(store);
      const held = new Set(stays);
      const seen = await allEntries(client, 's', `&limit=150&prefix=${prefix}`, async () => {
        const [from, length, isSet] = rounds.pop() ?? [0, 0];
        for (let n = from; n < from + length; n++) {
          if (isSet) held.add(`${n}`) && map.set(`${n}`, n);
          else for (const keys of [map, held, stays]) keys.delete(`${n}`);
        }
        await store.commit();
      });
      const matching = (keys) => [...keys].filter((key) => key.startsWith(prefix)).sort();
      const keys = seen.map(({ key }) => key);
      expect(keys).toEqual(matching(new Set(keys)));
      expect(keys.filter((key) => stays.has(key))).toEqual(matching(stays));
      expect((await allEntries(client, 's', '&limit=1000')).map(({ key }) => key)).toEqual([...held].sort());
      await store.close();
    });
    await fc.assert(property, { numRuns: 6 });
  },
);

test('keys that come and go while their order is being built are in it afterwards', async () => {
  const store = await open(newLocation());
  const map = store.state('s');
  for (let n = 0; n < 20_000; n++) map.set(n, 0);
  await store.commit();
  const client = serviceOf(store);
  const first = client.get('/v1/states/s/entries');
  for (let n = 0; n < 20_000; n += 2) {
    map.delete(n);
    map.set(-n - 1, 0);
    if (n % 2000 === 1998) await store.commit();
  }
  await first;
  const keys = (await allEntries(client, 's', '&limit=1000')).map(({ key }) => key);
  expect(keys.sort((a, b) => a - b)).toEqual(Array.from({ length: 20_000 }, (_, n) => 2 * n - 19_999));
});

test('any key can be asked for, and a bad question is refused', async () => {
  const store = await open(newLocation());
  const texts = ['a/b', '100%', '%2F', 'line\nbreak', '<b>?#&+ ', '😀', '1'];
  for (const key of [...texts, 1, ['x', 2n], '']) store.state('a/b').set(key, new Set([key]));
  await store.commit();
  const client = serviceOf(store);
  const at = (key, query = '') => client.get(`/v1/states/a%2Fb/keys/${encodeURIComponent(key)}${query}`);
  for (const key of texts) expect(await at(key)).toEqual({ key, value: { $set: [key] }, version: 1 });
  for (const key of [1, '', ['x', { $bigint: '2' }]])
    expect((await at(JSON.stringify(key), '?keyFormat=json')).key).toEqual(key);
  expect(await allEntries(client, 'a%2Fb', '&keyFormat=json&prefix=["x"]')).toHaveLength(1);
  const refused = {
    'keys/null?keyFormat=json': 400,
    'keys/{?keyFormat=json': 400,
    'keys/%E0%A4': 404,
    'entries?limit=1001': 400,
    'entries?limit=x': 400,
    'entries?cursor=*': 400,
    'entries?prefx=a': 400,
    'dump?version=9': 404,
  };
  for (const [path, status] of Object.entries(refused))
    expect([path, (await client.send(`/v1/states/a%2Fb/${path}`)).status]).toEqual([path, status]);
  expect((await client.get('/v1/states/other/entries')).detail).toContain("Use one of: 'a/b'");
  expect(store.stateNames).toEqual(['a/b']);
});
