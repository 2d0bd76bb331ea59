import { describe, expect, test } from 'vitest';
import { aggregators, calendar, hours, StreamingContext, session, sliding, tumbling } from '../../src/index.js';
import { crashTest } from '../../src/testing/index.js';
import { drive } from '../support/driving.js';
import { failureOf, newLocation, startJob, thrownBy } from '../support/jobs.js';

const timed = (input, options) => input.withEventTime((time) => time, { name: 'time', ...options });
const counted = (stream, window = tumbling(10), options = {}) =>
  stream.keyBy(() => 'k').aggregate(window, aggregators.count(), { name: 'counts', ...options });
const brief = (results) => results.map(({ start, value }) => [start, value]);
const watermarksOf = (seen, step = 'time') => seen.map(({ info }) => info.watermarks[step].watermark);

describe('the watermark', () => {
  test('is shown for each step, with what waits for it and what came late', async () => {
    const seen = await drive((input) => ({ out: counted(timed(input, { delay: 2 })) }), [[], [5, 14, 23], [1, 2]]);
    expect(seen.map(({ info }) => [info.late, info.watermarks.counts])).toEqual([
      [0, { heldBy: 'time', open: 0, late: 0 }],
      [0, { watermark: 21, heldBy: 'time', open: 1, late: 0 }],
      [2, { watermark: 21, heldBy: 'time', open: 1, late: 2 }],
    ]);
    expect(seen.logs).toEqual([expect.stringMatching(/counts has had 2 records that came too late.*\.late stream/)]);
  });

  test('gives no warning of late records that are read', async () => {
    const seen = await drive((input) => ({ late: counted(timed(input)).late }), [[25], [1]]);
    expect([seen[1].late, seen.logs]).toEqual([[1], []]);
  });

  test('of a union is the lesser one', async () => {
    const define = (input) => {
      const [even, odd] = [0, 1].map((rest) =>
        timed(
          input.filter((time) => time % 2 === rest),
          { name: `side ${rest}` },
        ),
      );
      return { out: counted(even.union(odd)) };
    };
    const seen = await drive(define, [[2, 50], [3], [31]]);
    expect(watermarksOf(seen, 'counts')).toEqual([undefined, 3, 31]);
    expect(seen[2].info.watermarks.counts.heldBy).toBe('side 1');
    expect(brief(seen[2].out)).toEqual([[0, 2]]);
  });

  test('stays behind a source that has input left, though another has gone further', async () => {
    const slow = [1, 12, 23];
    const read = (from) => ({ records: slow.slice(from, from + 1), until: Math.min(3, from + 1), hasMore: from < 2 });
    const source = { initialPosition: () => 0, read, replay: (from, until) => slow.slice(from, until) };
    const job = await startJob(newLocation(), (ssc) =>
      counted(timed(ssc.queueStream([[95]]).union(ssc.sourceStream(source, { name: 'slow' })))),
    );
    expect(brief(await job.tick(4000))).toEqual([0, 10, 20].map((start) => [start, 1]));
  });

  test('goes on at the pace of the clock after idleAfter, but not through downtime', async () => {
    const location = newLocation();
    const define = (queue) => (ssc) => counted(timed(ssc.queueStream(queue), { idleAfter: 2000 }), tumbling(2500));
    const first = await startJob(location, define([[0]]));
    expect(await first.tick(4000)).toEqual([]);
    await first.stop();
    const second = await startJob(location, define([]), { at: 1_000_000 });
    expect(await second.tick(4000)).toEqual([]);
    expect(brief(await second.tick(1000))).toEqual([[0, 1]]);
  });

  test('that is stuck says so once, with the two cures', async () => {
    const job = await startJob(newLocation(), (ssc) => counted(timed(ssc.queueStream([[1]]))));
    await job.tick(200_000);
    expect(job.logs).toEqual([expect.stringMatching(/counts has 1 open window waiting.*idleAfter.*--flush/)]);
  });

  test('is not moved by a time far ahead, whose record is kept', async () => {
    const define = (input) => ({ out: counted(timed(input, { maxAhead: 5000 })) });
    const seen = await drive(define, [[1, 9e12], [12]], { flush: true });
    expect(watermarksOf(seen).slice(0, 2)).toEqual([1, 12]);
    expect(seen.flatMap(({ out }) => brief(out))).toEqual([0, 10, 9e12].map((start) => [start, 1]));
    expect(seen.logs).toEqual([expect.stringMatching(/1 record with a time far ahead.*maxAhead/)]);
  });

  test('stays finite in a flush, so that a later run goes on', async () => {
    const define = (input) => {
      const out = counted(timed(input));
      return { out, late: out.late };
    };
    const { location, ...first } = await drive(define, [[1, 15]], { flush: true });
    expect(brief(first[1].out)).toEqual([[10, 1]]);
    const second = await drive(define, [[19, 20, 35]], { location, at: 9000 });
    expect([brief(second[0].out), second[0].late]).toEqual([[[20, 1]], [19]]);
  });

  test('is passed on, so that steps chain and flush in turn', async () => {
    const define = (input) => {
      const perTen = counted(timed(input));
      const perHundred = perTen
        .keyBy(() => 'all')
        .aggregate(
          tumbling(100),
          aggregators.sum(({ value }) => value),
        );
      return { out: perHundred, late: perHundred.late };
    };
    const seen = await drive(define, [[1, 2, 95], [99, 100], [150]], { flush: true, restart: 'crash' });
    expect(seen.map(({ out }) => brief(out))).toEqual([[], [[0, 4]], [], [[100, 2]]]);
    expect(seen.flatMap(({ late }) => late)).toEqual([]);
  });

  test('is the clock without withEventTime, through idle batches too', async () => {
    const seen = await drive((input) => ({ out: counted(input, tumbling(3000)) }), [['a'], ['b', 'c'], [], ['d'], []]);
    expect(seen.map(({ out }) => brief(out))).toEqual([[], [], [[0, 3]], [], []]);
    expect(seen.map(({ info }) => info.idle)).toEqual([false, false, false, false, true]);
  });
});

