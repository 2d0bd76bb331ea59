import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { dumpState, getState } from '../../src/admin/index.js';
import { ManualClock } from '../../src/testing/index.js';
import { failureOf, newLocation, startJob } from '../support/jobs.js';
import { collect, open, read } from '../support/library.js';
import { allEntries, serviceOf } from '../support/service.js';
import { BACKENDS, recordingLogger, watched } from '../support/stores.js';

describe.each(BACKENDS)('%s', (_, backend) => {
  test('600 concurrent requests count 600, each gets its own answer, and they share writes', async () => {
    const location = watched(newLocation());
    const store = await open(location, backend);
    const usage = store.state('usage');
    const request = async (_, n) => {
      for (let turns = n % 5; turns > 0; turns--) await new Promise(setImmediate);
      const add = () => {
        if (!usage.has('ann')) usage.set('ann', { count: 0 });
        return ++usage.get('ann').count;
      };
      return store.transaction(add, { positions: { [`p${n % 3}`]: n } });
    };
    const answers = await Promise.all(Array.from({ length: 600 }, request));
    expect(new Set(answers).size).toBe(600);
    expect(await read(location, 'usage')).toEqual(new Map([['ann', { count: 600 }]]));
    expect(location.writes.filter(({ call }) => call === 'append').length).toBeLessThan(20);
  });

  test('a failed transaction leaves no trace, and a pending change is neither taken nor lost', async () => {
    const change = fc.tuple(fc.constantFrom('set', 'delete', 'in place', 'get'), fc.nat(7), fc.nat(99));
    const step = fc.tuple(
      fc.constantFrom('outside', 'transaction', 'transaction', 'throws', 'refused', 'commit', 'rollback'),
      fc.array(change, { minLength: 1, maxLength: 3 }),
    );
    const property = fc.asyncProperty(fc.array(step, { minLength: 25 }), async (steps) => {
      const location = newLocation();
      const store = await open(location, backend);
      const map = store.state('s');
      let [saved, model] = [new Map(), new Map()];
      const apply = (changes, to) => {
        for (const [action, key, n] of changes) {
          expect(map.get(key)?.n).toBe(to.get(key));
          if (action === 'delete') expect(map.delete(key)).toBe(to.delete(key));
          else if (action === 'set') map.set(key, { n: to.set(key, n).get(key) });
          else if (action === 'in place' && to.has(key)) map.get(key).n = to.set(key, n).get(key);
        }
      };
      for (const [kind, changes] of steps) {
        if (kind === 'outside') apply(changes, model);
        else if (kind === 'commit') saved = await store.commit().then(() => new Map(model));
        else if (kind === 'rollback') model = await store.rollback().then(() => new Map(saved));
        else {
          const next = new Map(model);
          const done = store.transaction(() => {
            apply(changes, next);
            if (kind === 'refused') map.set('bad', () => {});
            if (kind === 'throws') throw new Error('on purpose');
          });
          if (kind === 'transaction') {
            await done;
            const takesAll = changes.some(([, key]) => model.get(key) !== saved.get(key));
            for (const key of takesAll ? [...saved.keys(), ...next.keys()] : changes.map(([, key]) => key))
              next.has(key) ? saved.set(key, next.get(key)) : saved.delete(key);
            model = next;
          } else await expect(done).rejects.toThrow(kind === 'throws' ? 'on purpose' : "key 'bad'");
        }
        expect(map.size).toBe(model.size);
        expect(new Map([...(await read(location, 's'))].map(([key, { n }]) => [key, n]))).toEqual(saved);
      }
      expect(new Map((await collect(map)).map(([key, { n }]) => [key, n]))).toEqual(model);
      await store.close();
    });
    await fc.assert(property, { numRuns: 12, seed: 16 });
  });

  test('a fixed deadline outlasts later writes, a ttl and a restart, and its key then starts afresh', async () => {
    const [location, clock] = [newLocation(), new ManualClock(1000)];
    let store = await open(location, { ...backend, clock });
    for (const name of ['plain', 'short']) {
      const map = store.state(name, name === 'short' ? { ttl: 10 } : {});
      await store.transaction(() => map.set('a', { n: 1 }, { expiresAt: new Date(5000) }));
      await store.transaction(() => map.set('a', { n: 2 }));
      await store.transaction(() => map.get('a').n++);
    }
    await store.transaction(() =>
      store.state('plain').set('b', 1, { expiresAt: 2000 }).set('b', 2, { expiresAt: null }),
    );
    await store.close();
    store = await open(location, { ...backend, clock });
    const maps = [store.state('plain'), store.state('short', { ttl: 10 })];
    await clock.advance(3999);
    expect(maps.map((map) => map.get('a'))).toEqual([{ n: 3 }, { n: 3 }]);
    await clock.advance(1);
    expect(maps.map((map) => map.size)).toEqual([1, 0]);
    expect(await collect(dumpState(location, 'plain'))).toEqual([['b', 2]]);
    expect(await getState(location, 'plain', 'a')).toBeUndefined();
    await store.transaction(() => maps[0].set('a', 'new'));
    expect(store.inner.catalog.states.get('short').keys).toBe(0);
    await clock.advance(1e6);
    expect(maps[0].get('a')).toBe('new');
    expect(() => maps[0].set('a', 1, { expiresAt: Number.NaN })).toThrow(/expiresAt/);
  });
});

