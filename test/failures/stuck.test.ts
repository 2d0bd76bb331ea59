import { describe, expect, test } from 'vitest';
import { resetTime } from '../../src/admin/index.js';
import { aggregators, hours, minutes, sliding, tumbling } from '../../src/index.js';
import { drive } from '../support/driving.js';
import { newLocation, startJob, sumSpec, until } from '../support/jobs.js';
import { serviceOf } from '../support/service.js';
import { BACKENDS, openStore, recordingLogger, set } from '../support/stores.js';

describe('a step that hangs', () => {
  const hang = async (options, location = newLocation()) => {
    let client;
    let isHung = false;
    const define = (ssc) => {
      client = serviceOf(ssc);
      const hangs = () => {
        isHung = true;
        return new Promise(() => {});
      };
      return ssc.queueStream([['a']]).mapAsync(hangs, { name: 'lookup' });
    };
    const job = await startJob(location, define, { once: true, ...options });
    await until(() => isHung);
    return Object.assign(job, client);
  };

  test('is named in the log at growing intervals', async () => {
    const job = await hang();
    await job.tick(130_000);
    expect(job.logs.map((line) => /run for (.*), and waits for lookup/.exec(line)[1])).toEqual([
      '15 s',
      '30 s',
      '60 s',
      '2 min',
    ]);
    expect(await job.get('/metrics')).toMatch(/^millpond_batch_running_seconds 0\.\d*[1-9]/m);
  });

  test('fails its batch after batchTimeout, and the next start says that there was a failure', async () => {
    const location = newLocation();
    const job = await hang({ batchTimeout: 50 }, location);
    expect(await job.failure()).toMatchObject({
      code: 'TIMED_OUT',
      message: expect.stringMatching(/waits for lookup/),
    });
    const next = await startJob(location, (ssc) => ssc.queueStream([]));
    expect(next.recovery).toMatchObject({ closedCleanly: false, hadFailed: true });
    expect(await next.tick()).toEqual(['a']);
    await next.stop();
    expect((await startJob(location, (ssc) => ssc.queueStream([]))).recovery).toMatchObject({
      closedCleanly: true,
      hadFailed: false,
    });
  });

  test('is given up by a stop with a timeout', async () => {
    const job = await hang();
    await job.ssc.stop({ timeout: 20 });
    expect(job.logs).toEqual([expect.stringMatching(/stop still waits for lookup/)]);
  });
});

describe.each(BACKENDS)('reset-time, %s', (_name, backend) => {
  const NOW = Date.now() - (Date.now() % 60_000);
  const reset = (location, yes) => resetTime(location, { yes, clock: { now: () => NOW, schedule() {} } });

  test('lets windows and timeouts go on after a batch under a clock that was ahead', async () => {
    const define = (input) => ({
      counts: input.countByWindow(2000, 2000),
      sums: input.map((key) => [key, 1]).mapWithState(sumSpec({ timeout: 1500 })),
      timed: input.keyBy(() => 0).aggregate(tumbling(2000), aggregators.count()),
    });
    const { location } = await drive(define, [['ahead']], { ...backend, at: NOW + hours(24) });
    const stuck = await drive(define, [[]], { ...backend, location, at: NOW });
    expect(stuck.logs).toEqual([expect.stringMatching(/batches' time is 24 h ahead.*millpond reset-time memory/)]);
    expect(await reset(location)).toMatchObject({ wasReset: false, times: [{ isAhead: true }, { isAhead: true }] });
    expect(await reset(location, true)).toMatchObject({ wasReset: true });
    expect((await reset(location, true)).wasReset).toBe(false);

    const seen = await drive(define, [['now'], [], [], []], { ...backend, location, at: NOW });
    expect(seen.logs).toEqual([]);
    expect(seen.flatMap(({ counts = [] }) => counts)).toEqual([1, 0]);
    expect(seen.flatMap(({ sums }) => sums)).toEqual([
      ['now', 1],
      ['ahead', 'timeout', 1],
      ['now', 'timeout', 1],
    ]);
    expect(seen.flatMap(({ timed }) => timed)).toMatchObject([{ start: NOW, value: 1 }]);
  });

  test.each([tumbling(minutes(2)), sliding(minutes(2), minutes(1))])('opens $description again', async (window) => {
    const define = (input) => {
      const out = input
        .withEventTime((time) => time, { delay: 10 })
        .keyBy(() => 0)
        .aggregate(window, aggregators.count(), { allowedLateness: hours(48) });
      return { out: out.filter(({ start, end }) => start <= NOW + 5 && end > NOW + 5).map(({ value }) => value) };
    };
    const first = await drive(define, [[NOW + 5], [NOW + hours(24)]], { ...backend, at: NOW - 9000 });
    expect(first.logs[0]).toMatch(/watermark of withEventTime-1 is 24 h ahead/);
    await reset(first.location, true);
    const seen = await drive(define, [[NOW + 6], [NOW + minutes(5)]], {
      ...backend,
      location: first.location,
      at: NOW,
    });
    expect(seen[0].info.watermarks['aggregate-1'].watermark).toBe(NOW - 4);
    expect(seen.map(({ out }) => out)).toEqual([[], first[1].out.map(() => 2)]);
  });
});

test('a value that grows towards the limit is warned of, once for each quarter', async () => {
  const logger = recordingLogger();
  const store = await openStore(newLocation(), { logger });
  for (const mebibytes of [15, 17, 18, 33]) {
    set(store, 'lists', 'big', Buffer.alloc(mebibytes * 2 ** 20));
    await store.commit();
  }
  expect(logger.lines.map((line) => /'big' in state 'lists' has grown to (\d+) MiB/.exec(line)[1])).toEqual([
    '17',
    '33',
  ]);
});
