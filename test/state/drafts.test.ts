import { expect, test } from 'vitest';
import { Drafts } from '../../src/state/drafts.js';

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
