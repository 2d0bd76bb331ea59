// Uses an installed Millpond. scripts/check-package copies this into a project that has nothing else.
import assert from 'node:assert/strict';
import { execFile, spawn } from 'node:child_process';
import { once } from 'node:events';
import { copyFileSync, mkdirSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { createInterface } from 'node:readline';
import { promisify } from 'node:util';

const require = createRequire(import.meta.url);
const run = async (command, ...args) => (await promisify(execFile)(command, args, { timeout: 120_000 })).stdout;
const millpond = (...args) => run('npx', '--no', 'millpond', ...args);

async function demo() {
  assert.match(await millpond('demo'), /exact/i);
}

async function entries() {
  const names = Object.entries(require('millpond/package.json').exports)
    .filter(([, entry]) => entry.types)
    .map(([path]) => `millpond${path.slice(1)}`);
  // In a process of its own, so that `require` is the first to load each.
  const listing = `JSON.stringify(${JSON.stringify(names)}.map((name) => Object.keys(require(name))))`;
  const required = JSON.parse(await run(process.execPath, '--print', listing));
  for (const [rank, name] of names.entries()) {
    const imported = await import(name);
    assert.notDeepEqual(Object.keys(imported), [], name);
    assert.deepEqual(required[rank], Object.keys(imported), name);
    assert.equal(require(name), imported, `${name} is one copy, however it is loaded`);
  }
  writeFileSync('entries.mts', names.map((name, rank) => `export * as entry${rank} from '${name}';\n`).join(''));
  writeFileSync(
    'entries.cts',
    names.map((name, rank) => `export import entry${rank} = require('${name}');\n`).join(''),
  );
}

async function library() {
  const { StreamingContext } = require('millpond');
  const clock = new (await import('millpond/testing')).ManualClock();
  const ssc = new StreamingContext({ batchInterval: 1000, clock, stateBackend: 'leveldb' }).checkpoint('library');
  ssc
    .queueStream([[['a', 2]]])
    .updateStateByKey((values, sum = 0) => sum + values[0], { name: 'sums' })
    .foreachRDD(() => {});
  await ssc.start();
  await clock.advance(1000);
  await ssc.stop();
  const store = await require('millpond/state').openStore('library', { readOnly: true });
  assert.equal(store.state('sums').get('a'), 2);
  await store.close();
}

/** A TypeScript job that is run, killed while it serves, and run again. */
async function job(name, location) {
  mkdirSync(name);
  copyFileSync('node_modules/millpond/examples/word-count.ts', `${name}.ts`);
  const command = (...flags) => ['run', `${name}.ts`, '--checkpoint', location, ...flags, '--', name];
  writeFileSync(`${name}/1.txt`, 'to be or not to be\n');
  assert.match(await millpond(...command('--once')), /^be 2$/m);

  // Not through npx, which would take the kill in its place.
  const served = spawn('node_modules/.bin/millpond', command('--http', '0'), { stdio: ['ignore', 'ignore', 'pipe'] });
  const ended = once(served, 'close');
  try {
    const url = await addressOnceRecovered(served.stderr);
    const get = async (path) => (await fetch(new URL(path, url))).text();
    assert.equal(JSON.parse(await get('/v1/states/counts/keys/be')).value, 2);
    assert.match(await get('/openapi.json'), /v1.commits/);
    assert.match(await get('/dashboard.js'), /uPlot/);
  } finally {
    served.kill('SIGKILL');
    served.stderr.resume();
    await ended;
  }

  writeFileSync(`${name}/2.txt`, 'be\n');
  assert.match(await millpond(...command('--once')), /^be 3$/m);
  await millpond('verify', location);
}

/** Every line of the log must be JSON, so a warning of Node's fails too. */
async function addressOnceRecovered(log) {
  let url;
  for await (const line of createInterface({ input: log, signal: AbortSignal.timeout(120_000) })) {
    assert.match(line, /^\{/);
    const entry = JSON.parse(line);
    url ??= entry.url;
    if ('closedCleanly' in entry) return url;
  }
  assert.fail('The job did not start.');
}

// All are left to end, so that no process outlives a failure. The two that load modules here take turns, since Node
// cannot `require` a module while an `import()` of it is under way.
const uses = [demo(), entries().then(library), job('disk', 'on-disk'), job('level', 'level://in-level')];
for (const { status, reason } of await Promise.allSettled(uses)) if (status === 'rejected') throw reason;
