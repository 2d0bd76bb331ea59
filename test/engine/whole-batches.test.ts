import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { startJob, sumValues, thrownBy } from '../support/jobs.js';

async function firstBatch(records, define) {
  const job = await startJob(undefined, (ssc) => define(ssc.queueStream([records]), ssc));
  const results = await job.tick();
  return job.batches.length > 0 ? results : job.failure();
}

const LEFT = [
  ['a', 1],
  ['b', 2],
  ['a', 3],
];
const RIGHT = [
  ['c', 7],
  ['a', 8],
];

test.each([
  ['mapPartitions', [(all) => [all.length]], [3]],
  ['glom', [], [LEFT]],
  [
    'mapValues',
    [String],
    [
      ['a', '1'],
      ['b', '2'],
      ['a', '3'],
    ],
  ],
  [
    'flatMapValues',
    [(n) => (n > 2 ? [n, n] : [])],
    [
      ['a', 3],
      ['a', 3],
    ],
  ],
  [
    'groupByKey',
    [],
    [
      ['a', [1, 3]],
      ['b', [2]],
    ],
  ],
  [
    'combineByKey',
    [String, (text, n) => text + n],
    [
      ['a', '13'],
      ['b', '2'],
    ],
  ],
  ['union', [RIGHT], [...LEFT, ...RIGHT]],
  [
    'cogroup',
    [RIGHT],
    [
      ['a', [[1, 3], [8]]],
      ['b', [[2], []]],
      ['c', [[], [7]]],
    ],
  ],
  [
    'join',
    [RIGHT],
    [
      ['a', [1, 8]],
      ['a', [3, 8]],
    ],
  ],
  [
    'leftOuterJoin',
    [RIGHT],
    [
      ['a', [1, 8]],
      ['b', [2, undefined]],
      ['a', [3, 8]],
    ],
  ],
  [
    'rightOuterJoin',
    [RIGHT],
    [
      ['a', [1, 8]],
      ['a', [3, 8]],
      ['c', [undefined, 7]],
    ],
  ],
  [
    'fullOuterJoin',
    [RIGHT],
    [
      ['a', [1, 8]],
      ['b', [2, undefined]],
      ['a', [3, 8]],
      ['c', [undefined, 7]],
    ],
  ],
])('%s keeps the order of arrival, on a stream and on an RDD', async (op, args, expected) => {
  const argsBy = (convert) => args.map((arg) => (arg === RIGHT ? convert(arg) : arg));
  const onStream = (stream, ssc) =>
    stream
      .cache()
      .persist()
      [op](...argsBy((right) => ssc.queueStream([right])));
  const onRDD = (stream, ssc) => stream.transform((rdd) => rdd[op](...argsBy((right) => ssc.parallelize(right))));
  expect(await firstBatch(LEFT, onStream)).toEqual(expected);
  expect(await firstBatch(LEFT, onRDD)).toEqual(expected);
});

test('an RDD sorts, and has the other operators that tutorials use', async () => {
  await firstBatch([], (stream, ssc) => {
    const rdd = ssc.parallelize(LEFT, 2);
    expect(
      rdd
        .sortBy(([, n]) => n, false)
        .values()
        .collect(),
    ).toEqual([3, 2, 1]);
    expect(rdd.sortByKey().values().collect()).toEqual([1, 3, 2]);
    expect(
      ssc
        .parallelize([
          [10, 1],
          [9, 2],
          [9, 1],
        ])
        .sortBy((pair) => pair)
        .collect(),
    ).toEqual([
      [9, 1],
      [9, 2],
      [10, 1],
    ]);
    expect(rdd.keys().distinct().collect()).toEqual(['a', 'b']);
    expect([...rdd.keys().countByValue()]).toEqual([
      ['a', 2],
      ['b', 1],
    ]);
    expect(rdd.subtractByKey(ssc.parallelize(new Map(RIGHT))).collect()).toEqual([['b', 2]]);
    expect([rdd.getNumPartitions(), rdd.union(rdd).getNumPartitions(), rdd.groupByKey().getNumPartitions()]).toEqual([
      2, 4, 1,
    ]);
    let calls = 0;
    const cached = rdd.map(() => calls++);
    cached.persist();
    expect([cached.collect(), cached.unpersist().count(), calls]).toEqual([[0, 1, 2], 3, 3]);
    return stream;
  });
});

