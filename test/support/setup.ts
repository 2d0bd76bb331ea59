import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import fc from 'fast-check';
import { afterAll } from 'vitest';

// Property tests are seeded, so a failure repeats. SEED=n explores other cases.
fc.configureGlobal({ seed: Number(process.env.SEED ?? 1) });

// Local copies of state stay out of the real cache folder.
const cache = mkdtempSync(join(tmpdir(), 'millpond-test-cache-'));
process.env.XDG_CACHE_HOME = cache;
afterAll(() => rmSync(cache, { recursive: true, force: true }));
