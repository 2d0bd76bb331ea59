import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import * as z from 'zod';
import { dumpState } from '../../src/admin/index.js';
import { LinkedReceiver } from '../../src/engine/receivers/linked-receiver.js';
import { aggregators, listState, mapState, StateSpec, session, sliding, tumbling } from '../../src/index.js';
import { crashTest, runJob } from '../../src/testing/index.js';
import { tempDir } from '../support/cleanup.js';
import { drive } from '../support/driving.js';
import { failureOf, newLocation, startJob, sumSpec, until } from '../support/jobs.js';
import { BACKENDS, recordingLogger } from '../support/stores.js';

const refuse = (record) => {
  if (record.isBad) throw new Error(`bad ${record.id}`);
  return record;
};
/** It changes the total in place before it throws, or leaves it unstorable. */
const spoil = (total, record) => {
  total.ids.push(...(record.ids ?? [record.id]));
  if (record.isBad && record.id % 2 === 0 && !total.isTransient) total.ids.push(() => {});
  else refuse(record);
  return total;
};
const pairs = (input) => input.map((record) => [record.key, record]);
const keyed = (input) => input.keyBy(({ key }) => key);
const transient = () => ({ ids: [], isTransient: true });
const own = { initial: () => ({ ids: [] }), add: spoil, merge: (a, b) => ({ ids: [...a.ids, ...b.ids] }) };

const STEPS = {
  map: (input) => input.map(refuse),
  filter: (input) => input.filter((record) => refuse(record).id % 2),
  flatMap: (input) =>
    input.flatMap(function* (record) {
      yield record.id;
      yield refuse(record).id;
    }),
  mapAsync: (input) => input.mapAsync(async (record) => refuse(record), { concurrency: 3 }),
  combineByKey: (input) => pairs(input).combineByKey((record) => spoil(transient(), record), spoil),
  mapWithState: (input) =>
    pairs(input).mapWithState(
      StateSpec.function((_key, record, state) => {
        if (!state.exists()) state.update({ ids: [] });
        return spoil(state.get(), record);
      }),
    ),
  updateStateByKey: (input) =>
    pairs(input).updateStateByKey((records, total = { ids: [] }) => records.reduce(spoil, total)),
  window: (input) => input.map((record) => (record.isBad ? new URL('http://a') : record)).window(3000),
  tumbling: (input) => keyed(input).aggregate(tumbling(10), own, { allowedLateness: 1000, emit: 'updates' }),
  sliding: (input) => keyed(input).aggregate(sliding(10, 5), own, { allowedLateness: 1000, emit: 'updates' }),
  session: (input) => keyed(input).aggregate(session(3), own, { allowedLateness: 1000 }),
  aggregators: (input) =>
    keyed(input).aggregate(
      sliding(10, 5),
      aggregators.all({
        count: aggregators.count(),
        ids: aggregators.collect(({ id, isBad }) => (isBad && id % 2 ? () => {} : id)),
        sum: aggregators.sum(({ id, isBad }) => (isBad && id % 2 === 0 ? 'text' : id)),
      }),
      { allowedLateness: 1000 },
    ),
  transformWithState: (input) =>
    keyed(input).transformWithState({
      state: { list: listState(), map: mapState() },
      *onRecord(record, { time, state: { list, map }, timers }) {
        yield [list.push(record.id), list.length > 2 && list.shift(), map.delete(record.id % 3)];
        timers.set(time + 2);
        timers.delete(time + 1);
        if (!map.has('all')) map.set('all', { ids: [] });
        map.set((record.id + 1) % 3, spoil(map.get('all'), record).ids.length);
      },
      onTimer: ({ time, state }) => [[time, [...state.list], [...state.map]]],
    }),
};

describe.each(BACKENDS)('%s', (_name, backend) => {
  test('a job with dead letters gives what it would without the records that fail', async () => {
    const draw = fc.record({ key: fc.constantFrom('a', 'b'), time: fc.nat(40), odds: fc.nat(3) });
    const property = fc.asyncProperty(fc.array(fc.array(draw), { minLength: 1, maxLength: 4 }), async (drawn) => {
      let id = 0;
      // A record that fails in a later step has moved the watermark all the same.
      const batches = drawn.map((batch, rank) => [
        ...batch.map(({ odds, ...record }) => ({ ...record, id: id++, isBad: odds === 0 })),
        { key: 'a', time: 45 + 5 * rank, id: id++, isBad: false },
      ]);
      const define = (input, ssc) => {
        const timed = input.withEventTime(({ time }) => time, { delay: 5 });
        const streams = Object.entries(STEPS).map(([name, step]) => [name, step(timed)]);
        return { ...Object.fromEntries(streams), dead: ssc.deadLetters() };
      };
      const clean = batches.map((batch) => batch.filter(({ isBad }) => !isBad));
      const [seen, expected] = [
        await drive(define, structuredClone(batches), { ...backend, flush: true }),
        await drive(define, clean, { flush: true }),
      ];
      for (const name of Object.keys(STEPS)) {
        expect(
          seen.map((batch) => batch[name]),
          name,
        ).toEqual(expected.map((batch) => batch[name]));
      }
      const counts = batches.map((batch, rank) => (batch.length - clean[rank].length) * Object.keys(STEPS).length);
      expect(seen.map(({ dead, info }) => [dead.length, info.deadLetters])).toEqual([...counts, 0].map((n) => [n, n]));
    });
    await fc.assert(property, { numRuns: backend.stateBackend === 'memory' ? 25 : 5 });
  });
});

