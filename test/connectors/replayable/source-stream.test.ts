import { expect, test } from 'vitest';
import { failureOf, newLocation, startJob, until } from '../../support/jobs.js';
import { failing } from '../../support/watch.js';

/** A source over an array, which gives two records a batch. */
function table(rows, overrides = {}) {
  const calls = [];
  const source = {
    initialPosition: () => ({ next: 0 }),
    endPosition: () => ({ next: rows.length }),
    read(from, { end = { next: rows.length } }) {
      const records = rows.slice(from.next, Math.min(from.next + 2, end.next));
      from.next += records.length;
      return { records, until: from, hasMore: from.next < end.next };
    },
    replay: (from, until) => rows.slice(from.next, until.next),
    acknowledge: ({ next }) => calls.push(next),
    close: () => calls.push('close'),
    ...overrides,
  };
  const location = newLocation();
  const start = ({ output = () => {}, ...options } = {}) =>
    startJob(
      location,
      (ssc) => {
        const stream = ssc.sourceStream(source, { name: 'rows' });
        stream.foreachRDD(output);
        return stream;
      },
      options,
    );
  return { calls, start };
}

test('the position commits with the batch, and is acknowledged after it and again at a restart', async () => {
  const rows = ['a', 'b', 'c'];
  const { calls, start } = table(rows);
  const first = await start({ output: () => calls.push('output') });
  expect(await first.tick()).toEqual(['a', 'b', 'c']);
  await first.stop();
  expect(calls).toEqual(['output', 2, 'output', 3, 'close']);
  rows.push('d');
  const second = await start({ at: 9000 });
  expect([await second.tick(2000), second.batches.at(-1).idle]).toEqual([['d'], true]);
  expect(calls.slice(5)).toEqual([3, 4]);
});

test('"the latest" is fixed at the first start, so what comes during downtime is read', async () => {
  const rows = ['old'];
  const { start } = table(rows, { initialPosition: () => ({ next: rows.length }) });
  const first = await start();
  await first.crash();
  rows.push('new');
  expect(await (await start({ at: 9000 })).tick()).toEqual(['new']);
});

test('an unfinished batch gets the same records or stops the job, and is not acknowledged', async () => {
  const rows = ['a'];
  const { calls, start } = table(rows);
  const first = await start({ output: failing });
  await first.tick().then(first.failure);
  rows.splice(0, 1, 'changed', 'b');
  const second = await start();
  expect([await second.failure(), second.batches]).toMatchObject([{ code: 'INPUT_CHANGED' }, []]);
  expect(calls).not.toContain(1);
  rows[0] = 'a';
  expect((await start({ at: 9000 })).batches).toMatchObject([{ time: 1000, records: ['a'] }]);
});

test('a job that runs once ends, although the input keeps growing', async () => {
  const rows = [1, 2, 3];
  const job = await table(rows).start({ once: true, output: () => rows.push(0, 0, 0) });
  await job.ssc.awaitTermination();
  expect(job.batches.flatMap(({ records }) => records)).toEqual([1, 2, 3]);
});

test('a failed acknowledgement is a warning, and one that hangs does not hold up a stop', async () => {
  const replies = [failing, () => new Promise(() => {})];
  const { calls, start } = table([1, 2, 3], { acknowledge: () => replies.shift()() });
  const job = await start();
  expect(await job.tick()).toEqual([1, 2, 3]);
  const stopped = job.stop();
  await until(() => job.tick().then(() => calls.includes('close')));
  await stopped;
  expect(job.logs).toEqual([expect.stringContaining('acknowledge(): down'), expect.stringContaining('10 seconds')]);
});

test.each([
  [failing, 'SOURCE_FAILED', /rows failed in read\(\): down/],
  [() => ['a'], 'INVALID_JOB', /Return { records, until }/],
  [(until) => ({ records: ['a'], until }), 'INVALID_JOB', /stayed at/],
  [() => ({ records: [], until: new URL('file:///') }), 'INVALID_VALUE', /position/],
  [() => ({ records: [() => {}], until: 1 }), 'INVALID_VALUE', /records/],
])('a read that goes wrong stops the job: %#', async (read, code, message) => {
  const job = await table([], { read }).start();
  await job.tick();
  expect(await job.failure()).toMatchObject({ code, message: expect.stringMatching(message) });
});

test('a source that cannot start is closed', async () => {
  const { calls, start } = table([], { initialPosition: failing });
  expect([await failureOf(start()), calls]).toMatchObject([{ code: 'SOURCE_FAILED' }, ['close']]);
});
