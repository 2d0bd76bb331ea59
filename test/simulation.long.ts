import { expect, test } from 'vitest';
import { simulate } from './support/simulation.js';

test("a cluster's seed gives the same run, whatever ran before it", async () => {
  const digestOf = async (from, seeds) =>
    (await simulate('--cluster', '--from', String(from), '--seeds', String(seeds))).digest;
  const [both, first, second] = await Promise.all([digestOf(1, 2), digestOf(1, 1), digestOf(2, 1)]);
  expect(both).toBe((first + second) >>> 0);
});
