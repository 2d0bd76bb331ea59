import fc from 'fast-check';
import { expect, test } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { StreamingContext } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, thrownBy } from '../support/jobs.js';
import { FUNCTIONS } from '../support/programs.js';
import { filesUnder } from '../support/saved.js';

const { add, subtract } = FUNCTIONS;
const shown = ({ batches }) => batches.map(({ time, records }) => [time, records]);
const bytesUnder = (dir) => Object.values(filesUnder(dir)).join('').length;

test("slides stay aligned to the job's first start, not to the epoch or to a restart", async () => {
  const location = newLocation();
  const define = (queue) => (ssc) => ssc.queueStream(queue).window(3000, 3000);
  const first = await startJob(location, define([['a']]), { at: 1500 });
  await first.tick();
  await first.stop();
  const second = await startJob(location, define([['b'], [], ['c']]), { at: 2600 });
  await second.tick(5000);
  expect(shown(second)).toEqual([
    [4000, ['a', 'b']],
    [7000, ['c']],
  ]);
});

test('after downtime the one slide with unseen records runs first, with no input and no timeouts', async () => {
  const location = newLocation();
  const define = (queue) => (ssc) =>
    ssc
      .queueStream(queue)
      .mapWithState(sumSpec({ timeout: 500 }))
      .window(4000, 2000);
  const first = await startJob(location, define([[['a', 1]]]));
  await first.tick();
  await first.crash();
  const second = await startJob(location, define([[['b', 2]]]), { at: 1e9 - 1000 });
  await second.tick();
  expect(shown(second)).toEqual([
    [2000, [['a', 1]]],
    [
      1e9,
      [
        ['b', 2],
        ['a', 'timeout', 1],
      ],
    ],
  ]);
  await second.crash();
  const third = await startJob(location, define([]), { at: 2e9 });
  await third.tick();
  expect(third.batches).toEqual([]);
});

test('a missed slide that fails is run again, and its waiting input stays for the next batch', async () => {
  const location = newLocation();
  const windowOf = (ssc, queue) => ssc.queueStream(queue).window(2000, 2000);
  const first = await startJob(location, (ssc) => windowOf(ssc, [['a']]));
  await first.tick();
  await first.stop();
  const queue = [['b']];
  const failing = (ssc) => windowOf(ssc, queue).foreachRDD(() => Promise.reject(new Error('down')));
  const second = await startJob(location, failing, { at: 7000 });
  await second.tick();
  await second.failure();
  const third = await startJob(location, (ssc) => windowOf(ssc, queue), { at: 9000 });
  await third.tick();
  expect(shown(third)).toEqual([
    [2000, ['a']],
    [10_000, ['b']],
  ]);
});

test('between ticks, and with the clock set back, each record is shown once and each slide too', async () => {
  const run = fc.record({ once: fc.boolean(), jump: fc.integer({ min: -4000, max: 6000 }), batches: fc.nat(4) });
  const property = fc.asyncProperty(
    fc.array(run, { maxLength: 6 }),
    fc.constantFrom(1000, 3000),
    async (runs, slide) => {
      const [location, slides] = [newLocation(), []];
      let [at, count] = [50_000, 0];
      for (const { once, jump, batches } of [...runs, { once: true, jump: 100_000, batches: 0 }]) {
        const queue = Array.from({ length: batches }, () => [count++]);
        const job = await startJob(location, (ssc) => ssc.queueStream(queue).window(slide, slide), { at, once });
        await (once ? job.ssc.awaitTermination() : job.tick(batches * 1000).then(job.stop));
        slides.push(...job.batches.filter(({ idle }) => !idle));
        at = job.clock.now() + jump;
      }
      const last = await startJob(location, (ssc) => ssc.queueStream([]).window(slide, slide), { at, once: true });
      await last.ssc.awaitTermination();
      slides.push(...last.batches.filter(({ idle }) => !idle));
      expect(slides.flatMap(({ records }) => records)).toEqual(Array.from({ length: count }, (_, n) => n));
      expect(new Set(slides.map(({ time }) => time)).size).toBe(slides.length);
      expect(slides.filter(({ time }) => (time - 50_000) % slide !== 0)).toEqual([]);
    },
  );
  await fc.assert(property, { numRuns: 40 });
});

