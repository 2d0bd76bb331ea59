import { test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { killTest } from '../support/kill-test.js';

test('27 kills, in files, receivers, commits, outputs, snapshots and recovery, leave the totals exact', async () => {
  await killTest(tempDir());
}, 120_000);
