import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StateSpec } from '../../src/index.js';
import { newLocation, startJob, TestReceiver } from '../support/jobs.js';
import { BACKENDS } from '../support/stores.js';

/** Emits `[key, times]` when a key's session ends. Records are `[key, eventTime]`. */
const session = (key, time, state) =>
  state.isTimingOut() ? [key, state.get()] : state.update([...(state.getOption() ?? []), time]);
const specOf = ({ lateness, ...options } = {}) =>
  StateSpec.function(session, { timeout: 10, ...options, eventTime: { of: (time) => time, lateness } });
const from = (batches, options) => (ssc) => ssc.queueStream(batches).mapWithState(specOf(options));

test('a key times out before a record that comes after its deadline, and others as the batch ends', async () => {
  const job = await startJob(
    undefined,
    from([
      [
        ['a', 0],
        ['b', 5],
        ['a', 10],
        ['a', 21],
        ['c', 22],
      ],
      [],
    ]),
  );
  expect(await job.tick()).toEqual([
    ['a', [0, 10]],
    ['b', [5]],
  ]);
  expect(await job.tick(1_000_000)).toEqual([]);
});

test('late records are applied and counted, and the watermark survives a restart', async () => {
  const location = newLocation();
  const first = await startJob(location, from([[['a', 100]]], { lateness: 5 }));
  await first.tick().then(first.crash);
  const counts = [];
  const second = await startJob(location, (ssc) => {
    ssc.on('batchCompleted', ({ late, timeouts }) => counts.push({ late, timeouts }));
    return from(
      [
        [
          ['a', 95],
          ['a', 3],
          ['old', 84],
          ['edge', 85],
        ],
      ],
      { lateness: 5 },
    )(ssc);
  });
  expect([await second.tick(), counts]).toEqual([[['old', [84]]], [{ late: 3, timeouts: 1 }]]);
});

test('there is no watermark before the first record, from which the initial keys count', async () => {
  const job = await startJob(
    undefined,
    from([[], [['a', 5000]], [['a', 5010]], [['a', 5011]]], { initialState: [['seed', []]] }),
    { at: 1e12 },
  );
  await job.tick(4000);
  expect(job.batches.map(({ records }) => records)).toEqual([[], [], [], [['seed', []]]]);
});

test('a batch that the cap cut short still times keys out', async () => {
  const receiver = new TestReceiver();
  const job = await startJob(undefined, (ssc) => ssc.receiverStream(receiver).mapWithState(specOf()), {
    maxBatchBytes: 1,
  });
  for (const record of [
    ['a', 0],
    ['b', 50],
    ['b', 51],
  ])
    await receiver.store(record);
  await job.tick();
  expect(job.batches.map(({ records }) => records)).toEqual([[], [['a', [0]]], []]);
});

test('an event time that is not a finite number is a bad record', async () => {
  const records = [
    ['a', 0],
    ['a', Number.NaN],
    ['a', '3'],
    ['a', new Date(4)],
    ['b', 99],
  ];
  const strict = await startJob(undefined, from([records]));
  await strict.tick();
  expect(await strict.failure()).toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringMatching(/record \[ 'a', NaN \].*onBadRecord/),
  });
  const bad = [];
  const lenient = await startJob(undefined, from([records], { onBadRecord: ({ record }) => bad.push(record) }));
  expect([await lenient.tick(), bad]).toEqual([[['a', [0]]], records.slice(1, 4)]);
});

test.each(BACKENDS)(
  'sessions match a model, wherever batches are cut and the job restarts, %s',
  async (_name, backend) => {
    const event = fc.record({
      key: fc.nat(6),
      step: fc.integer({ min: -9, max: 12 }),
      after: fc.constantFrom(0, 0, 0, 0, 'cut', 'cut', 'restart'),
    });
    await fc.assert(
      fc.asyncProperty(fc.array(event, { minLength: 30, maxLength: 50 }), fc.nat(8), async (events, lateness) => {
        const [location, queue, ended] = [newLocation(), [], []];
        const start = () =>
          startJob(location, from(queue, { lateness, initialState: [[0, []]] }), {
            ...backend,
            tuning: { draftBytes: 300 },
          });
        const [open, expected] = [new Map(), []];
        let [job, batch, time, max] = [await start(), [], 0, Number.NEGATIVE_INFINITY];
        const endOverdue = () => {
          for (const [key, { times, last }] of open)
            if (max - lateness > last + 10 && open.delete(key)) expected.push([key, times]);
        };
        for (const [rank, { key, step, after }] of events.entries()) {
          time += step;
          if (rank === 0) open.set(0, { times: [], last: time });
          max = Math.max(max, time);
          endOverdue();
          open.set(key, {
            times: [...(open.get(key)?.times ?? []), time],
            last: Math.max(time, open.get(key)?.last ?? time),
          });
          endOverdue();
          batch.push([key, time]);
          if (!after && rank < events.length - 1) continue;
          queue.push(batch);
          batch = [];
          ended.push(...(await job.tick()));
          expect(ended.toSorted()).toEqual(expected.toSorted());
          if (after === 'restart') job = await job.crash().then(start);
        }
        await job.stop();
      }),
      { numRuns: backend.stateBackend === 'memory' ? 60 : 8 },
    );
  },
);
