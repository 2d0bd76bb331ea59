import { readdirSync, readFileSync } from 'node:fs';
import os from 'node:os';
import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { ManualClock } from '../../src/testing/index.js';
import { anyKey, anyValue } from '../support/arbitraries.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, thrownBy } from '../support/jobs.js';
import { collect, commitTo, open, read } from '../support/library.js';
import { LOCATIONS } from '../support/locations.js';
import { fixture, startNode } from '../support/processes.js';
import { expectSame } from '../support/same.js';
import { BACKENDS, SMALL, watched } from '../support/stores.js';

const key = fc.nat(14).map((n) => `${n % 3}:${n}`);
const value = fc.oneof(
  fc.nat(),
  fc.constant(undefined),
  fc.nat(400).map((size) => ['x'.repeat(size)]),
);
const step = fc.oneof(
  { weight: 6, arbitrary: fc.record({ do: fc.constant('set'), key, value }) },
  { weight: 5, arbitrary: fc.record({ do: fc.constantFrom('get', 'delete', 'append', 'scan'), key }) },
  {
    weight: 5,
    arbitrary: fc.record({ do: fc.constantFrom('commit', 'commit', 'overlap', 'overlap', 'rollback', 'wait', 'wait') }),
  },
  { weight: 1, arbitrary: fc.record({ do: fc.constantFrom('reopen', 'reopen', 'clear') }) },
);

/** Checks random use of a state against a Map of `{ value, time }`. */
async function checkAgainstMap(location, backend, ttl, steps) {
  const clock = new ManualClock();
  const start = () => open(location, { ...backend, clock, tuning: SMALL });
  let store = await start();
  let [saved, model, commits] = [new Map(), new Map(), 0];
  for (const { do: action, key, value } of steps) {
    const map = store.state('s', { ttl });
    for (const [each, { time }] of model) if (clock.now() - time > ttl) model.delete(each);
    if (action === 'set') map.set(key, structuredClone(model.set(key, { value, time: clock.now() }).get(key).value));
    else if (action === 'get') expect([map.has(key), map.get(key)]).toEqual([model.has(key), model.get(key)?.value]);
    else if (action === 'delete') expect(map.delete(key)).toBe(model.delete(key));
    else if (action === 'append' && Array.isArray(model.get(key)?.value)) {
      map.get(key).push(1);
      model.set(key, { value: [...model.get(key).value, 1], time: clock.now() });
      // A change in place counts as a write only once a commit has found it.
      if (ttl) map.set(key, map.get(key));
    } else if (action === 'scan') {
      const expected = [...model].filter(([each]) => each.startsWith(key[0])).map(([each, row]) => [each, row.value]);
      expect((await collect(map.entries({ prefix: key[0] }))).sort()).toEqual(expected.sort());
      expect(map.size).toBe(model.size);
    } else if (action === 'commit' || action === 'overlap') {
      const version = expect(store.commit({ positions: { commits: ++commits } })).resolves.toBe(commits);
      saved = new Map(model);
      if (action === 'commit') await version;
      else version.catch(() => {});
    } else if (action === 'rollback' || action === 'reopen') {
      if (action === 'rollback') await store.rollback();
      else store = await store.close().then(start);
      expect([store.version, store.positions.commits ?? 0]).toEqual([commits, commits]);
      model = new Map(saved);
    } else if (action === 'clear') [map, model].forEach((each) => void each.clear());
    else if (action === 'wait') await clock.advance(4);
  }
  await store.close();
  const alive = [...saved].filter(([, { time }]) => !(clock.now() - time > ttl));
  expect(await read(location, 's', { ...backend, clock }, { ttl })).toEqual(
    new Map(alive.map(([each, row]) => [each, row.value])),
  );
}

