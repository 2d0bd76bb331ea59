import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Drafts } from '../../src/state/drafts.js';
import { openStore } from '../../src/state/library/index.js';
import { tempDir } from '../support/cleanup.js';

test('the room of one large batch is kept for the next, and given back after a small one', () => {
  const drafts = new Drafts();
  const batch = (keys) => {
    for (let slot = 0; slot < keys; slot++) drafts.add(slot, true, slot, 0);
    expect([drafts.slots[keys - 1], drafts.times[keys - 1]]).toEqual([keys - 1, keys - 1]);
    drafts.clear();
    return drafts.slots.length;
  };
  const room = batch(200_000);
  expect(batch(100_000)).toBe(room);
  expect(batch(10)).toBeLessThan(100);
  expect(batch(1000)).toBeGreaterThanOrEqual(1000);
});

test.each([1, 2, 3])(
  'commits of any density, with slots freed and taken again, are replayed exactly: seed %i',
  async (seed) => {
    const location = tempDir();
    const model = new Map();
    const draws = fc.sample(fc.noBias(fc.nat(999)), { seed, numRuns: 40_000 });
    for (const share of [1000, 600, 70, 20, 900]) {
      const store = await openStore(location);
      const map = store.state('s');
      // Keys of several lengths, that differ at their start, their middle or their end.
      for (let n = 3999; n >= 0; n--) {
        const key = [`${n}-key`, `k${n}y`, `key-${n}`][n % 3];
        expect(map.get(key)).toBe(model.get(key));
        const [isTouched, value] = [draws.pop() < share, draws.pop()];
        for (const each of isTouched ? [map, model] : []) value < 200 ? each.delete(key) : each.set(key, value);
      }
      await store.commit();
      await store.close();
    }
    const store = await openStore(location, { readOnly: true });
    const found = new Map();
    for await (const [key, value] of store.state('s').entries()) found.set(key, value);
    await store.close();
    expect(Object.fromEntries(found)).toEqual(Object.fromEntries(model));
  },
);
