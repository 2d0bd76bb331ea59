// Runs a real job flat out, kills it at random, and checks that its totals are exact and that nothing grows.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, rmSync, statSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { Command } from 'commander';
import { verify } from 'millpond/admin';
import { openStore } from 'millpond/state';
import { wholeNumber } from '../arguments.mjs';
import { amountOf, GROUP_RECORDS } from './amounts.mjs';

/** A measure is flat if its peak in the last third is within this factor of its peak in the first, plus the slack. */
const GROWTH_MAX = 1.5;
const MEASURES = {
  memory: { unit: 2 ** 20, label: 'Memory, MiB', slack: 0 },
  handles: { unit: 1, label: 'Open handles', slack: 0 },
  files: { unit: 1, label: 'Files', slack: 10 },
  bytes: { unit: 2 ** 20, label: 'Disk use, MiB', slack: 8 },
};

const command = new Command('npm run soak --')
  .argument('[seconds]', 'how long to run', wholeNumber(20), 1200)
  .option('--level', 'checkpoint to LevelDB, and not to a plain folder')
  .parse();
const durationMs = 1000 * command.processedArgs[0];
const folder = mkdtempSync(join(tmpdir(), 'millpond-soak-'));
const location = command.opts().level ? `level://${folder}` : folder;
const samples = { memory: [], handles: [], files: [], bytes: [] };
/** By life, from 1. */
const acknowledged = [0];
let hasFailed = false;

function report(holds, line) {
  console.log(`${holds ? 'ok    ' : 'FAILED'}  ${line}`);
  hasFailed ||= !holds;
}

/** Runs the job until it is killed after `lifeMs`, or without that until it has used up its log. */
async function live(lifeMs, isMeasured) {
  const life = lifeMs === undefined ? 0 : acknowledged.push(0) - 1;
  const args = [join(import.meta.dirname, 'job.mjs'), location, String(life)];
  const child = spawn(process.execPath, args, { stdio: ['ignore', 'pipe', 'inherit'] });
  const timer = lifeMs && setTimeout(() => child.kill('SIGKILL'), lifeMs);
  createInterface(child.stdout).on('line', (line) => {
    const message = JSON.parse(line);
    if (message.acknowledged) acknowledged[life] = message.acknowledged;
    else if (isMeasured) for (const name of ['memory', 'handles']) samples[name].push(message[name]);
  });
  const [code, signal] = await once(child, 'close');
  clearTimeout(timer);
  if (life === 0 ? code !== 0 : signal !== 'SIGKILL') throw new Error(`The job ended by itself (${signal ?? code})`);
}

async function killAtRandom(untilMs) {
  while (performance.now() < untilMs) await live(Math.round(200 + 4000 * Math.random()), false);
}

function sampleFolder() {
  const sizes = readdirSync(folder).map((name) => statSync(join(folder, name), { throwIfNoEntry: false })?.size ?? 0);
  samples.files.push(sizes.length);
  samples.bytes.push(sizes.reduce((a, b) => a + b, 0));
}

async function checkTotals() {
  const store = await openStore(location, { readOnly: true });
  const counts = acknowledged.map((_, life) => store.state('counts').get(life) ?? 0);
  let total = store.state('expired').get('all') ?? 0;
  const hasExpired = total > 0;
  for await (const [, amount] of store.state('live').entries()) total += amount;
  await store.close();
  let expected = 0;
  for (const count of counts) for (let number = 0; number < count; number++) expected += amountOf(number);
  const records = counts.reduce((a, b) => a + b);
  // A kill may come between a group's logging and its acknowledgement.
  const isWhole = counts.every((count, life) => [0, GROUP_RECORDS].includes(count - acknowledged[life]));
  report(
    isWhole && records > 0,
    `${records} records through ${counts.length - 1} kills, each acknowledged one counted once`,
  );
  report(total === expected && hasExpired, `Live and expired keys add up to ${total}, and should to ${expected}`);
  report((await verify(location)).ok, 'The store verifies');
}

function checkFlat(name, { unit, label, slack }) {
  const third = Math.ceil(samples[name].length / 3);
  const [first, last] = [samples[name].slice(0, third), samples[name].slice(-third)].map((some) =>
    Math.round(some.reduce((a, b) => Math.max(a, b), 0) / unit),
  );
  report(first > 0 && last <= GROWTH_MAX * first + slack, `${label}: a peak of ${first} at first, and ${last} at last`);
}

const sampler = setInterval(sampleFolder, 250);
try {
  await killAtRandom(0.3 * durationMs);
  // A leak shows only in a process that lives long.
  await live(0.4 * durationMs, true);
  await killAtRandom(durationMs);
  await live(undefined, false);
  await checkTotals();
  for (const [name, measure] of Object.entries(MEASURES)) checkFlat(name, measure);
} catch (error) {
  report(false, error.stack);
} finally {
  clearInterval(sampler);
}
if (hasFailed) console.log(`The store is kept in ${folder}`);
else rmSync(folder, { recursive: true });
process.exitCode = hasFailed ? 1 : 0;
