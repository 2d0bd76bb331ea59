import { describe, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { EFFORT } from '../support/effort.js';
import { killTest } from '../support/kill-test.js';
import { newS3Location } from '../support/s3-location.js';

/** The cache is far smaller than the state, so that kills land in writes to the local copy. */
const BACKENDS = [{ stateBackend: 'memory' }, { stateBackend: 'leveldb', stateCacheBytes: 20_000 }];

describe.each([
  ['a folder', async () => tempDir()],
  ['LevelDB', async () => `level://${tempDir()}`],
  ['S3', newS3Location],
])('on %s', (_name, create) => {
  test.each(BACKENDS)(
    'a kill in every phase leaves the totals exact with $stateBackend state',
    async (options) => {
      await killTest(await create(), { rounds: EFFORT, options });
    },
    300_000 * EFFORT,
  );
});
