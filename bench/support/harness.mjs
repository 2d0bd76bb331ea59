import assert from 'node:assert/strict';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { dumpState } from 'millpond/admin';
import { openStore } from 'millpond/state';

export { report } from './report.mjs';

export const pathOf = (relative) => fileURLToPath(new URL(`../${relative}`, import.meta.url));
export const CLI = pathOf('../dist/bundle/main.js');

export async function inScratch(work) {
  const dir = mkdtempSync(join(tmpdir(), 'millpond-bench-'));
  try {
    return await work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

export async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function median(values) {
  const sorted = values.toSorted((a, b) => a - b);
  return (sorted[(values.length - 1) >> 1] + sorted[values.length >> 1]) / 2;
}

/** A store of `keys` short keys with a number each, in the state `s`. */
export async function storeWith(location, keys, options) {
  const store = await openStore(location, options);
  for (let n = 0; n < keys; n++) {
    store.state('s').set(`user-${n}`, n);
    if (n % 100_000 === 99_999 || n === keys - 1) await store.commit();
  }
  return store;
}

/** Checks the stored sum of every key against the workload's own. */
export async function checkSums(location, sums, sumOf = (value) => value) {
  let keys = 0;
  for await (const [key, value] of dumpState(location, 'sums')) {
    const expected = sums[Number(key.slice('user-'.length))];
    if (sumOf(value) !== expected) assert.fail(`The sum of ${key} is ${sumOf(value)}, not ${expected}.`);
    keys++;
  }
  assert.equal(keys, keysIn(sums), 'the number of keys');
}

export const keysIn = (sums) => sums.reduce((keys, sum) => keys + (sum > 0), 0);
