import { expect, test } from 'vitest';
import { backoffMs, failuresInARow } from '../../src/base/backoff.js';

test('the wait doubles up to its ceiling, and its second half is random', () => {
  const waits = (random) =>
    [1, 2, 3, 4, 5000].map((failures) => backoffMs({ firstMs: 100, maxMs: 500 }, failures, () => random));
  expect(waits(0)).toEqual([50, 100, 200, 250, 250]);
  expect(waits(1)).toEqual([100, 200, 400, 500, 500]);
});

test('a failure after a run of 30 seconds counts as the first', () => {
  expect(failuresInARow(4, 29_999)).toBe(5);
  expect(failuresInARow(4, 30_000)).toBe(1);
});
