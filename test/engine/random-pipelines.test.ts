import fc from 'fast-check';
import { expect, test } from 'vitest';
import { newLocation, startJob } from '../support/jobs.js';
import { comparable, defineProgram } from '../support/programs.js';
import { ReferenceModel } from '../support/reference-model.js';

const ORIGIN = 7000;
const totalOfValues = { op: 'mapValues', fn: 'total' };
const sums = [{ op: 'reduceByKey', fn: 'add' }];

// Runs of steps from `[key, number]` pairs to such pairs. Their results do not depend on the order of their input.
const ofNumbers = (...steps) => [{ op: 'map', fn: 'value' }, ...steps, { op: 'map', fn: 'keyByMod3' }];
const PLAIN = [
  [{ op: 'filter', fn: 'valueIsEven' }],
  [{ op: 'mapValues', fn: 'double' }],
  [{ op: 'flatMapValues', fn: 'repeatMod3' }],
  [{ op: 'reduceByKey', fn: 'max' }],
  [{ op: 'groupByKey' }, totalOfValues],
  [{ op: 'combineByKey', fn: 'sumAndCount' }, totalOfValues],
  [{ op: 'countByValue' }],
  [{ op: 'transform', fn: 'keyByTime' }, totalOfValues],
  ofNumbers({ op: 'count' }),
  ofNumbers({ op: 'reduce', fn: 'add' }),
  ofNumbers({ op: 'flatMap', fn: 'repeatMod3' }),
  ofNumbers({ op: 'mapPartitions', fn: 'totalAsList' }),
  ofNumbers({ op: 'glom' }, { op: 'map', fn: 'total' }),
  ...['sum', 'sumDropZero', 'sumDropIdle', 'decay'].map((fn) => [{ op: 'updateStateByKey', fn }]),
  ...['sum', 'quietSum', 'removeOnZero', 'peekOnZero'].map((fn) => [
    ...sums,
    { op: 'mapWithState', fn, timeout: 2500 },
    totalOfValues,
  ]),
];
const inverse = { fn: 'add', inverse: 'subtract' };
const WINDOWED = [
  (size) => [{ op: 'window', ...size }],
  (size) => [{ op: 'countByValueAndWindow', ...size }],
  (size) => [{ op: 'groupByKeyAndWindow', ...size }, totalOfValues],
  (size) => [{ op: 'reduceByKeyAndWindow', fn: 'max', ...size }],
  (size) => [{ op: 'reduceByKeyAndWindow', ...inverse, ...size }],
  (size) => [{ op: 'reduceByKeyAndWindow', ...inverse, filter: 'valueNonZero', ...size }],
  (size) => ofNumbers({ op: 'countByWindow', ...size }),
  (size) => ofNumbers({ op: 'reduceByWindow', fn: 'max', ...size }),
  (size) => ofNumbers({ op: 'reduceByWindow', ...inverse, ...size }),
];

const plain = fc.constantFrom(...PLAIN);
const windowed = fc.record({
  stepsOf: fc.constantFrom(...WINDOWED),
  lengths: fc.integer({ min: 1, max: 4 }),
  slides: fc.constantFrom(1, 1, 2, 3),
});
const combined = fc.record({
  op: fc.constantFrom('union', 'cogroup', 'join', 'leftOuterJoin', 'rightOuterJoin', 'fullOuterJoin'),
  input: fc.nat(1),
  before: plain,
  other: windowed,
});

const pipelines = fc
  .array(fc.oneof(plain, windowed, windowed, combined), { minLength: 1, maxLength: 4 })
  .map((parts) => {
    let slide = 1000;
    const steps = parts.flatMap((part) => {
      if (Array.isArray(part)) return part;
      if (part.stepsOf) {
        const length = part.lengths * slide;
        slide *= part.slides;
        return part.stepsOf({ length, slide });
      }
      const { op, input, before, other } = part;
      const isPlain = slide === 1000 && other.slides > 1;
      const pipeline = [...before, ...(isPlain ? [] : other.stepsOf({ length: other.lengths * 1000, slide }))];
      return [{ op, with: { input, pipeline } }, totalOfValues];
    });
    // The model keeps its memory by step, so no two may be one object.
    return JSON.parse(JSON.stringify(steps));
  });

const batch = fc.array(fc.tuple(fc.constantFrom('a', 'b', 1, 2), fc.integer({ min: -2, max: 4 })), { maxLength: 3 });
const ticks = fc.array(
  fc.record({
    inputs: fc.oneof(fc.constant([[], []]), fc.tuple(batch, batch), fc.tuple(batch, batch)),
    before: fc.constantFrom('nothing', 'nothing', 'nothing', 'stop', 'crash', 'stall'),
    missed: fc.constantFrom(0, 0, 1, 2, 5, 40),
  }),
  { minLength: 8, maxLength: 16 },
);

test('random pipelines match the reference model, through restarts, downtime and missed ticks', async () => {
  const property = fc.asyncProperty(pipelines, ticks, async (pipeline, script) => {
    const [location, queues] = [newLocation(), [[], []]];
    const start = (at) => startJob(location, (ssc) => defineProgram(ssc, pipeline, queues), { at });
    const model = new ReferenceModel(pipeline, ORIGIN);
    let job = await start(ORIGIN + 300);
    for (const { inputs, before, missed } of script) {
      const later = job.clock.now() + missed * 1000;
      if (before === 'stall') job.clock.set(later);
      else if (before !== 'nothing') job = await job[before]().then(() => start(later));
      for (const [rank, queue] of queues.entries()) queue.splice(0, 1, inputs[rank]);
      await job.tick();
      const expected = model.tick(job.clock.now() - 300, inputs);
      expect(comparable(job.batches.splice(0), 'sorted')).toEqual(comparable(expected, 'sorted'));
    }
    await job.stop();
  });
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 120) });
});
