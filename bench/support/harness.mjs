import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';

export const pathOf = (relative) => fileURLToPath(new URL(`../${relative}`, import.meta.url));
export const CLI = pathOf('../dist/cli/main.js');

export async function inScratch(work) {
  const dir = mkdtempSync(join(tmpdir(), 'millpond-bench-'));
  try {
    return await work(dir);
  } finally {
    rmSync(dir, { recursive: true, force: true });
  }
}

/** The lines that `node ...args` prints. It fails if the process does. */
export async function* linesOf(args) {
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const closed = once(child, 'close');
  yield* createInterface({ input: child.stdout });
  assert.equal((await closed)[0], 0, `node ${args.join(' ')} failed`);
}

/** The JSON on the last line that `node ...args` prints. */
export async function resultOf(args) {
  let last;
  for await (last of linesOf(args));
  return JSON.parse(last);
}

export async function secondsOf(work) {
  const start = performance.now();
  await work();
  return (performance.now() - start) / 1000;
}

export function median(values) {
  return values.toSorted((a, b) => a - b)[values.length >> 1];
}

/** Checks the stored sum of every key against the workload's own. */
export async function checkSums(location, sums) {
  let keys = 0;
  for await (const line of linesOf([CLI, 'state', 'dump', location, 'sums'])) {
    const { key, value } = JSON.parse(line);
    assert.equal(value, sums[Number(key.slice('user-'.length))], `the sum of ${key}`);
    keys++;
  }
  assert.equal(keys, sums.filter((sum) => sum > 0).length, 'the number of keys');
}

/** One measured figure beside its target. */
export function report(what, figure, target, isMet) {
  console.log(`  ${what}: ${figure}${target ? ` (target: ${target}; ${isMet ? 'met' : 'MISSED'})` : ''}`);
}
