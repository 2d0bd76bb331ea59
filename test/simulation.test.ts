import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { startNode } from './support/processes.js';

const SCRIPT = fileURLToPath(new URL('../simulation/simulate.mjs', import.meta.url));

async function simulate(...args) {
  const { stdout, stderr } = await startNode([SCRIPT, '--json', ...args]).ended;
  expect(stderr).toBe('');
  return JSON.parse(stdout);
}

test('the first seeds break no guarantee, and reach the rare paths', async () => {
  const { runs, failures, counts } = await simulate('--no-cluster', '--seeds', '200');
  expect({ runs, failures }).toEqual({ runs: 200, failures: [] });
  for (const what of [
    'batches delivered again',
    'changes of names lost with the power',
    'damage that was reported',
    'migrations',
    'objects of large commits',
    'requests that landed late',
    'restores',
    'saved folders',
    'snapshots',
    'stops with FENCED',
    'trims of the received log',
    'windows shown',
    'writes torn or lost with the power',
  ]) {
    expect(counts[what], what).toBeGreaterThan(0);
  }
});

test.each([5055, 7678, 8834, 9959, 16_860, 17_592, 23_185, 26_705, 31_487, 83_607, 200_081])(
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

test("a cluster's seeds that once found a fault stay clean, and replay exactly", async () => {
  const run = (seed) => simulate('--cluster', '--from', String(seed), '--seeds', '1');
  const [first, again, second] = await Promise.all([106, 106, 359].map(run));
  for (const result of [first, second]) expect(result).toMatchObject({ runs: 1, failures: [] });
  expect(again.digest).toBe(first.digest);
  expect(second.counts['tasks given up cleanly']).toBeGreaterThan(0);
});