test('partitions stay apart through steps on records, empty ones too', async () => {
  const partitions = [];
  const results = await firstBatch([1, 2, 3, 4, 5], (stream) => {
    const parted = stream
      .repartition(3)
      .filter((n) => n < 5)
      .mapAsync(async (n) => n)
      .transform((rdd) => rdd.map(String));
    parted.foreachRDD((rdd) => rdd.foreachPartition((records) => partitions.push(records)));
    return parted.mapPartitions((records) => ['head', ...records]).glom();
  });
  expect(partitions).toEqual([['1', '2'], ['3', '4'], []]);
  expect(results).toEqual([['head', '1', '2'], ['head', '3', '4'], ['head']]);
});

test('a batch of many chunks is one partition, in a union too', async () => {
  const many = Array.from({ length: 30_000 }, (_, n) => n);
  const [all, ...others] = await firstBatch(many, (stream, ssc) => ssc.union([stream.count(), stream, stream]).glom());
  expect([all.join(), others]).toEqual([[30_000, ...many, ...many].join(), []]);
});

test('fixed data serves every batch, and what is made of a batch ends with it', async () => {
  let kept;
  const job = await startJob(undefined, (ssc) => {
    const names = ssc.parallelize([['a', 'Ann']]);
    const sums = ssc.queueStream([[['a', 1]], [['a', 2]]]).updateStateByKey(sumValues);
    return sums.transform((rdd) => {
      kept = names.join(rdd);
      return kept.values();
    });
  });
  expect(await job.tick(2000)).toEqual([
    ['Ann', 1],
    ['Ann', 3],
  ]);
  expect(thrownBy(() => kept.collect()).code).toBe('INVALID_CALL');
});

test('mapAsync keeps the order, and its limit', async () => {
  let [inFlight, inFlightMax] = [0, 0];
  const slowly = async (ms) => {
    inFlightMax = Math.max(inFlightMax, ++inFlight);
    await setTimeout(ms);
    inFlight--;
    if (ms === 2) throw new Error('no twos');
    return ms;
  };
  const delays = [20, 1, 10, 0, 5, 3, 0];
  expect(await firstBatch(delays, (stream) => stream.mapAsync(slowly, { concurrency: 3 }))).toEqual(delays);
  expect(inFlightMax).toBe(3);
  const error = await firstBatch([30, 2, 60_000], (stream) => stream.mapAsync(slowly, { concurrency: 2 }));
  expect(error.message).toContain('mapAsync-1 failed on the record 2: no twos');
  expect(inFlight).toBe(0);
});

test.each([
  [
    (stream) => stream.transform(() => null),
    'INVALID_JOB',
    'transform-1 failed on the batch of time 1000. Its function returned null',
  ],
  [(stream) => stream.transform(async (rdd) => rdd), 'INVALID_JOB', 'returned a promise'],
  [(stream) => stream.transform((rdd) => rdd.join([])), 'INVALID_ARGUMENT', 'must be an RDD'],
  [
    (stream) => stream.transform((rdd) => rdd.map((n) => n.a.b)),
    'USER_CODE_FAILED',
    'map in transform-1 failed on the record 7',
  ],
  [(stream) => stream.mapPartitions(() => 1), 'INVALID_JOB', 'mapPartitions-1 failed on the records [ 7 ]'],
  [(stream) => stream.join(stream), 'BAD_RECORD', 'join-1 failed on the record 7'],
])('a failure names the step: %#', async (define, code, message) => {
  expect(await firstBatch([7], define)).toMatchObject({ code, message: expect.stringContaining(message) });
});