describe('times', () => {
  test('last through the steps that go record by record', async () => {
    const define = (input) => {
      const pairs = input
        .withEventTime((time) => new Date(time))
        .flatMap((time) => [time, -1, time])
        .filter((time) => time >= 0)
        .mapAsync(async () => ['k', 1])
        .mapValues((one) => one * 2)
        .flatMapValues((two) => [two, two]);
      return { out: counted(pairs) };
    };
    const [{ out }] = await drive(define, [[1, 12, 13, 20]]);
    expect(brief(out)).toEqual([
      [0, 4],
      [10, 8],
    ]);
  });

  test('that are gone are missed at the start, by name', async () => {
    const define = (input) => ({
      out: counted(
        timed(input)
          .map((time) => [time, 1])
          .reduceByKey((a, b) => a + b),
      ),
    });
    expect((await failureOf(drive(define, [[1]]))).message).toMatch(/counts comes after reduceByKey.*withEventTime/);
  });

  test.each([Number.NaN, Number.POSITIVE_INFINITY, '2024-01-01', undefined, new Date(Number.NaN), 1e300])(
    'such as %s make a bad record',
    async (bad) => {
      const define = (options) => (input) => ({ out: counted(timed(input, options)) });
      expect((await failureOf(drive(define({}), [[1, bad]]))).message).toMatch(/must be epoch milliseconds/);
      const [{ out, info }] = await drive(define({ onBadRecord: 'skip' }), [[1, bad, 10]]);
      expect([brief(out), info.skipped]).toEqual([[[0, 1]], 1]);
    },
  );
});

