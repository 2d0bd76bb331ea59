import { describe, expect, test } from 'vitest';
import { copyRecord } from '../../src/codec/copy-record.js';
import { StateSpec } from '../../src/index.js';
import { newLocation, startJob } from '../support/jobs.js';

const sale = () => ({ tags: ['a', 'b'], totals: { n: 10 } });
function add(a, b) {
  a.totals.n += b.totals.n;
  return a;
}
const keyed = (stream) => stream.map((each) => ['k', each]);
const totalOf = (stream) => stream.map(([, each]) => each.totals.n);
const adding = StateSpec.function((key, each, state) => {
  state.update(state.exists() ? add(state.get(), each) : each);
  return [key, state.get()];
});

/** Each gives the total of its input, by changing the first record that it gets. */
const KEEPERS = {
  reduce: (sales) => sales.reduce(add).map(({ totals }) => totals.n),
  reduceByKey: (sales) => totalOf(keyed(sales).reduceByKey(add)),
  'a reducer that changes its second argument': (sales) => totalOf(keyed(sales).reduceByKey((a, b) => add(b, a))),
  combineByKey: (sales) => totalOf(keyed(sales).combineByKey((each) => ({ ...each }), add)),
  reduceByWindow: (sales, name) => sales.reduceByWindow(add, 1000, 1000, { name }).map(({ totals }) => totals.n),
  reduceByKeyAndWindow: (sales, name) => totalOf(keyed(sales).reduceByKeyAndWindow(add, 1000, 1000, { name })),
  updateStateByKey: (sales, name) => totalOf(keyed(sales).updateStateByKey((all) => all.reduce(add), { name })),
  mapWithState: (sales, name) => totalOf(keyed(sales).mapWithState(adding.name(name)).stateSnapshots()),
  "an RDD's reduceByKey": (sales) => totalOf(keyed(sales).transform((rdd) => rdd.reduceByKey(add))),
};

async function outputsOf(records, define) {
  const seen = [];
  const job = await startJob(newLocation(), (ssc) => {
    for (const stream of define(ssc.queueStream([records]), ssc)) stream.foreachRDD((rdd) => seen.push(rdd.collect()));
  });
  await job.tick();
  await job.stop();
  return Object.assign(seen, { logs: job.logs });
}

describe.each(Object.entries(KEEPERS))('%s', (_, keeper) => {
  test("changes no other branch's records", async () => {
    const define = (sales) => [sales, keeper(sales, 'first'), keeper(sales.filter(Boolean), 'second')];
    expect([...(await outputsOf([sale(), sale(), sale()], define))]).toEqual([[sale(), sale(), sale()], [30], [30]]);
  });

  test('counts an object that flatMap or a join has repeated once for each time', async () => {
    const repeated = (sales) => [
      keeper(
        sales.flatMap((each) => [1, 2, 3].map(() => ({ ...each }))),
        's',
      ),
    ];
    expect([...(await outputsOf([sale()], repeated))]).toEqual([[30]]);
    const joined = (ids, ssc) => {
      const fixed = ssc.parallelize([['id', sale()]]);
      const matches = ids.transform((rdd) => rdd.map((id) => [id, 0]).join(fixed));
      return [
        keeper(
          matches.map(([, [, each]]) => each),
          's',
        ),
      ];
    };
    expect([...(await outputsOf(['id', 'id', 'id'], joined))]).toEqual([[30]]);
  });
});

test('an RDD can be reduced twice, and a constant that is reduced with itself stays as it was', async () => {
  const totals = [];
  const ONE = sale();
  const seen = await outputsOf([sale(), sale(), sale()], (sales) => {
    sales.foreachRDD((rdd) => totals.push(rdd.reduce(add).totals.n, rdd.reduce(add).totals.n));
    return [];
  });
  expect([totals, seen.logs]).toEqual([[30, 30], []]);
  expect([...(await outputsOf([1, 2, 3, 4], (ns) => [KEEPERS.reduceByKey(ns.map(() => ONE))]))]).toEqual([[40]]);
  expect(ONE).toEqual(sale());
});

test('a job in which nothing is shared gets the very objects that it made', async () => {
  const [made, given] = [[], []];
  const make = (n) => made[made.push({ n }) - 1];
  const note = (a, b) => given.push(a, b) && b;
  await outputsOf([1, 2], (ns) => [
    ns,
    ns
      .flatMap((n) => [
        ['k', make(n)],
        ['other', { n }],
      ])
      .filter(([key]) => key === 'k')
      .reduceByKey(note),
  ]);
  expect(given.map((each) => made.indexOf(each))).toEqual([0, 1]);
});

test('class instances are not copied, and a shared one that is changed gives one warning', async () => {
  class Sale {
    totals = { n: 10 };
  }
  const define = (reducer) => (ns) => {
    const sales = ns.map(() => new Sale());
    return [sales.count(), sales.reduce(reducer).map((each) => each instanceof Sale)];
  };
  const pure = await outputsOf(
    [1, 2],
    define((a) => a),
  );
  expect([pure[1], pure.logs]).toEqual([[true], []]);
  expect((await outputsOf([1, 2], define(add))).logs).toEqual([expect.stringMatching(/reduce-1.*instance of Sale/)]);
});

class Counter {
  n = 0;
}
const codec = { encode: ({ counter }) => counter.n, decode: (n) => ({ counter: Object.assign(new Counter(), { n }) }) };

test.each([
  ['in an object', (stats) => ({ deep: [{ stats }] }), (result) => result.deep[0].stats.counter.n, {}],
  ['in part', (stats) => stats.counter, (result) => result.n, {}],
  ['in a Map', (stats) => new Map([[1, stats]]), (result) => result.get(1).counter.n, {}],
  ['as an instance with a codec', ({ counter }) => ({ counter }), (result) => result.counter.n, { codec }],
])('state that is emitted %s shows its value at that record', async (_, emit, countOf, options) => {
  const spec = StateSpec.function((_key, _n, state) => {
    if (!state.exists()) state.update({ counter: options.codec ? new Counter() : { n: 0 } });
    state.get().counter.n++;
    return emit(state.get());
  }, options);
  const [results] = await outputsOf([1, 2, 3], (ns) => [keyed(ns).mapWithState(spec)]);
  expect(results.map(countOf)).toEqual([1, 2, 3]);
});

test('any record can be copied', () => {
  const record = {
    match: /(?<x>a)/.exec('a'),
    bytes: Buffer.of(1),
    at: new Date(5),
    frozen: Object.freeze({}),
    fn: add,
  };
  record.self = record;
  const copy = copyRecord(record);
  expect(copy).toEqual(record);
  expect(copy.match.groups.x).toBe('a');
  expect(Object.keys(record).filter((name) => copy[name] === record[name])).toEqual(['frozen', 'fn']);
  expect(copy.self).toBe(copy);
});
