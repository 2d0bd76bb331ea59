import { join } from 'node:path';
import { test } from 'vitest';
import { s3Fake } from '../../storage/support.js';
import { tempDir } from '../../support/cleanup.js';
import { checkSavesUnderKills, filesUnder } from '../../support/saved.js';

test('under SIGKILL each batch appears on disk once, and whole', async () => {
  const dir = tempDir();
  await checkSavesUnderKills(join(dir, 'out'), () => filesUnder(dir), { kills: 6, lines: 6000, appearsWhole: true });
});

test('under SIGKILL each batch appears on S3 once, with _SUCCESS last', async () => {
  const fake = await s3Fake({ latencyMs: 3 });
  const read = () => Object.fromEntries([...fake.objects].map(([key, body]) => [key, String(body)]));
  await checkSavesUnderKills(fake.url('out'), read, { kills: 3, lines: 1500, appearsWhole: false });
});
