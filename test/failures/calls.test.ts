import { describe, expect, test } from 'vitest';
import { inspect } from '../../src/admin/index.js';
import { runJob } from '../../src/testing/index.js';
import { failureOf, newLocation, startJob, until } from '../support/jobs.js';
import { BACKENDS, recordingLogger } from '../support/stores.js';

const never = () => new Promise(() => {});
const failing = (times, then = (record) => record) => {
  const calls = new Map();
  return async (record) => {
    calls.set(record, (calls.get(record) ?? 0) + 1);
    if (calls.get(record) <= times) throw new Error(`attempt ${calls.get(record)}`);
    return then(record);
  };
};

describe('mapAsync', () => {
  const run = (fn, options) => runJob((input) => input.mapAsync(fn, options), { input: [[1, 2]] });

  test('tries again as often as retries says, also under a manual clock', async () => {
    expect(await run(failing(2), { retries: 2 })).toEqual([[1, 2]]);
    expect((await failureOf(run(failing(3), { retries: 2 }))).message).toMatch(/record 1: attempt 3/);
  });

  test('gives a signal only with a timeout, and aborts it', async () => {
    expect(await run((...given) => given.length, { retries: 1 })).toEqual([[1, 1]]);
    const signals = [];
    const hangsAtFirst = (record, signal) => (signals.push(signal) <= 2 ? never() : record);
    expect(await run(hangsAtFirst, { retries: 1, timeout: 20 })).toEqual([[1, 2]]);
    expect(signals.map((signal) => signal instanceof AbortSignal && signal.aborted)).toEqual([
      true,
      true,
      false,
      false,
    ]);
    expect(await failureOf(run(never, { timeout: 5 }))).toMatchObject({ code: 'TIMED_OUT' });
  });

  test('that is durable gives a batch that is run again the same answers and failures, with no call', async () => {
    const location = newLocation();
    let calls = 0;
    const lookUp = async (key) => (key === 'bad' ? Promise.reject(new Error(`call ${++calls}`)) : `${key} ${++calls}`);
    const define = (keeps, output) => (ssc) => {
      const keys = ssc.queueStream(calls > 0 ? [] : [['a', 'b', 'bad', 'a']]).filter(keeps);
      const all = keys.mapAsync(lookUp, { durable: true }).union(ssc.deadLetters().map(({ error }) => error.message));
      all.foreachRDD(output);
      return all;
    };
    const first = await startJob(
      location,
      define(Boolean, () => Promise.reject(new Error('down'))),
    );
    await first.tick();
    await first.failure();
    const second = await startJob(
      location,
      define(
        (key) => key !== 'b',
        () => {},
      ),
    );
    expect([second.batches[0].records, calls]).toEqual([['a 1', 'a 4', 'call 3'], 4]);
  });

  test('that is durable refuses a result that cannot be logged', async () => {
    expect(await failureOf(run(() => new URL('http://a'), { durable: true }))).toMatchObject({ code: 'INVALID_VALUE' });
  });
});

test('foreachRDD is tried again alone, with the same batch', async () => {
  const seen = [];
  const job = (input) => {
    input.foreachRDD((rdd) => seen.push(['first', ...rdd.collect()]));
    const flaky = (rdd, _time, { signal }) => {
      const count = seen.push([signal.aborted, ...rdd.collect()]);
      return count === 2 ? never() : count === 3 && Promise.reject(new Error('500'));
    };
    input.foreachRDD(flaky, { retries: 2, timeout: 20 });
  };
  await runJob(job, { input: [[7]], logger: recordingLogger() });
  expect(seen).toEqual([['first', 7], ...Array(3).fill([false, 7])]);
});

test('runJob rejects if an assertion inside an output fails', async () => {
  const job = (input) => input.foreachRDD((rdd) => expect(rdd.collect()).toEqual(['a']));
  expect((await failureOf(runJob(job, { input: [['a'], ['b']] }))).message).toMatch(/time 2000: expected/);
});

