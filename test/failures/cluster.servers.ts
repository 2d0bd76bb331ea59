import { expect, test } from 'vitest';
import { badDays, ordersOf, startWebhook } from '../support/bad-days.js';
import { until } from '../support/jobs.js';
import { useKafka } from '../support/kafka.js';
import { cli, startCli } from '../support/processes.js';

test('dead letters, a durable lookup, deliver and reset-time work in a cluster', async () => {
  const [kafka, hook] = [await useKafka(), await startWebhook()];
  const topic = await kafka.createTopic({ partitions: 2 });
  await kafka.send(
    topic,
    ordersOf(1500).map((value, rank) => ({ value, partition: rank % 2 })),
  );
  const source = { brokers: kafka.brokers, topics: [topic], startingOffsets: 'earliest' };
  const job = badDays({ kafka: source, hook: hook.url, maxBatchBytes: 2000 });
  const flags = ['--workers', '2', '--session-timeout', '3000'];
  const running = startCli(job.argsWith(...flags));
  await until(() => job.rows().length > 200, 'some rows');
  const { pid } = running.stderr
    .split('\n')
    .filter((line) => line.includes('taskStarted'))
    .map(JSON.parse)
    .at(-1);
  process.kill(pid, 'SIGKILL');
  await until(() => hook.taken.size === 1485, 'the deliveries');
  expect(await running.kill('SIGTERM')).toMatchObject({ code: 0 });

  const { resetTime } = await import('../../src/admin/index.js');
  const earlier = Date.now() - 3_600_000;
  const clock = { now: () => earlier, schedule() {} };
  expect(await resetTime(job.location, { yes: true, clock })).toMatchObject({ wasReset: true });
  expect((await resetTime(job.location, { clock })).times).toEqual([
    { step: undefined, time: earlier, isAhead: false },
  ]);
  await kafka.send(
    topic,
    ordersOf(500, 1500).map((value) => ({ value, partition: 0 })),
  );
  expect(await cli(job.argsWith(...flags, '--once'))).toMatchObject({ code: 0 });
  await job.check(2000, hook);
  const unparsed = job.letters().find(({ record }) => record === '{"id":150,');
  expect(unparsed.origin).toEqual({ topic, partition: 0, offset: '75' });
});
