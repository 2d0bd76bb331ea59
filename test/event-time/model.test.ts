import fc from 'fast-check';
import { expect, test } from 'vitest';
import { comparable, MODELS, randomSpecs, stepsOf } from '../../simulation/job/time-model.mjs';
import { Random } from '../../simulation/world/random.mjs';
import * as api from '../../src/index.js';
import { drive } from '../support/driving.js';
import { EFFORT } from '../support/effort.js';
import { BACKENDS } from '../support/stores.js';

function randomBatches({ int, pick }) {
  const keys = pick([1, 3]);
  let [id, time] = [0, int(-100, 100)];
  const record = () => {
    time += pick([0, 1, 2, 5, int(0, 60)]);
    return { id: id++, key: int(1, keys), time: time - pick([0, 0, int(0, 70)]) };
  };
  return Array.from({ length: 12 }, () => Array.from({ length: int(0, 8) }, record));
}

test.each(BACKENDS)('the steps of keyBy give what a naive model does, %s', async (_name, backend) => {
  const property = fc.asyncProperty(fc.noShrink(fc.nat()), async (seed) => {
    const source = new Random(seed);
    const random = { int: (least, most) => source.int(least, most), pick: (items) => source.pick(items) };
    const [specs, batches, delay] = [randomSpecs(random), randomBatches(random), random.pick([0, 10, 30])];
    const define = (input) => {
      const steps = stepsOf(
        api,
        input.withEventTime(({ time }) => time, { delay }),
      );
      return Object.fromEntries(
        Object.entries(specs).flatMap(([name, spec]) => {
          const { results, late } = steps[name](spec);
          return [
            [name, results],
            [`${name} late`, late],
          ];
        }),
      );
    };
    const seen = await drive(define, batches, { ...backend, restart: random.pick([undefined, undefined, 'crash']) });
    for (const [name, spec] of Object.entries(specs)) {
      const held = [];
      let from = Number.NEGATIVE_INFINITY;
      for (const [rank, records] of batches.entries()) {
        const to = Math.max(from, ...records.map(({ time }) => time - delay));
        const { results, late } = MODELS[name](spec, held, records, from, to);
        const where = `${name} ${JSON.stringify(spec)} in batch ${rank}`;
        expect(comparable(name, seen[rank][name]), where).toEqual(comparable(name, results));
        expect(comparable('late', seen[rank][`${name} late`] ?? []), where).toEqual(comparable('late', late));
        from = to;
      }
    }
  });
  await fc.assert(property, { numRuns: EFFORT * (backend.stateBackend === 'memory' ? 150 : 30) });
});
