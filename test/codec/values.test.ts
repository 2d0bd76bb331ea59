import { runInNewContext } from 'node:vm';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { DEPTH_MAX } from '../../src/base/limits.js';
import { Malformed } from '../../src/codec/bytes.js';
import { copyValue } from '../../src/codec/copy.js';
import { decodeValue } from '../../src/codec/decode.js';
import { encodeValue } from '../../src/codec/encode.js';
import { toTaggedJson } from '../../src/codec/tagged-json.js';
import { anyValue } from '../support/arbitraries.js';
import { thrownBy } from '../support/jobs.js';
import { expectSame } from '../support/same.js';

const refusal = (value, bytesMax) =>
  thrownBy(() => encodeValue(value, bytesMax)).explain('It', 'value', 'INVALID_VALUE');
const nested = (depth) => Array.from({ length: depth }).reduce((inner) => [inner], 0);

test('every storable value comes back exactly', () => {
  fc.assert(
    fc.property(anyValue, (value) => expectSame(decodeValue(encodeValue(value)), value)),
    { numRuns: 1500 },
  );
});

test('a copy is the same as its original, and shares nothing with it', () => {
  fc.assert(
    fc.property(anyValue, (value) => expectSame(copyValue(value), value)),
    { numRuns: 500 },
  );
  const original = { list: [{ n: 1 }], map: new Map([['a', [1]]]) };
  const copy = copyValue(original);
  original.list[0].n++;
  original.map.get('a').push(2);
  expect(copy).toEqual({ list: [{ n: 1 }], map: new Map([['a', [1]]]) });
});

test('a property named __proto__ stays a property', () => {
  const value = decodeValue(encodeValue(JSON.parse('{"__proto__":{"polluted":true}}')));
  expect(Object.keys(value)).toEqual(['__proto__']);
  expect(value.polluted).toBeUndefined();
});

test('values made in another realm are storable', () => {
  const value = runInNewContext('({ list: [1], when: new Date(5), map: new Map([[1, 2]]), bytes: new Uint8Array(1) })');
  expectSame(decodeValue(encodeValue(value)), {
    list: [1],
    when: new Date(5),
    map: new Map([[1, 2]]),
    bytes: new Uint8Array(1),
  });
});

class Account {}
class Stack extends Array {}
class Registry extends Map {}
const cycle = { child: {} };
cycle.child.parent = cycle;

test.each([
  [{ owner: [1, new Account()] }, 'value.owner[1] is an instance of Account'],
  [new Map([['a b', () => 1]]), "value['a b'] is a function"],
  [new Set([Symbol('x')]), 'value.values() is a symbol'],
  [cycle, 'value.child.parent refers back'],
  [new Stack(), 'an instance of Stack'],
  [new Registry(), 'an instance of Registry'],
  [/x/, 'an instance of RegExp'],
  [Object.create({ inherited: 1 }), 'an object with a prototype'],
  [{ [Symbol('tag')]: 1 }, 'has a symbol or a hidden property'],
  [Object.defineProperty({}, 'hidden', { value: 1 }), 'has a symbol or a hidden property'],
  [Object.defineProperty({}, 'now', { get: Date.now, enumerable: true }), 'value.now is a getter'],
  ['abc'.match(/b/), 'an array with extra properties'],
  [Object.assign(new Date(0), { zone: 'UTC' }), 'a Date with extra properties'],
])('what would not come back is refused with its path: %#', (value, message) => {
  expect(refusal(value)).toMatchObject({ code: 'INVALID_VALUE', message: expect.stringContaining(message) });
});

test('depth and size have limits, also for a value that only unfolds when encoded', () => {
  expect(decodeValue(encodeValue(nested(DEPTH_MAX)))).toEqual(nested(DEPTH_MAX));
  expect(refusal(nested(100_000))).toMatchObject({
    code: 'LIMIT_EXCEEDED',
    message: expect.stringContaining('500 levels'),
  });
  const bomb = Array.from({ length: 60 }).reduce((inner) => [inner, inner], 0);
  for (const value of [bomb, 'é'.repeat(600), new Array(2 ** 31), new Uint8Array(1024)]) {
    expect(refusal(value, 1024)).toMatchObject({ code: 'LIMIT_EXCEEDED', message: expect.stringContaining('1 KiB') });
  }
});

test('any bytes decode to a value or are called malformed', () => {
  const mutated = fc.tuple(anyValue, fc.nat(), fc.nat(255)).map(([value, at, byte]) => {
    const bytes = encodeValue(value);
    bytes[at % bytes.length] = byte;
    return bytes;
  });
  let malformed = 0;
  fc.assert(
    fc.property(mutated, (bytes) => {
      try {
        decodeValue(bytes);
      } catch (error) {
        expect(error).toBeInstanceOf(Malformed);
        malformed++;
      }
    }),
    { numRuns: 1500 },
  );
  expect(malformed).toBeGreaterThan(100);
});

test.each([
  [7n, '{"$bigint":"7"}'],
  [[undefined, Number.NaN, -0], '[{"$undefined":true},{"$number":"NaN"},{"$number":"-0"}]'],
  [new Date(0), '{"$date":"1970-01-01T00:00:00.000Z"}'],
  [new Map([[1, new Set(['a'])]]), '{"$map":[[1,{"$set":["a"]}]]}'],
  [Uint8Array.of(1, 2), '{"$Uint8Array":"AQI="}'],
  [{ $bigint: '7' }, '{"$object":{"$bigint":"7"}}'],
  ['\x1b[2J\x9b\ud83d', '"\\u001b[2J\\u009b\\ud83d"'],
])('tagged JSON carries what JSON lacks: %#', (value, json) => {
  expect(toTaggedJson(value)).toBe(json);
});