const lettersOf = (define, input, options) =>
  runJob(
    (stream, ssc) => {
      define(stream).foreachRDD(() => {});
      return ssc.deadLetters(options);
    },
    { input, flush: true, logger: recordingLogger() },
  ).then((batches) => batches.flat());

test.each([
  ['mapWithState', (input) => input.mapWithState(sumSpec({ schema: z.number() }))],
  [
    'updateStateByKey',
    (input) => input.updateStateByKey((all, sum = 0) => all.reduce((a, b) => a + b, sum), { schema: z.number() }),
  ],
])('%s sets aside what is no pair, a refused key and a refused value', async (_name, define) => {
  const bad = ['no pair', [undefined, 1], ['k'.repeat(300_000), 1], ['a', 'text']];
  const letters = await lettersOf(define, [[['a', 1], ...bad, ['a', 2]]]);
  expect(letters.map(({ record }) => record)).toEqual(bad);
  expect(letters.map(({ error }) => error.code)).toEqual([
    'BAD_RECORD',
    'INVALID_KEY',
    'LIMIT_EXCEEDED',
    'INVALID_VALUE',
  ]);
});

test('a timeout, a timer or a result that fails is a dead letter with what was held, and is not tried again', async () => {
  const fail = () => refuse({ isBad: true, id: 0 });
  const define = (input) =>
    input
      .map((key) => [key, 7])
      .mapWithState(StateSpec.function((_k, value, state) => (value ? state.update(value) : fail()), { timeout: 1 }))
      .union(input.keyBy(String).transformWithState({ onRecord: (_, { timers }) => timers.set(5), onTimer: fail }))
      .union(input.keyBy(String).aggregate(tumbling(9000), { initial: () => 0, add: () => 3, result: fail }));
  expect((await lettersOf(define, [['a'], [], []])).map(({ record }) => record)).toEqual([
    { key: 'a', time: 5 },
    ['a', 7],
    { key: 'a', start: 0, end: 9000, total: 3 },
  ]);
});

test('a batch stops the job only if over 100 records and over maxShare fail', async () => {
  const batch = (bad, all) => [Array.from({ length: all }, (_, id) => ({ id, isBad: id < bad }))];
  const define = (input) => input.map(refuse).flatMap((record) => Array(20).fill(record));
  expect(await lettersOf(define, batch(100, 100))).toHaveLength(100);
  expect(await lettersOf(define, batch(101, 1010))).toHaveLength(101);
  expect(await lettersOf(define, batch(500, 500), { maxShare: 1 })).toHaveLength(500);
  expect((await failureOf(lettersOf(define, batch(101, 1000)))).message).toMatch(
    /101 records of the batch's 1000.*maxShare.*bad 0/,
  );
});

test.each([
  ['a function that is async', (input) => input.map(async () => 1), /synchronous/],
  ['an output', (input) => input.foreachRDD(() => refuse({ isBad: true })), /foreachRDD-2 failed/],
  [
    'a step on the dead letters',
    (input, ssc) =>
      [input.map(refuse), ssc.deadLetters().map(() => refuse({ isBad: true }))].map((each) => each.print(0)),
    /map-2 failed/,
  ],
])('%s stops the job all the same', async (_name, define, message) => {
  const job = (input, ssc) => {
    ssc.deadLetters().foreachRDD(() => {});
    return define(input, ssc);
  };
  expect((await failureOf(runJob(job, { input: [[{ isBad: true }]], logger: recordingLogger() }))).message).toMatch(
    message,
  );
});

test('dead letters that nothing reads are warned of', async () => {
  const seen = await drive((input, ssc) => ssc.deadLetters() && { out: input.map(refuse) }, [[{ isBad: true }]]);
  expect(seen.logs).toEqual([expect.stringMatching(/1 record failed.*Nothing reads/)]);
});

