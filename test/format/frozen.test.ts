import { readFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { CHECKSUMS, checksumLine, freeze, readTree, STORES } from './frozen.mjs';

test('the frozen stores are byte for byte as they were written', () => {
  const lines = [...readTree(STORES)].map(([path, bytes]) => checksumLine(path, bytes));
  expect(lines.sort()).toEqual(readFileSync(CHECKSUMS, 'utf8').trim().split(/\r?\n/).sort());
});

test('a frozen store cannot be written again', () => {
  expect(() => freeze('disk', new Map())).toThrow('never written again');
});
