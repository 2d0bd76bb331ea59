/** Each decoder gets random bytes, and sound bytes with a few edits, which reach far deeper. Checksums are made to fit. */
import fc from 'fast-check';
import { expect } from 'vitest';
import { Malformed } from '../../src/codec/bytes.js';
import { MillpondError } from '../../src/errors.js';
import { EFFORT } from './effort.js';

const runs = (count) => ({ seed: 1, numRuns: count * EFFORT });
export const long = { timeout: 60_000 * EFFORT };

/** Counts and lengths at their edges, and a float that is not a number. */
const hostile = fc.constantFrom(
  [0],
  [0x7f],
  [0xff, 0xff, 0xff, 0xff, 0x0f],
  [...Array(7).fill(0xff), 0x0f],
  Array(8).fill(0xff),
);
const edit = fc.record({
  at: fc.noBias(fc.nat(100_000)),
  removed: fc.constantFrom(1, 1, 1, 0, 8, 1000),
  added: fc.oneof(fc.tuple(fc.nat(20)), fc.array(fc.nat(255), { maxLength: 2 }), hostile),
});
export const edits = fc.array(edit, { minLength: 1, maxLength: 2 });

export function edited(bytes, changes) {
  return changes.reduce((whole, { at, removed, added }) => {
    const start = at % (whole.length + 1);
    return Buffer.concat([whole.subarray(0, start), Buffer.from(added), whole.subarray(start + removed)]);
  }, Buffer.from(bytes));
}

export const near = (sound) =>
  fc.oneof(
    { weight: 1, arbitrary: fc.uint8Array({ maxLength: 64, size: 'max' }).map((bytes) => Buffer.from(bytes)) },
    { weight: 4, arbitrary: fc.tuple(sound, edits).map(([bytes, changes]) => edited(bytes, changes)) },
  );

export const isDamage = (error) => error instanceof MillpondError && ['DAMAGED', 'FORMAT_TOO_NEW'].includes(error.code);

/** `decode` must return or throw what `isClear` accepts, and the inputs must bring about both. */
export async function fuzz(inputs, count, decode, isClear) {
  const outcomes = new Set();
  const property = fc.asyncProperty(inputs, async (input) => {
    try {
      await decode(input);
      outcomes.add('accepted');
    } catch (error) {
      if (!isClear(error)) throw error;
      outcomes.add('refused');
    }
  });
  await fc.assert(property, runs(count));
  expect([...outcomes].sort()).toEqual(['accepted', 'refused']);
}

export const isMalformed = (error) => error instanceof Malformed;
