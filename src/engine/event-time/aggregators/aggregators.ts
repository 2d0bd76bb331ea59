import { RECORD_BYTES_MAX } from '../../../base/limits.js';
import { checkArgument, expecting, wholeNumber } from '../../../base/options.js';
import { countWhile } from '../../../base/search.js';
import { preview } from '../../../base/text.js';
import { copyRecord } from '../../../codec/copy-record.js';
import { encodeValue } from '../../../codec/encode.js';
import { Unstorable } from '../../../codec/unstorable.js';
import { MillpondError } from '../../../errors.js';
import { checkFunction } from '../../arguments.js';
import { synchronous } from '../../step-errors.js';
import { type Aggregator, aggregatorSchema, natureOf, returned, withNature } from './aggregator.js';
import { addDistinct, countDistinct, type Distinct, mergeDistinct } from './distinct.js';
import { addQuantile, emptyQuantiles, mergeQuantiles, quantileOf } from './quantiles.js';

const TOP_MAX = 100_000;

/** The aggregators that come with Millpond. Each has `merge`. Without a function, one takes the record itself. */
export interface Aggregators {
  /** The number of records. */
  count<T>(): Aggregator<T, unknown, number>;
  sum<T>(of?: (record: T) => number): Aggregator<T, unknown, number>;
  min<T>(of?: (record: T) => number): Aggregator<T, unknown, number>;
  max<T>(of?: (record: T) => number): Aggregator<T, unknown, number>;
  mean<T>(of?: (record: T) => number): Aggregator<T, unknown, number>;
  /** Of the record with the least time. Of several, the one that came first. */
  first<T, V = T>(of?: (record: T) => V): Aggregator<T, unknown, V>;
  /** Of the record with the greatest time. Of several, the one that came last. */
  last<T, V = T>(of?: (record: T) => V): Aggregator<T, unknown, V>;
  /** Of every record, in the order of their times. */
  collect<T, V = T>(of?: (record: T) => V): Aggregator<T, unknown, V[]>;
  /** The `count` records for which `by` is greatest, the greatest first. Of equal ones, the earliest. */
  top<T>(count: number, by?: (record: T) => number): Aggregator<T, unknown, T[]>;
  /** The value that a share `q` of the records are not above, such as 0.95, to within 1%. */
  quantile<T>(of: (record: T) => number, q: number): Aggregator<T, unknown, number>;
  /** How many different values there are: exact up to 2,000, and then with a standard error of 0.8%. */
  countDistinct<T>(of?: (record: T) => unknown): Aggregator<T, unknown, number>;
  /** Several at once, whose results are the properties of one object. */
  all<T, Results extends Record<string, unknown>>(
    parts: {
      readonly [Name in keyof Results]: Aggregator<T, unknown, Results[Name]>;
    },
  ): Aggregator<T, unknown, Results>;
}

type Of = (record: unknown) => unknown;
type Timed = [time: number, value: unknown];
type Ranked = [score: number, time: number, record: unknown];

function valueBy(method: string, of: unknown, place?: string): Of {
  if (of === undefined) return (record) => record;
  const fn = checkFunction(`aggregators.${method}`, of, place) as Of;
  return (record) => synchronous(fn(record));
}

/** One `NaN` or one string would spoil a total without a word. */
function numberBy(method: string, of: unknown, place?: string): (record: unknown) => number {
  const pick = valueBy(method, of, place);
  return (record) => {
    const value = pick(record);
    if (Number.isFinite(value)) return value as number;
    const advice =
      of === undefined
        ? 'Give it a function that picks one'
        : 'Convert it with Number(), or filter such records out first';
    throw new MillpondError(
      'BAD_RECORD',
      `aggregators.${method}() was given ${preview(value)}, and takes finite numbers. ${advice}.`,
    );
  };
}

function checkStorable(value: unknown): void {
  try {
    // Deeper than in any total, so that the limit on nesting is met here first.
    if (typeof value !== 'number') encodeValue([[[[value]]]], RECORD_BYTES_MAX);
  } catch (error) {
    throw error instanceof Unstorable ? error.explain('What the window keeps of it', 'value', 'INVALID_VALUE') : error;
  }
}

function folding(method: string, of: unknown, initial: number, merge: (a: number, b: number) => number) {
  const numberOf = numberBy(method, of);
  return withNature<unknown, number, number>(
    { shape: method, check: numberOf },
    { initial: () => initial, add: (total, record) => merge(total, numberOf(record)), merge },
  );
}

/** `replaces` is given the time of the one that is held, and that of one which came after it. */
function picking(method: string, of: unknown, replaces: (held: number, next: number) => boolean) {
  const pick = valueBy(method, of);
  return withNature<unknown, Timed | null, never>(
    { shape: method, check: (record) => checkStorable(pick(record)) },
    {
      initial: () => null,
      add: (held, record, time) => (!held || replaces(held[0], time) ? [time, copyRecord(pick(record))] : held),
      merge: (a, b) => (!a || (b && replaces(a[0], b[0])) ? b : a),
      result: (held) => held?.[1] as never,
    },
  );
}