test('a stream that is joined with its own window loses nothing between ticks', async () => {
  const location = newLocation();
  const define = (queue) => (ssc) => {
    const pairs = ssc.queueStream(queue);
    return pairs.join(pairs.reduceByKeyAndWindow(add, 5000));
  };
  const first = await startJob(location, define([[['a', 1]], [['a', 2]], [['a', 4]]]), { at: 1000, once: true });
  await first.ssc.awaitTermination();
  const second = await startJob(location, define([]), { at: 1500 });
  await second.tick();
  expect([...shown(first), ...shown(second)]).toEqual([
    [1000, [['a', [1, 1]]]],
    [
      2000,
      [
        ['a', [2, 7]],
        ['a', [4, 7]],
      ],
    ],
  ]);
});

test('records are written once, and nothing is written while they stay or leave', async () => {
  const dir = tempDir();
  const queue = [[['x'.repeat(50_000), 1]]];
  const job = await startJob(dir, (ssc) => {
    const pairs = ssc.queueStream(queue);
    pairs.window(5000, 2000).foreachRDD(() => {});
    pairs.countByWindow(3000).foreachRDD(() => {});
    return pairs.reduceByKeyAndWindow(add, 4000, 1000, { inverse: subtract }).count();
  });
  await job.tick();
  const written = bytesUnder(dir);
  await job.tick();
  expect(bytesUnder(dir) - written).toBeLessThan(1000);
  const files = filesUnder(dir);
  expect(await job.tick(6000)).toEqual([1, 1, 0, 0, 0, 0]);
  expect(job.batches.map(({ idle }) => idle)).toEqual([false, false, ...Array(6).fill(true)]);
  expect(filesUnder(dir)).toEqual(files);
});

test('a replayed slide has the very same floats, in the same order', async () => {
  const input = () =>
    Array.from({ length: 14 }, (_, n) =>
      n % 5 === 4
        ? []
        : [
            [n % 3, 0.1 * n + 1e9 * (n % 2)],
            ['k', 1 / (n + 3)],
          ],
    );
  const sumsOf = (ssc, queue) => ssc.queueStream(queue).reduceByKeyAndWindow(add, 4000, 1000, { inverse: subtract });
  const straight = await startJob(undefined, (ssc) => sumsOf(ssc, input()));
  await straight.tick(14_000);
  for (const failsAt of [6000, 8000, 11_000, 14_000]) {
    const location = newLocation();
    const failing = (ssc) => sumsOf(ssc, input()).foreachRDD((_, time) => time === failsAt && Promise.reject('down'));
    await (await startJob(location, failing)).tick(failsAt);
    const again = await startJob(location, (ssc) => sumsOf(ssc, []), { at: 99_000 });
    expect(again.batches).toEqual([straight.batches[failsAt / 1000 - 1]]);
  }
});

test('with an inverse, no batch calls the functions more often in a long window than in a short one', async () => {
  const callsMax = async (length) => {
    const calls = [0];
    const counted = (fn) => (a, b) => {
      calls[calls.length - 1]++;
      return fn(a, b);
    };
    const job = await startJob(undefined, (ssc) =>
      ssc
        .queueStream(Array(250).fill([['k', 1]]))
        .reduceByKeyAndWindow(counted(add), length, 1000, { inverse: counted(subtract) }),
    );
    job.ssc.on('batchCompleted', () => calls.push(0));
    expect((await job.tick(250_000)).at(-1)).toEqual(['k', length / 1000]);
    return Math.max(...calls);
  };
  expect(await callsMax(100_000)).toBe(await callsMax(5000));
});

test('functions and later steps that change objects in place cannot corrupt a window', async () => {
  const inPlace = (sign) => (a, b) => Object.assign(a, { n: a.n + sign * b.n });
  const job = await startJob(undefined, (ssc) =>
    ssc
      .queueStream([1, 2, 4, 8].map((n) => [['k', { n }]]))
      .reduceByKeyAndWindow(inPlace(1), 2000, 1000, { inverse: inPlace(-1) })
      .map(([, total]) => ++total.n - 1),
  );
  expect(await job.tick(5000)).toEqual([1, 3, 6, 12, 8]);
});