describe.each(BACKENDS)('%s', (_name, backend) => {
  test.each(Object.keys(LOCATIONS))(
    'random operations, commits, rollbacks and reopens match a Map, on %s',
    async (kind) => {
      const run = async (ttl, steps) => checkAgainstMap(await LOCATIONS[kind](), backend, ttl, steps);
      const numRuns = Number(process.env.RUNS ?? { memory: 8, disk: 4 }[kind] ?? 2);
      await fc.assert(
        fc.asyncProperty(fc.constantFrom(undefined, 10), fc.array(step, { minLength: 70, maxLength: 120 }), run),
        { numRuns, endOnFailure: true },
      );
    },
  );

  test('awkward keys and values come back exactly', async () => {
    const awkward = [
      1,
      '1',
      1n,
      true,
      '\ud83d',
      '\ud83e',
      '__proto__',
      ['a', 'b'],
      [['a'], 'b'],
      [],
      '',
      { a: 1, b: 2 },
      Number.NaN,
    ];
    const keys = [...awkward, ...fc.sample(anyKey, 200)].filter(
      (a, rank, all) => all.findIndex((b) => isDeepStrictEqual(a, b)) === rank,
    );
    const values = [
      -0,
      { a: 1, b: 2 },
      { b: 2, a: 1 },
      JSON.parse('{"__proto__":1}'),
      ...fc.sample(anyValue, keys.length),
    ];
    const location = tempDir();
    await commitTo(location, (store) => keys.map((each, rank) => store.state('s').set(each, values[rank])), backend);
    const map = (await open(location, backend)).state('s');
    expect(map.size).toBe(keys.length);
    for (const [rank, each] of keys.entries()) expectSame(map.get(each), values[rank]);
    expect([map.has({ b: 2, a: 1 }), map.has(-0)]).toEqual([true, map.has(0)]);
  });

  test('a prefix finds strings by their start and arrays by their first items', async () => {
    const map = (await open(newLocation(), backend)).state('s');
    for (const each of ['user:1', 'user:2', 'users', 'use', ['user', 1], ['user', 2, 3], ['users', 1], 7])
      map.set(each, 0);
    expect((await collect(map.keys({ prefix: 'user:' }))).sort()).toEqual(['user:1', 'user:2']);
    expect((await collect(map.keys({ prefix: ['user'] }))).sort()).toEqual([
      ['user', 1],
      ['user', 2, 3],
    ]);
  });

  test('a commit removes what has expired for good, and a change in place renews a key', async () => {
    const [location, clock] = [tempDir(), new ManualClock()];
    await commitTo(location, (store) => store.state('s').set('timeless', 0), backend);
    const store = await open(location, { ...backend, clock });
    const map = store.state('s', { ttl: 100 }).set('old', 1).set('busy', { n: 1 });
    await store.commit();
    await clock.advance(100);
    map.get('busy').n++;
    await store.commit();
    expect(map.size).toBe(3);
    await clock.advance(1);
    await store.commit();
    expect(await read(location, 's')).toEqual(new Map([['busy', { n: 2 }]]));
  });
});

test('a ttl counts from the set, not from its commit, and a rollback revives nothing', async () => {
  const clock = new ManualClock();
  const store = await open(newLocation(), { clock });
  const map = store.state('s', { ttl: 100 }).set('k', 1);
  await store.commit();
  map.set('k', 2);
  await clock.advance(100).then(() => store.commit());
  await clock.advance(1);
  expect([map.size, await store.rollback().then(() => map.size)]).toEqual([0, 0]);
});

test('overlapping commits share a write and stay in order, and a later change belongs to the next', async () => {
  const storage = watched(newLocation());
  const store = await open(storage);
  const list = store.state('s').set('list', []);
  storage.writes.length = 0;
  const commits = Array.from({ length: 50 }, (_, n) => {
    list.get('list').push(n);
    return store.commit({ positions: { [`p${n % 2}`]: n } });
  });
  list.set('later', 1);
  expect(store.positions).toEqual({});
  expect(await Promise.all(commits)).toEqual(commits.map((_, n) => n + 1));
  expect([storage.writes.length, store.positions]).toEqual([1, { p0: 48, p1: 49 }]);
  expect(await read(storage, 's', { version: 3 })).toEqual(new Map([['list', [0, 1, 2]]]));
  expect((await read(storage, 's')).has('later')).toBe(false);
});

test('a refused value blocks every commit until it is mended or rolled back', async () => {
  const location = newLocation();
  const store = await open(location);
  const cycle = { list: [] };
  cycle.list.push(cycle);
  const map = store.state('s').set('good', 1).set('bad', cycle);
  for (let tries = 0; tries < 2; tries++)
    expect((await failureOf(store.commit())).message).toMatch(/key 'bad' in state 's'.*value\.list\[0\] refers back/);
  cycle.list.pop();
  expect((await failureOf(store.commit({ positions: { p: Symbol('x') } }))).message).toContain("position 'p'");
  expect(await store.commit()).toBe(1);
  map.set('bad', new URL('a:b'));
  await failureOf(store.commit());
  await store.rollback();
  expect([await store.commit(), await read(location, 's')]).toEqual([
    2,
    new Map([
      ['good', 1],
      ['bad', { list: [] }],
    ]),
  ]);
  expect(thrownBy(() => map.set(null, 1)).code).toBe('INVALID_KEY');
});