function collect(of: unknown) {
  const pick = valueBy('collect', of);
  const append = (all: Timed[], one: Timed): Timed[] => {
    all.push(one);
    return all;
  };
  return withNature<unknown, Timed[], never[]>(
    { shape: 'collect', grows: true, check: (record) => checkStorable(pick(record)) },
    {
      initial: () => [],
      add: (all, record, time) => append(all, [time, copyRecord(pick(record))]),
      merge: (a, b) => b.reduce(append, a),
      result: (all) => all.sort((a, b) => a[0] - b[0]).map(([, value]) => value as never),
    },
  );
}

function top(count: number, by: unknown) {
  checkArgument(
    'The first argument of aggregators.top()',
    wholeNumber(`a whole number from 1 to ${TOP_MAX}`, 1, TOP_MAX),
    count,
  );
  const scoreOf = numberBy('top', by, 'second');
  const enter = (best: Ranked[], [score, time, record]: Ranked): Ranked[] => {
    const rank = countWhile(
      best.length,
      (at) => best[at]![0] > score || (best[at]![0] === score && best[at]![1] <= time),
    );
    if (rank < count) best.splice(rank, 0, [score, time, copyRecord(record)]);
    if (best.length > count) best.length = count;
    return best;
  };
  return withNature<unknown, Ranked[], never[]>(
    { shape: 'top', check: (record) => checkStorable([scoreOf(record), record]) },
    {
      initial: () => [],
      add: (best, record, time) => enter(best, [scoreOf(record), time, record]),
      merge: (a, b) => b.reduce(enter, a),
      result: (best) => best.slice(0, count).map(([, , record]) => record as never),
    },
  );
}

function quantile(of: unknown, q: number) {
  const numberOf = numberBy('quantile', checkFunction('aggregators.quantile', of));
  const shareSchema = expecting(
    'a number from 0 to 1, such as 0.95',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  );
  checkArgument('The second argument of aggregators.quantile()', shareSchema, q);
  return withNature(
    { shape: 'quantile', check: numberOf },
    {
      initial: emptyQuantiles,
      add: (sketch, record) => addQuantile(sketch, numberOf(record)),
      merge: mergeQuantiles,
      result: (sketch) => quantileOf(sketch, q),
    },
  );
}

function mean(of: unknown) {
  const numberOf = numberBy('mean', of);
  return withNature<unknown, [sum: number, count: number], number>(
    { shape: 'mean', check: numberOf },
    {
      initial: () => [0, 0],
      add: ([sum, count], record) => [sum + numberOf(record), count + 1],
      merge: (a, b) => [a[0] + b[0], a[1] + b[1]],
      result: ([sum, count]) => sum / count,
    },
  );
}

function distinct(of: unknown) {
  const pick = valueBy('countDistinct', of);
  return withNature<unknown, Distinct, number>(
    { shape: 'countDistinct', check: (record) => addDistinct([], pick(record)) },
    {
      initial: () => [],
      add: (sketch, record) => addDistinct(sketch, pick(record)),
      merge: mergeDistinct,
      result: countDistinct,
    },
  );
}

function all(given: unknown) {
  const partsSchema = expecting<Record<string, unknown>>(
    'an object of aggregators, such as { hits: aggregators.count() }',
    (value) => typeof value === 'object' && value !== null && !Array.isArray(value) && Object.keys(value).length > 0,
  );
  const parts = Object.entries(checkArgument('The argument of aggregators.all()', partsSchema, given)).map(
    ([name, part]) => [name, checkArgument(`The part ${name} of aggregators.all()`, aggregatorSchema, part)] as const,
  );
  type Totals = Record<string, unknown>;
  const each = (totalOf: (part: Aggregator<unknown>, name: string) => unknown): Totals =>
    Object.fromEntries(parts.map(([name, part]) => [name, synchronous(totalOf(part, name))]));
  const natures = parts.map(([, part]) => natureOf(part));
  const shapes = parts.map(([name], rank) => `${name}: ${natures[rank]!.shape}`).sort();
  return withNature<unknown, Totals, never>(
    {
      shape: `all({ ${shapes.join(', ')} })`,
      isOwn: natures.every(({ isOwn }) => isOwn),
      grows: natures.some(({ grows }) => grows),
      ...(natures.every(({ check }) => check) && {
        check(record: unknown) {
          for (const { check } of natures) check!(record);
        },
      }),
    },
    {
      initial: () => each((part) => part.initial()),
      add(totals, record, time) {
        for (const [name, part] of parts)
          totals[name] = returned('add', part.add(totals[name], record, time), totals[name]);
        return totals;
      },
      ...(parts.every(([, part]) => part.merge) && {
        merge: (a, b) => each((part, name) => part.merge!(a[name], b[name])),
      }),
      result: (totals) => each((part, name) => (part.result ? part.result(totals[name]) : totals[name])) as never,
    },
  );
}

/** The aggregators for `aggregate`. */
export const aggregators: Aggregators = {
  count: () =>
    withNature({ shape: 'count', check() {} }, { initial: () => 0, add: (count) => count + 1, merge: (a, b) => a + b }),
  sum: (of) => folding('sum', of, 0, (a, b) => a + b),
  min: (of) => folding('min', of, Number.POSITIVE_INFINITY, Math.min),
  max: (of) => folding('max', of, Number.NEGATIVE_INFINITY, Math.max),
  mean,
  first: (of) => picking('first', of, (held, next) => next < held),
  last: (of) => picking('last', of, (held, next) => next >= held),
  collect,
  top,
  quantile,
  countDistinct: distinct,
  all,
};
