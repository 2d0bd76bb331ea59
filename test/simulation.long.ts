import { expect, test } from 'vitest';
import { simulate } from './support/simulation.js';

test("a cluster's seed gives the same run, whatever ran before it", async () => {
  const digestOf = async (from, seeds) =>
    (await simulate('--cluster', '--from', String(from), '--seeds', String(seeds))).digest;
  const [both, first, second] = await Promise.all([digestOf(1, 2), digestOf(1, 1), digestOf(2, 1)]);
  expect(both).toBe((first + second) >>> 0);
});

test.each([5055, 7678, 8834, 9959, 16_860, 17_592, 23_185, 26_705, 31_487, 83_607, 88_212, 95_587, 200_081])(
  'seed %i, which once found a fault, stays clean',
  async (seed) => {
    expect(await simulate('--no-cluster', '--from', String(seed), '--seeds', '1')).toMatchObject({
      runs: 1,
      failures: [],
    });
  },
);

test('a seed gives the same run, whatever ran before it', async () => {
  const digestOf = async (from, seeds) => (await simulate('--from', String(from), '--seeds', String(seeds))).digest;
  expect(((await digestOf(200, 8)) + (await digestOf(208, 8))) >>> 0).toBe(await digestOf(200, 16));
});

test.each([106, 211, 359])("a cluster's seed %i, which once found a fault, stays clean", async (seed) => {
  const { runs, failures, counts } = await simulate('--cluster', '--from', String(seed), '--seeds', '1');
  expect({ runs, failures }).toEqual({ runs: 1, failures: [] });
  expect(counts['tasks given up cleanly']).toBeGreaterThan(0);
});