describe('windows', () => {
  test.each([
    [() => tumbling(0), /size of tumbling/],
    [() => session(-1), /gap of session/],
    [() => sliding(hours(24), 1), /86400000 windows.*slide of 864 ms/],
    [() => calendar('day', { timeZone: 'Mars/Olympus' }), /Mars\/Olympus/],
    [() => calendar('day'), /timeZone/],
  ])('that cannot work are refused at once: %s', (make, message) => {
    expect(thrownBy(make).message).toMatch(message);
  });

  test('of sessions need merge', () => {
    const keyed = new StreamingContext({ batchInterval: 1000 }).queueStream([]).keyBy((key) => key);
    expect(thrownBy(() => keyed.aggregate(session(5), { initial: () => 0, add: () => 1 })).message).toMatch(/merge/);
  });

  test('of another shape are refused at a restart, unless none is held', async () => {
    const define = (size) => (input) => ({ out: counted(timed(input), tumbling(size)) });
    const { location } = await drive(define(10), [[1]]);
    expect(await failureOf(drive(define(20), [], { location }))).toMatchObject({
      code: 'STATE_MISMATCH',
      message: expect.stringMatching(/counts.*tumbling\(10\).*tumbling\(20\).*--drop-state counts/),
    });
    await drive(define(10), [], { location, at: 5000, flush: true });
    const seen = await drive(define(20), [[25, 40]], { location, at: 9000 });
    expect(brief(seen[0].out)).toEqual([[20, 1]]);
  });

  test.each([
    ['day', 'America/New_York', '2024-03-10T12:00Z', '2024-03-10T05:00Z', '2024-03-11T04:00Z'],
    ['day', 'Europe/Paris', '2024-10-27T22:30Z', '2024-10-26T22:00Z', '2024-10-27T23:00Z'],
    // Midnight did not come that day, and on the other it came twice.
    ['day', 'America/Sao_Paulo', '2018-11-04T12:00Z', '2018-11-04T03:00Z', '2018-11-05T02:00Z'],
    ['day', 'America/Havana', '2023-11-05T05:30Z', '2023-11-05T04:00Z', '2023-11-06T05:00Z'],
    ['hour', 'America/New_York', '2024-11-03T05:30Z', '2024-11-03T05:00Z', '2024-11-03T06:00Z'],
    ['hour', 'America/New_York', '2024-11-03T06:30Z', '2024-11-03T06:00Z', '2024-11-03T07:00Z'],
    ['hour', 'Asia/Kathmandu', '2024-01-01T00:00Z', '2023-12-31T23:15Z', '2024-01-01T00:15Z'],
    ['week', 'Europe/London', '2024-03-31T12:00Z', '2024-03-25T00:00Z', '2024-03-31T23:00Z'],
    ['month', 'Australia/Sydney', '2024-02-29T12:59Z', '2024-01-31T13:00Z', '2024-02-29T13:00Z'],
    ['month', 'UTC', '1969-12-31T23:59Z', '1969-12-01T00:00Z', '1970-01-01T00:00Z'],
  ])('of a %s in %s hold %s', async (unit, timeZone, ...times) => {
    const [time, start, end] = times.map(Date.parse);
    const define = (input) => ({ out: counted(timed(input), calendar(unit, { timeZone })) });
    const [{ out }] = await drive(define, [[end, start, time, end - 1, start - 1]]);
    expect(out.slice(1)).toEqual([{ key: 'k', start, end, value: 3, final: true }]);
    expect(out[0]).toMatchObject({ end: start, value: 1 });
  });
});

describe('crashTest', () => {
  const options = { input: [[1, 5], [12], [3, 14]], flush: true };

  test('passes windows, through a flush', async () => {
    const flushed = [];
    const job = (input) => counted(timed(input)).foreachRDD((rdd) => flushed.push(...brief(rdd.collect())));
    expect(await crashTest(job, options)).toMatchObject({ ok: true });
    expect(flushed).toContainEqual([10, 2]);
  });

  test('sees a variable that only the state shows', async () => {
    const job = (input) => {
      let seen = 0;
      timed(input)
        .keyBy(() => 'k')
        .aggregate(tumbling(100), { initial: () => 0, add: () => ++seen }, { name: 'totals' })
        .foreachRDD(() => {});
    };
    expect((await crashTest(job, { ...options, flush: false })).summary).toMatch(/the state .totals. had.*window: 0/);
  });
});