test("another caller's bad value, and an object that it holds, are left alone", async () => {
  const location = newLocation();
  const store = await open(location);
  const map = store.state('s');
  await store.transaction(() => map.set('held', { n: 1 }));
  const held = map.get('held');
  map.set('bad', () => {});
  expect(await store.transaction(() => map.set('a', map.get('held').n).size)).toBe(3);
  held.n++;
  map.delete('bad');
  await store.commit();
  expect(Object.fromEntries(await read(location, 's'))).toEqual({ held: { n: 2 }, a: 1 });
});

test('what cannot be one transaction is refused whole, and one that only reads writes nothing', async () => {
  const store = await open(newLocation());
  const map = store.state('s');
  const refusalOf = async (work, options) => (await failureOf(store.transaction(work, options))).message;
  expect(await refusalOf(async () => map.set('a', 1))).toMatch(/must be synchronous.*Await what you need first/);
  expect(await refusalOf(() => Promise.resolve(map.set('a', 1)))).toMatch(/must be synchronous/);
  expect(await refusalOf(() => map.set('a', 1), { positions: { p() {} } })).toMatch(/position 'p'/);
  for (const method of ['transaction', 'commit', 'rollback', 'close']) {
    const work = () => void (map.set('a', 1) && store[method]());
    expect(await refusalOf(work)).toMatch(`${method}() was called inside a transaction`);
  }
  expect(await refusalOf(() => store.state('new').set('a', Symbol()))).toMatch(/state 'new'/);
  expect(await store.transaction(() => map.size + store.state('new').size)).toBe(0);
  expect(store.version).toBe(0);
});

test('a refused commit keeps its positions with its changes, until a commit, a newer one or a rollback', async () => {
  const store = await open(newLocation());
  const map = store.state('s');
  const refuse = async (positions) => {
    await failureOf(map.set('pending', 1).set('bad', Symbol()) && store.commit({ positions }));
    map.delete('bad');
  };
  await refuse({ a: 1, b: 1 });
  await store.transaction(() => map.set('other', 1), { positions: { b: 2 } });
  expect(store.positions).toEqual({ b: 2 });
  await store.commit({ positions: { c: 1 } });
  expect(store.positions).toEqual({ a: 1, b: 2, c: 1 });
  await refuse({ a: 9 });
  await store.rollback().then(() => store.commit());
  expect(store.positions.a).toBe(1);
});

test('an object that is changed too late, and never set, gives one warning', async () => {
  const warningsOf = async (handle) => {
    const logger = recordingLogger();
    const store = await open(newLocation(), { logger });
    const map = store.state('s');
    await store.transaction(() => map.set('ann', { n: 0 }));
    const request = async (_, n) => {
      const usage = map.get('ann');
      for (let turns = n % 7; turns > 0; turns--) await new Promise(setImmediate);
      handle(map, usage);
      await store.commit();
    };
    await Promise.all(Array.from({ length: 200 }, request));
    await store.close();
    return logger.lines;
  };
  expect(await warningsOf((_, usage) => usage.n++)).toEqual([
    expect.stringMatching(/key 'ann'.*not saved.*transaction/),
  ]);
  expect(await warningsOf((map, usage) => map.set('ann', Object.assign(usage, { n: usage.n + 1 })))).toEqual([]);
  expect(await warningsOf((map) => map.get('ann').n++)).toEqual([]);
});

test('the service shows no expired key, and expiry neither trips nor switches off its guard', async () => {
  const clock = new ManualClock();
  const store = await open(newLocation(), { clock });
  const [tokens, accounts] = [store.state('tokens', { ttl: 1000 }), store.state('accounts')];
  tokens.set('old', 1).set('fixed', 2, { expiresAt: 9000 });
  accounts.set('ann', { balance: 100 });
  await store.commit();
  const client = serviceOf(store);
  await clock.advance(1001);
  expect((await client.send('/v1/states/tokens/keys/old')).status).toBe(404);
  expect(await allEntries(client, 'tokens')).toEqual([{ key: 'fixed', value: 2 }]);
  expect(await client.get('/v1/states/tokens/dump')).toBe('{"key":"fixed","value":2}\n');

  const post = async () =>
    (await client.postJson('/v1/commits', { changes: [{ state: 'x', key: 'k', value: 1 }] })).status;
  expect(tokens.size).toBe(1);
  expect(await post()).toBe(200);
  accounts.get('ann').balance -= 40;
  expect(await post()).toBe(503);
});

test("a write under a job's unfinished batch gives one warning", async () => {
  const location = newLocation();
  const job = await startJob(location, (ssc) =>
    ssc.queueStream([[1]]).foreachRDD(() => Promise.reject(new Error('down'))),
  );
  await job.tick().then(job.failure);
  const logger = recordingLogger();
  const store = await open(location, { logger });
  expect(logger.lines).toEqual([]);
  for (const n of [1, 2]) await store.transaction(() => store.state('s').set('a', n));
  expect(logger.lines).toEqual([expect.stringMatching(/unfinished batch.*--once/)]);
});

test('a key that was read outside, and then set and deleted by transactions, is gone', async () => {
  const store = await open(newLocation());
  const state = store.state('s');
  await store.transaction(() => state.set('k', { n: 1 }));
  state.get('k');
  await store.transaction(() => state.set('k', { n: 2 }));
  await store.transaction(() => state.delete('k'));
  expect([state.has('k'), state.get('k'), state.size]).toEqual([false, undefined, 0]);
  state.set('k', { n: 3 });
  expect(state.size).toBe(1);
});
