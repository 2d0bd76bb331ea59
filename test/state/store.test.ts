import fc from 'fast-check';
import { memfs } from 'memfs';
import { expect, test } from 'vitest';
import { NEVER } from '../../src/state/deadlines.js';
import { eachPage } from '../../src/state/table.js';
import { diskStorage } from '../../src/storage/disk/disk-storage.js';
import { failureOf, newLocation } from '../support/jobs.js';
import { BACKENDS, bytesOf, committed, contentsOf, openStore, SMALL, set, watched } from '../support/stores.js';

const value = fc.oneof(
  fc.nat(),
  fc.nat(300).map((size) => 'x'.repeat(size)),
  fc.nat(3).map((n) => 'y'.repeat(n * 500)),
);
const key = fc.nat(12);
const step = fc.oneof(
  { weight: 8, arbitrary: fc.record({ do: fc.constant('set'), key, value, time: fc.nat(50) }) },
  { weight: 3, arbitrary: fc.record({ do: fc.constant('remove'), key }) },
  { weight: 2, arbitrary: fc.record({ do: fc.constant('touch'), key, time: fc.nat(50), timeout: fc.nat(20) }) },
  {
    weight: 5,
    arbitrary: fc.record({ do: fc.constantFrom('commit', 'commit', 'overlap', 'discard', 'reopen', 'crash') }),
  },
  { weight: 2, arbitrary: fc.record({ do: fc.constant('due'), time: fc.nat(70) }) },
);

test.each(BACKENDS)('random changes, commits and restarts match a Map, %s', async (_name, backend) => {
  await fc.assert(
    fc.asyncProperty(fc.array(step, { minLength: 80, maxLength: 200 }), async (steps) => {
      const location = diskStorage('/store', { fs: memfs().fs, segmentBytes: 2000 });
      const options = { ...backend, tuning: SMALL };
      const timeouts = [10, 10, 25];
      let store = await openStore(location, options);
      let [saved, model] = [new Map(), new Map()];
      for (const { do: action, key, value, time, timeout } of steps) {
        const state = store.state('s');
        if (action === 'set') {
          set(store, 's', key, value);
          state.setTime(state.open(key), time);
          model.set(key, { ...model.get(key), value, time });
        } else if (action === 'remove') {
          state.remove(state.open(key));
          model.delete(key);
        } else if (action === 'touch' && model.has(key)) {
          state.setTime(state.open(key), time);
          state.setOwnTimeout(state.open(key), timeout);
          model.set(key, { ...model.get(key), time, timeout });
        } else if (action === 'commit' || action === 'overlap') {
          const version = store.commit();
          saved = new Map(model);
          if (action === 'commit') await version;
        } else if (action === 'due') {
          const due = [];
          for await (const keys of eachPage(state.table.due(time, timeouts[0]))) due.push(...keys);
          const deadlines = [...saved].map(([key, row]) => [row.time + (row.timeout ?? timeouts[0]), key]);
          const expected = deadlines.filter(([at]) => at < time).sort((a, b) => a[0] - b[0] || a[1] - b[1]);
          expect(due).toEqual(expected.map(([deadline, key]) => ({ key, deadline })));
        } else if (action !== 'touch') {
          if (action === 'discard') store.discard();
          else store = await store.close(action === 'reopen').then(() => openStore(location, options));
          if (action !== 'discard') timeouts.push(timeouts.shift());
          model = new Map(saved);
        }
        expect(store.state('s').size).toBe(model.size);
      }
      expect(await contentsOf(store, 's')).toEqual(new Map([...model].map(([key, row]) => [key, row.value])));
      await store.close();
      expect(await committed(location, 's')).toEqual(new Map([...saved].map(([key, row]) => [key, row.value])));
    }),
    { numRuns: 25 },
  );
});

test('a table that grows, shrinks and changes its sizes keeps every key, and gives memory back', async () => {
  const store = await openStore(newLocation());
  const state = store.state('s');
  const model = new Map();
  for (const [round, size] of [10, 400, 3, 90].entries()) {
    for (let n = 0; n < 40_000; n++) {
      const key = `key-${(n * 7919 + round) % 50_021}`;
      if ((n + round) % 3 === 0) {
        state.remove(state.open(key));
        model.delete(key);
      } else set(store, 's', key, model.set(key, String(n).padEnd(size)).get(key));
    }
    await store.commit();
  }
  expect(await contentsOf(store, 's')).toEqual(model);
  const full = state.table.rows.memoryBytes;
  for (const key of model.keys()) state.remove(state.open(key));
  await store.commit();
  expect(state.table.rows.memoryBytes).toBeLessThan(full / 2);
});

