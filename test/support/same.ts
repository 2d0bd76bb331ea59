import { inspect } from 'node:util';
import { expect } from 'vitest';

const show = (value) => inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });

/** Stricter than deep equality: types, holes, -0, prototypes and the order of properties all count. */
export function expectSame(actual, expected) {
  expect(show(actual)).toBe(show(expected));
}