test('a batch larger than the largest value fits in a window', async () => {
  const job = await startJob(undefined, (ssc) =>
    ssc
      .queueStream([Array(70).fill(0)])
      .map(() => new Uint8Array(MIB))
      .window(2000, 2000)
      .map((bytes) => bytes.length)
      .reduce(add),
  );
  expect(await job.tick(2000)).toEqual([70 * MIB]);
});

test.each([
  [
    (stream) => stream.map(() => new URL('file:///')).window(2000, 2000),
    'BAD_RECORD',
    'A record of window-1 cannot be stored',
  ],
  [
    (stream) => stream.groupByKeyAndWindow(2000, 2000, { name: 'groups' }),
    'BAD_RECORD',
    'groups failed on the record 7',
  ],
])('a record that a window cannot take fails its own batch: %#', async (define, code, message) => {
  const job = await startJob(undefined, (ssc) => define(ssc.queueStream([[7]])));
  await job.tick();
  expect(await job.failure()).toMatchObject({ code, message: expect.stringContaining(message) });
});

test('a restart with another length, slide, operator or interval works, or is refused by name', async () => {
  const location = newLocation();
  const start = ({ op = 'window', length = 8000, slide = 4000, name = 'recent', queue = [], ...options }) =>
    startJob(location, (ssc) => ssc.queueStream(queue)[op](length, slide, { name }), { at: 3000, ...options });
  const first = await start({ queue: [['a']], at: 2000 });
  await first.tick();
  await first.stop();
  for (const [change, message] of [
    [{ length: 4000 }, 'a length of 8000 ms, and its length is now 4000 ms'],
    [{ slide: 2000 }, 'a slide of 4000 ms, and its slide is now 2000 ms'],
    [{ op: 'countByWindow' }, 'by window, and is now a countByWindow'],
    [{ batchInterval: 4000 }, 'another batchInterval'],
  ]) {
    const error = await failureOf(start(change));
    expect(error).toMatchObject({ code: 'STATE_MISMATCH', message: expect.stringContaining(message) });
    expect(error.message).toContain("The window 'recent'");
  }
  const slower = await start({ batchInterval: 2000 });
  await slower.tick(3000);
  expect(shown(slower)).toEqual([[6000, ['a']]]);
  await slower.stop();
  const anew = await start({ name: 'other', dropState: ['recent'], batchInterval: 4000, queue: [['b']], at: 6000 });
  await anew.tick(2000);
  expect(shown(anew)).toEqual([[8000, ['b']]]);
});

test('bad windows and streams that do not fit together are refused when defined', () => {
  const [stream, foreign] = [1, 2].map(() => new StreamingContext({ batchInterval: 1000 }).queueStream([]));
  const slow = stream.window(4000, 2000).map(String);
  for (const [define, message] of [
    [
      () => stream.window(2500),
      "The length of window() is 2500 ms, and must be a multiple of its parent's slide, 1000 ms",
    ],
    [() => stream.countByWindow(2000, 500), 'The slide of countByWindow() is 500 ms'],
    [() => slow.window(3000), "parent's slide, 2000 ms"],
    [() => stream.window(0), 'above 0'],
    [() => stream.reduceByKeyAndWindow(add, subtract, 2000), 'The length of reduceByKeyAndWindow()'],
    [() => stream.window(1000, 1000, { inverse: subtract }), "no option 'inverse'"],
    ...['union', 'join', 'cogroup', 'transformWith'].flatMap((op) => [
      [() => stream[op](slow, add), `${op}() needs streams with the same slide, and these have 1000 ms and 2000 ms`],
      [() => stream[op](foreign, add), 'another context'],
      [() => stream[op]([], add), 'must be a stream'],
    ]),
  ]) {
    expect(thrownBy(define)).toMatchObject({ name: 'MillpondError', message: expect.stringContaining(message) });
  }
});
