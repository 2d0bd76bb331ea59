import { appendFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { badDays, ordersOf, startWebhook } from '../support/bad-days.js';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { cli, startCli } from '../support/processes.js';

test('poison, a changing lookup and a webhook that is down for a minute, through kills', {
  timeout: 240_000,
}, async () => {
  const [folder, hook] = [tempDir(), await startWebhook()];
  const job = badDays({ folder, hook: hook.url, maxBatchBytes: 2000 });
  let count = 0;
  const feed = (more) => {
    appendFileSync(join(folder, 'orders.log'), `${ordersOf(more, count).join('\n')}\n`);
    count += more;
  };
  const killSoon = async (round) => {
    const before = job.rows().length;
    feed(400);
    const running = startCli(job.argsWith());
    await until(() => job.rows().length > before + 50, 'new rows');
    await setTimeout(round);
    expect(await running.kill()).toMatchObject({ signal: 'SIGKILL' });
  };
  for (let round = 0; round < 6; round++) await killSoon(round);

  hook.isDown = true;
  const running = startCli(job.argsWith());
  for (let second = 0; second < 60; second++) await setTimeout(1000, feed(10));
  await until(() => job.rows().length === 0.99 * count, 'the batches to go on');
  expect(running.stderr).toMatch(/hooks has failed 8 times/);
  hook.isDown = false;
  await until(() => hook.taken.size === 0.99 * count, 'the queue to empty');
  await running.kill();

  for (let round = 0; round < 4; round++) await killSoon(3 * round);
  expect(await cli(job.argsWith('--once'))).toMatchObject({ code: 0 });
  await job.check(count, hook);
  for (const { record, origin } of job.letters()) {
    expect(origin).toEqual({
      file: join(folder, 'orders.log'),
      line: 1 + (record[1].id ?? Number(/\d+/.exec(record))),
    });
  }
});
