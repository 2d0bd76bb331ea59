import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { CLI, inScratch, median, report, secondsOf, storeWith } from './support/harness.mjs';
import { scaled } from './support/settings.mjs';
import { seededBelow } from './support/workload.mjs';

const COMMITS = 300;

/** How a commit, and the commands, grow with the keys held. */
export default async function scaling() {
  await inScratch(commits);
  await inScratch(commands);
}

/** The two stores take turns, so that both see the same noise. */
async function commits(dir) {
  const below = seededBelow();
  const sides = [];
  for (const keys of [100_000, 1_000_000].map(scaled))
    sides.push({ keys, store: await storeWith(join(dir, `${keys}`), keys), times: [] });
  for (let round = 0; round < COMMITS; round++) {
    for (const side of sides) {
      const map = side.store.state('s');
      const keys = Array.from({ length: 1000 }, () => `user-${below(side.keys)}`);
      for (const key of keys) map.set(key, -round - 1);
      side.times.push(await secondsOf(() => side.store.commit()));
    }
  }
  for (const { store } of sides) await store.close();
  const [small, large] = sides.map(({ times }) => median(times) * 1000);
  const figure = `${(large / small).toFixed(2)} times (${large.toFixed(2)} ms against ${small.toFixed(2)} ms)`;
  report('a commit of 1,000 changes, with a million keys against 100,000', figure, 'at most 1.5', large / small <= 1.5);
}

/** Whole processes, so both sizes are large enough for start-up to count for little. */
async function commands(dir) {
  const seconds = { dump: [], import: [], copy: [], verify: [] };
  for (const keys of [500_000, 5_000_000].map(scaled)) {
    const [store, dump, imported, copied] = ['store', 'dump.jsonl', 'imported', 'copied'].map((name) =>
      join(dir, name),
    );
    await (await storeWith(store, keys)).close();
    const time = async (name, args, stdout = 'ignore') => {
      const run = () =>
        assert.equal(spawnSync(process.execPath, [CLI, ...args], { stdio: ['ignore', stdout, 'inherit'] }).status, 0);
      seconds[name].push(await secondsOf(run));
    };
    const file = openSync(dump, 'w');
    await time('dump', ['state', 'dump', store, 's'], file).finally(() => closeSync(file));
    assert.equal(
      readFileSync(dump).reduce((lines, byte) => lines + (byte === 10), 0),
      keys,
    );
    await time('import', ['state', 'import', imported, 's', dump]);
    await time('copy', ['copy', store, copied]);
    await time('verify', ['verify', copied]);
    for (const path of [store, imported, copied]) rmSync(path, { recursive: true });
  }
  for (const [name, [small, large]] of Object.entries(seconds)) {
    const figure = `${(large / small).toFixed(1)} times (${large.toFixed(1)} s against ${small.toFixed(1)} s)`;
    report(`${name} of 5 million keys against 500,000`, figure, 'at most 12', large / small <= 12);
  }
}
