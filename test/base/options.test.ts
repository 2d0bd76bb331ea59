import { expect, test } from 'vitest';
import {
  checkArgument,
  checkOptions,
  flagSchema,
  internalOption,
  oneOf,
  secret,
  textSchema,
} from '../../src/base/options.js';

test.each([
  [['a'], "'a'"],
  [['a', 'b'], "'a' or 'b'"],
  [['a', 'b', 'c'], "'a', 'b' or 'c'"],
])('a word that is none of %j is refused with all of them', (words, listed) => {
  for (const word of words) expect(checkArgument('It', oneOf(...words), word)).toBe(word);
  expect(() => checkArgument('It', oneOf(...words), 'z')).toThrow(`It must be ${listed}, but is 'z'.`);
});

test('an internal option is accepted, and never offered', () => {
  const shape = { inner: internalOption(), once: flagSchema.default(false) };
  const inner = {};
  expect(checkOptions('f()', shape, { inner }).inner).toBe(inner);
  expect(checkOptions('f()', shape)).toStrictEqual({ once: false });
  expect(() => checkOptions('f()', shape, { onse: true })).toThrow(/has no option 'onse'\. Use one of: once\.$/);
});

test('a refusal shows no secret, also where it stands in place of the options', () => {
  const shape = { password: secret(textSchema) };
  expect(() => checkOptions('f()', shape, { password: ['hunter2'] })).toThrow(/is not empty\.$/);
  expect(() => checkOptions('f()', shape, 'hunter2')).toThrow(/such as \{ password: \.\.\. \}\.$/);
});
