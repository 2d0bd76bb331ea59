// Deploys three versions of one job over a single checkpoint, then rolls back to a savepoint.
//   node examples/upgrades/deploy.mjs
import { spawnSync } from 'node:child_process';
import { appendFileSync, mkdirSync, mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const cwd = mkdtempSync(join(tmpdir(), 'millpond-upgrades-'));
process.on('exit', () => rmSync(cwd, { recursive: true }));
mkdirSync(join(cwd, 'inbox'));

function order(customer, product, cents) {
  appendFileSync(join(cwd, 'inbox', 'orders.jsonl'), `${JSON.stringify({ customer, product, cents })}\n`);
}

function millpond(line, expectedCode = 0) {
  console.log(`\n$ millpond ${line}`);
  const command = fileURLToPath(new URL('main.js', import.meta.resolve('millpond')));
  const args = line.split(' ').map((arg) => (arg.endsWith('.ts') ? fileURLToPath(new URL(arg, import.meta.url)) : arg));
  const { status } = spawnSync(process.execPath, [command, ...args], { cwd, stdio: 'inherit' });
  if (status !== expectedCode) process.exit(1);
}

order('ann', 'tea', 500);
order('ann', 'tea', -100);
millpond('run v1.ts --checkpoint store --once');

order('ann', 'jam', 300);
order('ann', 'jam', -300);
millpond('run v2.ts --checkpoint store --once');
millpond('savepoint create store before-v3');

order('ann', 'tea', 50);
millpond('run v3.ts --checkpoint store --once', 1);
millpond('run v3.ts --checkpoint store --once --drop-state products');
millpond('state get store spent ann');

// Older code is refused on the migrated state. After the restore it reads the last order again.
millpond('run v2.ts --checkpoint store --once', 1);
millpond('restore store --savepoint before-v3');
millpond('run v2.ts --checkpoint store --once');
millpond('state get store spent ann');
millpond('state dump store products');
