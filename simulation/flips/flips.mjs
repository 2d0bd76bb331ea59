// Flips a bit or zeroes a page in the local copy, for each seed. Usage: node flips.mjs [SEEDS] [FIRST]
import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { checkAfterwards, harmAndRead, prepare } from './trial.mjs';

const [seeds = 1000, first = 0] = process.argv.slice(2, 4).map(Number);
const folder = process.argv[4];

if (folder) {
  for (let seed = first; seed < first + seeds; seed++) {
    const outcome = await harmAndRead(folder, seed);
    await checkAfterwards(folder);
    writeSync(1, `${outcome}\n`);
  }
} else {
  const scratch = mkdtempSync(join(tmpdir(), 'millpond-flips-'));
  const outcomes = [];
  try {
    await prepare(scratch);
    // In a process of their own, since damage can abort it inside LevelDB.
    while (outcomes.length < seeds) {
      const args = [import.meta.filename, seeds - outcomes.length, first + outcomes.length, scratch];
      const { stdout, stderr, signal, status } = spawnSync(process.execPath, args, { encoding: 'utf8' });
      outcomes.push(...stdout.split('\n').filter(Boolean));
      if (status === 0) break;
      if (!signal) throw new Error(`Seed ${first + outcomes.length} fails:\n${stderr}`);
      await checkAfterwards(scratch);
      outcomes.push(`${signal}, and the next start recovers`);
    }
  } finally {
    rmSync(scratch, { recursive: true, force: true });
  }
  const counts = {};
  for (const outcome of outcomes.sort()) counts[outcome] = (counts[outcome] ?? 0) + 1;
  console.log(JSON.stringify(counts, undefined, 2));
}
