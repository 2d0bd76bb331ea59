import { expect, test } from 'vitest';
import { StateSpec } from '../../src/index.js';
import { crashTest } from '../../src/testing/index.js';
import { failureOf } from '../support/jobs.js';

const input = [['a', 'b'], [], ['a', 'a'], ['c']];
const discard = (stream) => stream.foreachRDD(() => {});
const counts = (words, options = {}) =>
  words
    .map((word) => [word, 1])
    .mapWithState(
      StateSpec.function((word, one, state) => {
        if (state.isTimingOut()) return `${word} left`;
        state.update((state.getOption() ?? 0) + one);
        return [word, state.get()];
      }, options),
    );

test('a sound job passes, with its timeouts and windows, though its outputs see batches again', async () => {
  const deliveries = [];
  const report = await crashTest(
    (words) => {
      counts(words, { timeout: 1500 }).foreachRDD((rdd, time) => deliveries.push(`${time} ${rdd.collect()}`));
      discard(words.countByValueAndWindow(3000, 2000));
      discard(words.map((word) => [word, new Date(0)]).updateStateByKey((dates, last) => dates[0] ?? last));
    },
    { input, extraBatches: 3 },
  );
  expect(report).toMatchObject({ ok: true, differences: [], summary: expect.stringContaining('the same') });
  expect(report.crashes).toBeGreaterThan(4 * 7);
  // One more for each run, and one for each batch that was cut off between its delivery and its commit.
  expect(deliveries.filter((line) => line === '6000 c left')).toHaveLength(report.crashes + 2 + 1);
});

test('a job that keeps state in a closure is caught, with the crash and the record', async () => {
  const report = await crashTest(
    (words) => {
      let total = 0;
      discard(words.map(() => ++total));
    },
    { input },
  );
  expect(report.ok).toBe(false);
  expect(report.differences).toContainEqual({
    crash: 'after the commit of batch 1',
    problem: 'in batch 3, the output foreachRDD-1 had 1 where a clean run has 3',
  });
  expect(report.summary).toContain('Keep that in mapWithState');
});

test('a wrong state is caught even if no output shows it', async () => {
  const { differences } = await crashTest(
    (words) => {
      const seen = new Set();
      const firsts = words.filter((word) => !seen.has(word) && seen.add(word));
      discard(counts(firsts, { name: 'firsts' }).filter(() => false));
    },
    { input },
  );
  expect(differences[0].problem).toMatch(/the state 'firsts' had \[ 'a', \d \] where a clean run has \[ 'a', 1 \]/);
});

let outside = 0;
test.each([
  ['Date.now()', () => Date.now()],
  ['only the day of Date.now()', () => Math.floor(Date.now() / 86_400_000)],
  ['only the year of new Date()', () => new Date().getFullYear()],
  ['Math.random()', () => Math.random()],
  ['a variable of its module', () => ++outside],
])('a job that reads %s is caught', async (_name, read) => {
  const report = await crashTest((words) => discard(words.map(read)), { input });
  expect(report).toMatchObject({ ok: false, crashes: 0, differences: [{ crash: undefined }] });
  expect(report.summary).toContain('Date.now()');
});

test('outputs and other code see the true date, and Date is put back', async () => {
  const RealDate = Date;
  const errors = [];
  const note = () => errors.push(Math.abs(Date.now() - RealDate.now()));
  const timer = setInterval(note, 1);
  await Promise.all([1, 2].map(() => crashTest((words) => words.foreachRDD(note), { input })));
  clearInterval(timer);
  expect(Math.max(...errors)).toBeLessThan(3_600_000);
  expect(Date).toBe(RealDate);
});

test('a job may change its records in place', async () => {
  const job = (orders) => discard(orders.map((order) => ++order.amount));
  expect(await crashTest(job, { input: [[{ amount: 1 }]] })).toMatchObject({ ok: true });
});

test('a job that fails by itself, or a wrong call, is an error and not a report', async () => {
  const failing = (words) => discard(words.map((word) => word.no.such));
  expect(await failureOf(crashTest(failing, { input }))).toMatchObject({ code: 'USER_CODE_FAILED' });
  expect(await failureOf(crashTest(() => {}, { input }))).toMatchObject({ code: 'INVALID_JOB' });
  expect(await failureOf(crashTest(discard, { input: ['a'] }))).toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining('one for each batch'),
  });
});
