import { expect, test } from 'vitest';
import { openStore } from '../../src/state/library/index.js';
import { s3Fake } from '../storage/support.js';
import { faults } from '../support/s3-fake.mjs';
import { recordingLogger } from '../support/stores.js';

test('a close leaves to the next start the deletes that S3 keeps refusing', async () => {
  const fake = await s3Fake();
  const rule = fake.inject({ kind: 'DELETE', times: Number.POSITIVE_INFINITY }, faults.reject(503, 'SlowDown'));
  const logger = recordingLogger();
  const store = await openStore(fake.url(), { logger });
  for (let round = 0; round < 20; round++) {
    store.state('s').set('pad', Buffer.alloc(600_000, round));
    await store.commit();
  }
  await store.close();
  expect(logger.lines).toContainEqual(expect.stringMatching(/left to the next start/));
  rule.remove();
  await using again = await openStore(fake.url(), { logger });
  expect(again.state('s').get('pad')[0]).toBe(19);
});