test('a storage failure closes the store, and frees the location', async () => {
  const location = newLocation();
  let isBroken = false;
  const store = await open(watched(location, () => isBroken && Promise.reject(new Error('cable cut'))));
  const map = store.state('s').set('a', 1);
  await store.commit();
  isBroken = true;
  expect((await failureOf(store.commit())).code).toBe('STORAGE_FAILED');
  expect(thrownBy(() => map.get('a'))).toMatchObject({ code: 'CLOSED', message: expect.stringContaining('cable cut') });
  expect((await open(location)).state('s').get('a')).toBe(1);
});

test("a reader sees one committed version of a job's checkpoint, and writes nothing", async () => {
  const storage = watched(newLocation());
  const [entered, gate] = [deferred(), deferred()];
  const job = await startJob(storage, (ssc) =>
    ssc
      .queueStream([[['a', 1]], [['a', 1]]])
      .mapWithState(sumSpec({ name: 's' }))
      .foreachRDD((_rdd, time) => time === 2000 && Promise.all([entered.resolve(), gate.promise])),
  );
  const ticked = job.tick(2000);
  await entered.promise;
  storage.writes.length = 0;
  const reader = await open(storage, { readOnly: true });
  expect([
    thrownBy(() => reader.state('s').set('a', 5)).code,
    (await failureOf(reader.commit())).code,
    storage.writes,
  ]).toEqual(['INVALID_CALL', 'INVALID_CALL', []]);
  gate.resolve();
  await ticked;
  expect([reader.state('s').get('a'), reader.stateNames, (await read(storage, 's')).get('a')]).toEqual([1, ['s'], 2]);
});

test('a scan of more than memory can watch still saves what is changed in its loop, and holds no more', async () => {
  const location = newLocation();
  await commitTo(location, (store) => Array.from({ length: 500 }, (_, n) => store.state('s').set(n, { n })));
  const kept = [];
  await commitTo(
    location,
    async (store) => {
      for await (const each of store.state('s').values())
        kept.push(each.n % 100 === 99 ? Object.assign(each, { n: -1 }) : each);
      kept.at(-2).n = 'no longer watched';
    },
    { tuning: { draftBytes: 2000, pieceBytes: 100 } },
  );
  const values = [...(await read(location, 's')).values()].map(({ n }) => n);
  expect([values.filter((n) => n === -1).length, values[498]]).toEqual([5, 498]);
});

test('a dropped state is gone, and the changes pending in others stay pending', async () => {
  const location = newLocation();
  await commitTo(location, (store) => store.state('old').set('a', 1));
  const store = await open(location);
  const old = store.state('old');
  store.state('other').set('pending', 1);
  await store.dropState('old');
  expect([thrownBy(() => old.size).code, store.state('old').size, (await read(location, 'other')).size]).toEqual([
    'INVALID_CALL',
    0,
    0,
  ]);
  expect((await failureOf(store.dropState('typo'))).message).toContain("Use one of: 'other'");
});

test('the built library loads neither the engine nor a back end that is not in use, and is disposable', async () => {
  const { code, stdout, stderr } = await startNode([fixture('library-imports.mjs'), tempDir()]).ended;
  expect([code, stderr]).toEqual([0, '']);
  const files = [...stdout.matchAll(/^file:.*\/dist\/.*/gm)].map(([url]) => readFileSync(new URL(url), 'utf8'));
  // The bundle names each source file that it holds.
  const loaded =
    stdout +
    files
      .join()
      .match(/^\/\/ dist\/.*/gm)
      .join('\n');
  expect(loaded).toMatch(/dist\/state\/store\.js/);
  expect(loaded).not.toMatch(
    /dist\/(engine|connectors|cli|state\/level)\/|node_modules\/(level|classic-level|@aws-sdk|pino)\//,
  );
});

test('two stores get different ids, also in a program that has seeded Math.random', async () => {
  const random = vi.spyOn(Math, 'random').mockReturnValue(0.5);
  onTestFinished(() => random.mockRestore());
  const [first, second] = [await open(newLocation()), await open(newLocation())];
  expect(first.inner.archive.id).not.toBe(second.inner.archive.id);
});

test('a big-endian processor is refused before it writes bytes that no other could read', async () => {
  const endianness = vi.spyOn(os, 'endianness').mockReturnValue('BE');
  onTestFinished(() => endianness.mockRestore());
  const folder = tempDir();
  expect([(await failureOf(open(folder))).code, readdirSync(folder)]).toEqual(['UNSUPPORTED', []]);
});
