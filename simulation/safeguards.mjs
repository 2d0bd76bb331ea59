// Shows that the simulation can fail: takes each safeguard out of a copy of dist/, and expects a violation.
import { spawnSync } from 'node:child_process';
import { cpSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command } from 'commander';
import { wholeNumber } from './arguments.mjs';

const DISK_LOG = 'storage/disk/disk-log.js';
const INBOX = 'cluster/hop/inbox.js';
const OUTBOX = 'cluster/hop/outbox.js';
const EVENT_TIME = 'engine/event-time/with-event-time.js';
const DISK = 'storage/disk/disk-storage.js';

/**
 * The file in dist/, the code to find there exactly once, and what to put in its place. Where the search would be long,
 * it begins at a seed that is known to catch it.
 */
const SAFEGUARDS = {
  'the file sync after a log entry': [DISK_LOG, /(?<=acknowledged the entry\.\s+)await .*syncFile.*/, ''],
  "the file sync before an object's rename": [DISK, /await this\.#folder\.syncFile\(file\);/, ''],
  "the folder sync after an object's rename": [DISK, /(?<=rely on the object\.\s+)await .*sync\(\);/, ''],
  "the parent's sync after a new folder": [
    'storage/disk/folder.js',
    /await this\.#syncFolder\(dirname\(child\)\);/,
    '',
  ],
  'the rewrite of an entry whose sync failed': [DISK_LOG, /await writeFully\(.*lastAt\);/, ''],
  'the fence check after a log entry': [
    'storage/object-store/object-log.js',
    /await fence\.check\(\);/,
    'if (!isOurs) $&',
  ],
  "the checksum check of an object's bytes": [
    'wal/envelope.js',
    /bytes\.readUInt32LE\(4\) !== checksum\(.*?\)/,
    'false',
  ],
  "the checksum check of a log file's entry": ['storage/disk/segment.js', / \|\| crc32\(entry\) !== .*?\)/, '', 1018],
  'the wait for the commit before log blocks are deleted': [
    'checkpoint/housekeeper.js',
    /\.trim\(this\.#trimmedTo\)/,
    '.trim(this.#trimmedTo + 2)',
  ],
  'the wait for the plan before the outputs': ['engine/run/batch-runner.js', /await store\.plan\(/, 'void store.plan('],
  "the watermark's wait for a lane with input left": [EVENT_TIME, /time < found\.bound/, 'false'],
  "the plan's watermark in a batch that is run again": [EVENT_TIME, /batch\.recall\(name\) \?\? /, ''],
  'the firing of a timer that a timer has set': ['state/timed/timed-rows.js', /this\.#due\?\.note\(draft\);/, ''],
  'the removal of a timer that is deleted': [
    'engine/event-time/user-state/transform-with-state.js',
    /(?<=return;\s+)rows\.state\.remove\(draft\);/,
    'return;',
  ],
  'the undoing of a call that failed': ['engine/stateful/map-with-state.js', /journal\?\.undo\(\);/, 'journal?.end();'],
  "the plan's answers of a durable lookup": ['engine/calls/map-async.js', /log\?\.recall\(prints\[at\]\) \?\? /, ''],
  "the plan's list of deliveries that were given up": ['engine/calls/deliver.js', /batch\.log\(name, .*/, ';', 137],
  'the reset of the batch time': ['admin/reset-time.js', /\{ time: now, resets/, '{ time, resets'],
  "the mending of a map's order after a delete": [
    'state/timed/row-map.js',
    /before === null \? after : first/,
    'after ?? first',
  ],
};

/** The same for a cluster. */
const CLUSTER_SAFEGUARDS = {
  "the inbox's dropping of repeats": [INBOX, /(?<=time <= lastTime\)\s+)return false;/, 'return true;', 5],
  'the wait for the commit before parcels are sent': [
    OUTBOX,
    /state\.set\(state\.open\(LEDGER\).*/,
    '$& await sendStored(state, parts);',
    5,
  ],
  'the sending again after a recovery': [OUTBOX, /let mayBeUnsent = true;/, 'let mayBeUnsent = false;', 5],
  'the wait for the commit before a hop is trimmed': [
    INBOX,
    /return (\{ \.\.\.\(await this\.#reader\.read.*);/,
    'const read = $1; const [lag] = this.lag(); this.spent = lag.committed + lag.offsets; return read;',
    13,
  ],
  'the horizon': [INBOX, /this\.#parts\.horizon\(\)/, 'undefined', 5],
  "the horizon's wait for an added partition": ['cluster/upkeep.js', /tasks >= sizes\[rank\]/, 'true', 51],
  "initialState's filter": ['engine/stateful/initial-state.js', /batch\.task\?\.owns\(key\) === false/, 'false', 5],
  "the wait for the group's word before a task is opened again": [
    'cluster/holdings.js',
    /changes >= \(this\.#releasedBy\.get\(slot\) \?\? 0\)/,
    'true',
    5,
  ],
};

const { seeds, only } = new Command('npm run simulate:safeguards --')
  .option('--seeds <count>', 'how many seeds may be needed to catch each', wholeNumber(1), 5000)
  .option('--only <text>', 'take out only the safeguards whose names hold this text', '')
  .parse()
  .opts();
const root = join(import.meta.dirname, '..');

function simulate(folder, ...args) {
  const script = join(folder, 'simulation', 'simulate.mjs');
  const { stdout, stderr } = spawnSync(process.execPath, [script, '--json', '--failures', '1', ...args], {
    encoding: 'utf8',
  });
  if (!stdout) throw new Error(`The simulation did not run:\n${stderr}`);
  return JSON.parse(stdout);
}

const soundSeeds = new Set();

/** Whether the simulation notices, and a line that says how. */
function remove(copy, [file, pattern, replacement, from = 0], kind) {
  const path = join(copy, 'dist', file);
  const code = readFileSync(path, 'utf8');
  const found = code.match(new RegExp(pattern, 'g'))?.length ?? 0;
  if (found !== 1) return [false, `${pattern} is in dist/${file} ${found} times. Mend this mutation.`];
  writeFileSync(path, code.replace(pattern, replacement));
  const { runs, failures } = simulate(copy, kind, '--from', String(from), '--seeds', String(seeds));
  writeFileSync(path, code);
  if (failures.length === 0) return [false, `Not caught in ${runs} seeds.`];
  const seed = String(from + runs - 1);
  if (!soundSeeds.has(kind + seed) && simulate(copy, kind, '--from', seed, '--seeds', '1').failures.length > 0) {
    return [false, `Seed ${seed} fails with the safeguard in place too.`];
  }
  soundSeeds.add(kind + seed);
  return [true, `Caught by seed ${seed}: ${failures[0].problem.split('\n')[0].slice(0, 150)}`];
}

const copy = mkdtempSync(join(tmpdir(), 'millpond-safeguards-'));
try {
  for (const name of ['dist', 'simulation', 'package.json'])
    cpSync(join(root, name), join(copy, name), { recursive: true });
  symlinkSync(join(root, 'node_modules'), join(copy, 'node_modules'), 'junction');
  for (const [name, mutation] of Object.entries({ ...SAFEGUARDS, ...CLUSTER_SAFEGUARDS })) {
    if (!name.includes(only)) continue;
    const [isCaught, how] = remove(copy, mutation, name in SAFEGUARDS ? '--no-cluster' : '--cluster');
    console.log(`${isCaught ? 'ok    ' : 'FAILED'}  Without ${name}\n        ${how}`);
    if (!isCaught) process.exitCode = 1;
  }
} finally {
  rmSync(copy, { recursive: true, force: true });
}
