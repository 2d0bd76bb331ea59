import { expect, test } from 'vitest';
import { EVENT_NAMES } from '../../src/engine/events.js';
import { startJob } from '../support/jobs.js';

async function eventsOf(ticks, define) {
  const events = [];
  const job = await startJob(undefined, (ssc) => {
    for (const event of EVENT_NAMES.filter((name) => /^(batch|output)/.test(name))) {
      ssc.on(event, ({ time, name, failureReason }) =>
        events.push([time, event, name, failureReason].join(' ').trim()),
      );
    }
    define(ssc);
  });
  await job.tick(ticks * 1000);
  return events;
}

test("a batch's events come in Spark's order, and an idle tick with no output due has none", async () => {
  const events = await eventsOf(3, (ssc) => {
    const windows = ssc.queueStream([[], ['a']]).window(3000, 3000);
    windows.foreachRDD(() => {});
    windows.foreachRDD(() => {});
  });
  expect(events).toEqual([
    ...['2000 batchSubmitted', '2000 batchStarted', '2000 batchCompleted', '3000 batchSubmitted', '3000 batchStarted'],
    ...['3000 outputOperationStarted foreachRDD-1', '3000 outputOperationCompleted foreachRDD-1'],
    ...['3000 outputOperationStarted foreachRDD-2', '3000 outputOperationCompleted foreachRDD-2'],
    '3000 batchCompleted',
  ]);
});

test('a failed output gives its reason, and its batch never completes', async () => {
  const events = await eventsOf(2, (ssc) =>
    ssc.queueStream([['a']]).foreachRDD(() => Promise.reject(new Error('down'))),
  );
  expect(events.at(-1)).toMatch(/^1000 outputOperationCompleted foreachRDD-1 The step foreachRDD-1 failed .*: down/);
});