test("a commit's bytes follow the keys changed, and a value set to itself is no change", async () => {
  const storage = watched(newLocation());
  const store = await openStore(storage);
  for (let n = 0; n < 50_000; n++) set(store, 's', n, { n });
  await store.commit();
  storage.writes.length = 0;
  for (let n = 0; n < 50_000; n++) set(store, 's', n, { n: n < 10 ? -1 : n });
  await store.commit();
  expect(storage.writes).toHaveLength(1);
  expect(bytesOf(storage.writes)).toBeLessThan(400);
});

test('an object changed in place is saved, and positions commit with the rows', async () => {
  const location = newLocation();
  const store = await openStore(location);
  set(store, 's', 'k', { list: [] });
  await store.commit({ positions: { a: 1, b: { offset: 2n } } });
  store.state('s').get(store.state('s').open('k')).list.push(1);
  expect(await store.commit({ positions: { a: 5 } })).toBe(2);
  await store.close();
  const reopened = await openStore(location);
  expect(await contentsOf(reopened, 's')).toEqual(new Map([['k', { list: [1] }]]));
  expect(reopened.positions).toEqual({ a: 5, b: { offset: 2n } });
});

test('a refused value names its state, key and path, and leaves every change pending', async () => {
  const location = newLocation();
  const store = await openStore(location);
  set(store, 'first', 'a', 1);
  set(store, 'second', ['k', 2], { handler() {} });
  expect(await failureOf(store.commit())).toMatchObject({
    code: 'INVALID_VALUE',
    message: expect.stringMatching(/key \[ 'k', 2 \] in state 'second'.*value\.handler is a function/),
  });
  set(store, 'second', ['k', 2], 'mended');
  await store.commit();
  expect(await committed(location, 'first')).toEqual(new Map([['a', 1]]));
});

test('a key of 64 KB and a value of 16 MB are within the limits', async () => {
  const location = newLocation();
  const store = await openStore(location);
  const [key, value] = ['k'.repeat(64 * 1024), 'é'.repeat(16 * 1024 * 1024)];
  set(store, 's', key, value);
  await store.commit();
  expect((await committed(location, 's')).get(key) === value).toBe(true);
});

test('a change too large for memory or for one log entry is still all or nothing', async () => {
  const storage = watched(newLocation());
  const load = async (store, letter) => {
    for (let n = 0; n < 100; n++) {
      set(store, 's', n, letter.repeat(500_000));
      await store.relieve();
    }
  };
  const lettersAt = async () => [...new Set([...(await committed(storage, 's')).values()].map((text) => text[0]))];
  const first = await openStore(storage);
  await load(first, 'a');
  await first.commit();
  storage.writes.length = 0;
  await load(first, 'b');
  expect(storage.writes.filter(({ name }) => name.startsWith('changes-')).length).toBeGreaterThan(0);
  await first.close(false);
  expect(await lettersAt()).toEqual(['a']);

  const second = await openStore(storage);
  await load(second, 'c');
  await second.commit();
  await second.close();
  expect(await lettersAt()).toEqual(['c']);
  expect(await (await storage.open({ readOnly: true })).list('changes-0000000000000002-1-')).toEqual([]);
});

test('a scan sees each key once although changes are committed in its course', async () => {
  const store = await openStore(newLocation());
  for (let n = 0; n < 30_000; n++) set(store, 's', n, 'x'.repeat(20));
  await store.commit();
  set(store, 's', 'added', 1);
  const seen = [];
  for await (const page of eachPage(store.state('s').keys())) {
    seen.push(...page.map(([key]) => key));
    await store.commit();
  }
  expect([seen.length, new Set(seen).size]).toEqual([30_001, 30_001]);
});

test('keys without a timeout are never due', async () => {
  const store = await openStore(newLocation());
  set(store, 's', 'k', 1);
  await store.commit();
  const due = [];
  for await (const keys of eachPage(store.state('s').table.due(Number.MAX_VALUE, NEVER))) due.push(...keys);
  expect([due, store.state('s').table.hasDeadlines]).toEqual([[], false]);
});
