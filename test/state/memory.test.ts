import { expect, test } from 'vitest';
import { startJob } from '../support/jobs.js';
import { fixture, startNode } from '../support/processes.js';

test('state that outgrows a small heap does not kill the job, which points to LevelDB once', async () => {
  const { code, stdout, stderr } = await startNode(['--max-old-space-size=48', fixture('growing-job.mjs')]).ended;
  expect([code, stdout.trim(), stderr.match(/stateBackend: 'leveldb'/g)?.length]).toEqual([0, '150000', 1]);
});

test('numbers that an output holds for its batch come back exactly', async () => {
  const numbers = Array.from({ length: 1000 }, (_, n) => [-0, Number.NaN, 0.1, 2 ** 53, n][n % 5]);
  const job = await startJob(undefined, (ssc) => ssc.queueStream([numbers, [...numbers, 'not a number']]));
  expect(await job.tick(2000)).toEqual([...numbers, ...numbers, 'not a number']);
});