describe.each(BACKENDS)('deliver, %s', (_name, backend) => {
  const start = (location, queue, fn, options, more) =>
    startJob(
      location,
      (ssc) => {
        const input = ssc.queueStream(queue);
        input.deliver(fn, { name: 'hooks', ...options });
        return more?.dead ? ssc.deadLetters() : input;
      },
      { ...backend, at: more?.at, once: more?.once },
    );
  const rowsOf = async (location) => (await inspect(location)).states.find(({ name }) => name === 'hooks').keys;

  test('keeps trying while batches go on, and gives each record one id through a crash', async () => {
    const location = newLocation();
    const calls = [];
    const down = (record, { id, attempt }) => calls.push({ record, id, attempt }) && Promise.reject(new Error('503'));
    const first = await start(location, [['a', 'a'], ['b']], down);
    expect(await first.tick(60_000)).toEqual(['a', 'a', 'b']);
    expect(calls.slice(0, 9)).toEqual(Array.from({ length: 9 }, (_, n) => ({ ...calls[0], attempt: n + 1 })));
    expect(first.logs[0]).toMatch(/hooks has failed 8 times on one record.*503.*3 records/);
    await first.crash();

    const delivered = [];
    const second = await start(location, [], (record, { id }) => delivered.push([record, id]), {}, { once: true });
    await second.ssc.awaitTermination();
    expect(delivered.map(([record]) => record)).toEqual(['a', 'a', 'b']);
    expect([delivered[0][1], new Set(delivered.map(([, id]) => id)).size]).toEqual([calls[0].id, 3]);
    expect(await rowsOf(location)).toBe(0);
  });

  test('calls nothing for a batch that has not committed', async () => {
    const calls = [];
    const job = await startJob(newLocation(), (ssc) => {
      const input = ssc.queueStream([['a']]);
      input.deliver((record) => calls.push(record));
      input.foreachRDD(() => Promise.reject(new Error('down')));
    });
    await job.tick();
    await job.failure();
    expect(calls).toEqual([]);
  });

  test('repeats nothing after a clean stop, whatever order the calls ended in', async () => {
    const location = newLocation();
    const delivered = [];
    const allBut = (stuck) => (record) => (record === stuck ? Promise.reject(new Error('no')) : delivered.push(record));
    const first = await start(location, [[1, 2, 3, 4]], allBut(2), { concurrency: 2 });
    await first.tick();
    await until(() => delivered.length === 3);
    await first.stop();
    await (await start(location, [[5]], allBut(), {}, { once: true, at: 5000 })).ssc.awaitTermination();
    expect(delivered).toEqual([1, 3, 4, 2, 5]);
  });

  test('holds the batches back while its queue is full', async () => {
    let isUp = false;
    const job = await start(newLocation(), [[1, 2], [3]], () => isUp || Promise.reject(new Error('no')), {
      maxWaiting: 2,
    });
    expect(await job.tick(5000)).toEqual([1, 2]);
    isUp = true;
    await job.tick(20_000);
    expect(job.batches.flatMap(({ records }) => records)).toEqual([1, 2, 3]);
  });

  test('stops the job when it gives up, or with dead letters goes on', async () => {
    const location = newLocation();
    const delivered = [];
    const fn = (record) => (record === 'hangs' ? never() : delivered.push(record));
    const options = { timeout: 10, giveUpAfter: 30 };
    const first = await start(location, [['hangs', 'b']], fn, options, { once: true });
    expect((await first.failure()).message).toMatch(/hooks has given up on the record 'hangs'.*--dead-letters/);
    const second = await start(location, [], fn, options, { once: true, dead: true, at: 5000 });
    await second.ssc.awaitTermination();
    expect(second.batches.flatMap(({ records }) => records)).toMatchObject([
      { step: 'hooks', record: 'hangs', error: { code: 'TIMED_OUT' } },
    ]);
    expect([delivered, await rowsOf(location)]).toEqual([['b'], 0]);
  });
});
