import { expect, test } from 'vitest';
import { simulate } from './support/simulation.js';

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
    'transactions',
    'transactions undone',
    'trims of the received log',
    'windows shown',
    'writes torn or lost with the power',
  ]) {
    expect(counts[what], what).toBeGreaterThan(0);
  }
});