test('dead letters commit with their batch, and can be counted in a state', async () => {
  const job = (input, ssc) => {
    ssc
      .deadLetters()
      .map(({ step }) => [step, 1])
      .mapWithState(sumSpec({ name: 'failures' }))
      .foreachRDD(() => {});
    STEPS.updateStateByKey(input).foreachRDD(() => {});
  };
  const input = [1, 2, 3].map((id) => [true, false].map((isBad) => ({ id, key: 'a', isBad })));
  expect(await crashTest(job, { input })).toMatchObject({ ok: true });
});

describe('the origin', () => {
  const FAILING = {
    'after a filter and a flatMap': (lines) =>
      lines
        .filter((line) => line !== 'skip')
        .flatMap((line) => [line, 'ok'])
        .mapAsync(async (line) => line)
        .map((line) => refuse({ isBad: line === 'bad' })),
    'after mapWithState': (lines) =>
      lines
        .map((line) => [line, 1])
        .mapWithState(StateSpec.function((line) => (line === 'skip' ? undefined : line)))
        .map((line) => refuse({ isBad: line === 'bad' })),
    'in updateStateByKey': (lines) =>
      lines.map((line) => [line, 1]).updateStateByKey((_all, _old, line) => refuse({ isBad: line === 'bad' })),
  };

  test.each(Object.keys(FAILING))('is the file and line, %s', async (name) => {
    const folder = tempDir();
    const file = join(folder, 'b.log');
    writeFileSync(join(folder, 'a.log'), 'ok\n');
    writeFileSync(file, Buffer.from(`${'skip\nok\n'.repeat(10_000)}\xff\nskip\nbad\nok\n`, 'latin1'));
    const start = (define) => startJob(newLocation(), define, { once: true });
    const caught = await start((ssc) => {
      FAILING[name](ssc.textFileStream(folder)).foreachRDD(() => {});
      return ssc.deadLetters();
    });
    await caught.ssc.awaitTermination();
    expect(caught.batches.flatMap(({ records }) => records.map(({ origin }) => origin))).toEqual([
      { file, line: 20_001 },
      { file, line: 20_003 },
    ]);
    const stopped = await start((ssc) => FAILING[name](ssc.textFileStream(folder, { onBadRecord: 'skip' })));
    expect((await stopped.failure()).message).toMatch(/b\.log line 20003: bad.*--dead-letters/);
  });
});

test('a message that a receiver cannot decode is logged as a dead letter before it is acknowledged', async () => {
  const location = newLocation();
  const acknowledged = [];
  class Messages extends LinkedReceiver {
    async receive(link) {
      for (const raw of acknowledged.length > 0 ? [] : ['{', '1']) {
        link.take({
          raw,
          describe: () => 'It',
          decode: () => JSON.parse(raw),
          acknowledge: () => acknowledged.push(raw),
        });
      }
      await link.ended;
    }
  }
  const define = (ssc) => {
    ssc
      .receiverStream(new Messages('the test', 'fail'))
      .map((n) => [n, 1])
      .mapWithState(sumSpec({ name: 'sums' }));
    return ssc.deadLetters();
  };
  const first = await startJob(location, define);
  await until(() => acknowledged.length === 2);
  await first.crash();
  const second = await startJob(location, define);
  expect(await second.tick()).toMatchObject([{ step: 'receiverStream-1', record: '{', error: { code: 'BAD_RECORD' } }]);
  expect((await dumpState(location, 'sums').next()).value).toEqual([1, 1]);
});

test('a window takes a codec, for records and for values', async () => {
  class Amount {
    constructor(cents) {
      this.cents = cents;
    }
  }
  const codec = { encode: ({ cents }) => cents, decode: (cents) => new Amount(cents) };
  const by = (sign) => (a, b) => new Amount(a.cents + sign * b.cents);
  const define = (input) => {
    const amounts = input.map(codec.decode);
    const byKey = amounts.map((amount) => ['k', amount]);
    return {
      all: amounts.window(2000, 1000, { codec }),
      sum: amounts.reduceByWindow(by(1), 2000, 1000, { codec }),
      groups: byKey.groupByKeyAndWindow(2000, 1000, { codec }),
      sums: byKey.reduceByKeyAndWindow(by(1), 2000, 1000, { codec, inverse: by(-1) }),
    };
  };
  const { info: _, ...last } = (await drive(define, [[1], [2], [4]], { restart: 'crash' }))[2];
  const [all, sum] = [[new Amount(2), new Amount(4)], new Amount(6)];
  expect(last).toStrictEqual({ all, sum: [sum], groups: [['k', all]], sums: [['k', sum]] });
});
