import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect, test } from 'vitest';
import { tempDir } from './support/cleanup.js';
import { startNode } from './support/processes.js';

test('the check of imports finds one that points up, and a clock in the engine', async () => {
  const root = tempDir();
  for (const folder of ['wal', 'engine']) mkdirSync(join(root, folder));
  writeFileSync(join(root, 'wal/log.ts'), "import type { Job } from '../engine/job.js';");
  writeFileSync(join(root, 'engine/job.ts'), "import { Log } from '../wal/log.js';\nconst now = Date.now();");
  const { code, stderr } = await startNode([
    fileURLToPath(new URL('../scripts/check-imports.mjs', import.meta.url)),
    root,
  ]).ended;
  expect([code, stderr.trim().split('\n').sort()]).toEqual([
    1,
    ['engine/job.ts uses Date.now, which must be passed in', 'wal/log.ts imports engine/job.js, which is above it'],
  ]);
});
