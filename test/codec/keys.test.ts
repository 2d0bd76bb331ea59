import { isDeepStrictEqual } from 'node:util';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeKey, encodeKey } from '../../src/codec/key.js';
import { KeyMap } from '../../src/codec/key-map.js';
import { anyKey } from '../support/arbitraries.js';
import { thrownBy } from '../support/jobs.js';

test('a key comes back equal, and only equal keys share their bytes', () => {
  fc.assert(
    fc.property(anyKey, anyKey, (a, b) => {
      const bytes = encodeKey(a);
      expect(isDeepStrictEqual(decodeKey(bytes, 0, bytes.length), a)).toBe(true);
      expect(bytes.equals(encodeKey(b))).toBe(isDeepStrictEqual(a, b));
    }),
    { numRuns: 1000 },
  );
});

test('keys are compared by value', () => {
  const distinct = [1, '1', 1n, true, 'true', [1], ['1'], { 0: 1 }, '\ud83d', '\ud83e', '\ufffd', ['a', 'b'], ['ab']];
  expect(new Set(distinct.map((key) => encodeKey(key).toString('hex'))).size).toBe(distinct.length);
  expect(KeyMap.of([...distinct, ...structuredClone(distinct)]).keys).toEqual(distinct);
  expect(encodeKey({ a: 1, b: [-0] })).toEqual(encodeKey({ b: [0], a: 1 }));
  expect(encodeKey(-0)).toEqual(encodeKey(0));
});

test.each([
  [null, 'INVALID_KEY', 'it is null'],
  [['a', undefined], 'INVALID_KEY', 'key[1] is undefined'],
  [{ when: new Date() }, 'INVALID_KEY', 'key.when is an instance of Date'],
  ['é'.repeat(200_000), 'LIMIT_EXCEEDED', '256 KiB'],
  [Array.from({ length: 60 }).reduce((inner) => [inner, inner], 0), 'LIMIT_EXCEEDED', '256 KiB'],
])('what is no key is refused: %#', (key, code, message) => {
  const error = thrownBy(() => encodeKey(key)).explain('It', 'key', 'INVALID_KEY');
  expect(error).toMatchObject({ code, message: expect.stringContaining(message) });
});
