import { describe, expect, test } from 'vitest';
import { Random } from '../../simulation/world/random.mjs';
import { encodeValue } from '../../src/codec/encode.js';
import { aggregators, session, sliding, tumbling } from '../../src/index.js';
import { drive } from '../support/driving.js';
import { failureOf } from '../support/jobs.js';

const { all, collect, count, countDistinct, first, last, max, mean, min, quantile, sum, top } = aggregators;
const windowed = (window, aggregator) => (input) => ({
  out: input
    .withEventTime(([time]) => time, { delay: 100 })
    .keyBy(() => 'k')
    .aggregate(window, aggregator),
});
const second = ([, value]) => value;

test.each([tumbling(100), sliding(100, 2), session(50)])('each aggregator, in $description', async (window) => {
  const each = { sum, min, max, mean, first, last, collect, countDistinct };
  const parts = Object.fromEntries(Object.entries(each).map(([name, make]) => [name, make(second)]));
  const aggregator = all({ ...parts, count: count(), top: top(2, second), median: quantile(second, 0.5) });
  const batches = [
    [
      [60, 3],
      [0, -4],
    ],
    [
      [30, 9],
      [60, 9],
      [0, 0],
    ],
  ];
  const seen = await drive(windowed(window, aggregator), batches, { restart: 'crash', flush: true });
  expect(seen[2].out.find(({ start }) => start === 0).value).toEqual({
    ...{ count: 5, sum: 17, min: -4, max: 9, mean: 3.4, first: -4, last: 9, countDistinct: 4 },
    collect: [-4, 0, 9, 3, 9],
    top: batches[1].slice(0, 2),
    median: expect.closeTo(3, 1),
  });
});

test.each([
  [sum(second), /aggregators.sum\(\) was given '7'.*Number\(\)/],
  [{ initial: () => [], add: (list) => void list.push(1) }, /add\(\) returned undefined/],
  [{ initial: () => 0, add: async () => 1 }, /synchronous/],
])('a slip that would spoil a total is an error: %#', async (aggregator, message) => {
  expect((await failureOf(drive(windowed(tumbling(10), aggregator), [[[1, '7']]]))).message).toMatch(message);
});

describe('on skewed data', () => {
  /** In several totals that are then merged, as panes and sessions are. */
  function totalOf(aggregator, values) {
    const totals = Array.from({ length: 7 }, () => aggregator.initial());
    for (const [rank, value] of values.entries()) totals[rank % 7] = aggregator.add(totals[rank % 7], value, 0);
    return totals.reduce((a, b) => aggregator.merge(a, b));
  }

  test.each([
    ['Pareto', (u) => 1 / (1 - u) ** 2],
    ['spread over 24 powers of ten', (u) => 10 ** (24 * u - 12)],
    ['mostly zero, of either sign', (u) => (u < 0.3 ? -1 / (u + 1e-6) : u < 0.8 ? 0 : 1 / (1 - u))],
  ])('quantile is within 1 percent: %s', (_name, draw) => {
    const random = new Random(1);
    const values = Array.from({ length: 100_000 }, () => draw(random.next()));
    const sorted = values.toSorted((a, b) => a - b);
    const total = totalOf(quantile(Number, 0), values);
    for (const q of [0, 0.001, 0.25, 0.5, 0.95, 0.999, 1]) {
      const exact = sorted[Math.max(0, Math.ceil(q * sorted.length) - 1)];
      expect(Math.abs(quantile(Number, q).result(total) - exact)).toBeLessThanOrEqual(0.01 * Math.abs(exact));
    }
    expect(encodeValue(total).length).toBeLessThan(40_000);
  });

  test('countDistinct is exact for few, and has a standard error of 0.8 percent for many', () => {
    const aggregator = countDistinct();
    const errorOf = (records, seed) => {
      const random = new Random(seed);
      const values = Array.from({ length: records }, () => `user ${seed}-${Math.floor(records * random.next() ** 4)}`);
      const total = totalOf(aggregator, values);
      expect(encodeValue(total).length).toBeLessThan(20_000);
      return aggregator.result(total) / new Set(values).size - 1;
    };
    expect([1, 100, 4000].map(errorOf)).toEqual([0, 0, 0]);
    const errors = Array.from({ length: 20 }, (_, seed) => errorOf(Math.round(6000 * 1.2 ** seed), seed));
    expect(Math.sqrt(errors.reduce((all, error) => all + error ** 2, 0) / errors.length)).toBeLessThan(0.01);
    expect(Math.max(...errors.map(Math.abs))).toBeLessThan(0.024);
  });
});
