import { describe, expect, test } from 'vitest';
import { z } from 'zod';
import { StateSpec } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, sumValues, thrownBy } from '../support/jobs.js';
import { commitTo, open, read } from '../support/library.js';
import { fixture, startNode } from '../support/processes.js';
import { BACKENDS, committed, SMALL } from '../support/stores.js';

class Money {
  #cents;
  constructor(cents) {
    this.#cents = cents;
  }
  add(cents) {
    this.#cents += cents;
  }
  get cents() {
    return this.#cents;
  }
}
const codec = { encode: (money) => money.cents, decode: (cents) => new Money(cents) };
const numbers = (count) => (store) => Array.from({ length: count }, (_, n) => store.state('s').set(n, n));

test('a schema names the state, the key and the path, when a value is committed and when it is read', async () => {
  const location = newLocation();
  const store = await open(location);
  const map = store
    .state('carts', { schema: z.object({ items: z.array(z.number()) }) })
    .set('ann', { items: [1, 'two'] });
  expect(await failureOf(store.commit())).toMatchObject({
    code: 'INVALID_VALUE',
    message: expect.stringMatching(/'ann' in state 'carts'.*value\.items\[1\] fails its schema/),
  });
  map.get('ann').items.pop();
  await store.commit();
  expect((await failureOf(read(location, 'carts', {}, { schema: z.string() }))).message).toMatch(
    /'ann'.*cannot be read.*raise schemaVersion/,
  );
});

test('a codec carries a class through the library and through both operators, changes in place too', async () => {
  const location = newLocation();
  await commitTo(location, (store) => store.state('s', { codec }).set('a', new Money(5)));
  await commitTo(location, (store) => store.state('s', { codec }).get('a').add(1));
  const add = (key, cents, state) => {
    state.get().add(cents);
    return [key, state.get()];
  };
  const job = await startJob(location, (ssc) =>
    ssc
      .queueStream([
        [
          ['a', 10],
          ['a', 100],
        ],
      ])
      .mapWithState(StateSpec.function(add, { name: 's', codec }))
      .updateStateByKey((all) => new Money(all[0].cents + all[1].cents), { codec, schema: z.instanceof(Money) }),
  );
  expect((await job.tick())[0][1].cents).toBe(16 + 116);
  expect(await committed(location, 's')).toEqual(new Map([['a', 116]]));
});

describe.each(BACKENDS)('%s', (_name, backend) => {
  const options = { ...backend, tuning: SMALL };

  test.each(['state', 'migrate'])('%s() migrates once, by itself, and older code is then refused', async (method) => {
    const location = tempDir();
    await commitTo(location, numbers(300), options);
    let calls = 0;
    const v3 = { schemaVersion: 3, migrate: (n, from) => ({ n, from, call: ++calls }) };
    expect((await read(location, 's', options, v3)).get(7)).toMatchObject({ n: 7, from: 1 });
    calls = 0;
    const store = await open(location, options);
    store.state('other').set('pending', 1);
    expect((await store[method]('s', v3)).get(7)).toMatchObject({ n: 7 });
    await store.rollback().then(() => store.close());
    expect([(await read(location, 's', options, v3)).size, calls, (await read(location, 'other')).size]).toEqual([
      300, 300, 0,
    ]);
    const older = await open(location, options);
    expect(thrownBy(() => older.state('s', { schemaVersion: 2 }))).toMatchObject({
      code: 'STATE_MISMATCH',
      message: expect.stringContaining('is older'),
    });
    expect(thrownBy(() => older.state('s', { schemaVersion: 4 })).message).toContain('Give it migrate');
  });

  test.each([
    [(n) => (n === 250 ? JSON.parse('{') : [n]), 'USER_CODE_FAILED', /key 250 in state 's' cannot be migrated/],
    [(n) => (n === 250 ? 'text' : [n]), 'INVALID_VALUE', /key 250 .* fails its schema/],
    [() => {}, 'INVALID_VALUE', /return the new value/],
  ])('a migration that fails changes nothing: %#', async (migrate, code, message) => {
    const location = tempDir();
    await commitTo(location, numbers(300), options);
    const v2 = { schemaVersion: 2, migrate, schema: z.array(z.number()) };
    const expected = { code, message: expect.stringMatching(message) };
    const store = await open(location, options);
    expect(thrownBy(() => store.state('s', v2))).toMatchObject(expected);
    await store.commit();
    expect(await failureOf(store.migrate('s', v2))).toMatchObject(expected);
    const define = (ssc) => ssc.queueStream([]).updateStateByKey(sumValues, { name: 's', ...v2 });
    expect(await failureOf(startJob(location, define, options))).toMatchObject(expected);
    expect([...(await read(location, 's', options))].filter(([key, value]) => key === value)).toHaveLength(300);
  });

  test("a job's migration keeps each key's timeout", async () => {
    const location = tempDir();
    const define = (batches, more) => (ssc) =>
      ssc.queueStream(batches).mapWithState(sumSpec({ name: 's', timeout: 2500, ...more }));
    const first = await startJob(location, define([[['a', 1]], [['b', 2]]]), options);
    await first.tick(2000).then(first.stop);
    const second = await startJob(location, define([], { schemaVersion: 2, migrate: (n) => n * 100 }), {
      ...options,
      at: 2000,
    });
    expect(await second.tick(2000)).toEqual([['a', 'timeout', 100]]);
    await second.stop();
    expect((await failureOf(startJob(location, define([]), options))).code).toBe('STATE_MISMATCH');
  });

  test('a migration that is killed halfway leaves the old state, and then runs whole', async () => {
    const location = tempDir();
    await commitTo(location, numbers(2000), options);
    const migrate = (dieAt) =>
      startNode([fixture('migrate-job.mjs'), JSON.stringify({ location, options, dieAt })]).ended;
    const sum = async (schemaVersion) =>
      [...(await read(location, 's', {}, { schemaVersion })).values()].reduce((a, b) => a + b);
    expect((await migrate(1500)).signal).toBe('SIGKILL');
    expect(await sum(1)).toBe(1999_000);
    for (const dieAt of [undefined, 0]) expect(await migrate(dieAt)).toMatchObject({ code: 0, stderr: '' });
    expect(await sum(2)).toBe(19_990_000);
  });
});
