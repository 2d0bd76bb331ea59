import { expect, test } from 'vitest';
import { s3Fake } from '../storage/support.js';
import { startJob, sumSpec } from '../support/jobs.js';

test('an idle job on S3 writes nothing, and learns by reading that it has been taken over', async () => {
  const fake = await s3Fake();
  const define = (ssc) => ssc.queueStream([[['a', 1]]]).mapWithState(sumSpec());
  const first = await startJob(fake.url(), define);
  await first.tick(2000);
  const puts = fake.counts.PUT;
  await first.tick(60_000);
  expect(fake.counts.PUT).toBe(puts);
  const second = await startJob(fake.url(), define, { at: 70_000 });
  await first.tick(10_000);
  expect([(await first.failure()).code, await second.tick()]).toEqual(['FENCED', [['a', 2]]]);
});
