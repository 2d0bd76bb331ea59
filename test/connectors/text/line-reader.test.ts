import fc from 'fast-check';
import { expect, test } from 'vitest';
import { codeOf, LineReader } from '../../../src/connectors/text/line-reader.js';

function readAll(chunks, position) {
  const bad = [];
  const reader = new LineReader((line) => bad.push([line.line, codeOf(line)]), position);
  return { lines: [...chunks.flatMap((chunk) => reader.push(Buffer.from(chunk))), ...reader.end()], bad };
}

test('the lines are the same wherever the bytes are cut', () => {
  const text = fc.string({ unit: fc.constantFrom('a', 'é', '😀', '\n', '\r', '\r\n'), maxLength: 30 });
  fc.assert(
    fc.property(text, fc.boolean(), fc.array(fc.nat(60)), (text, hasMark, cuts) => {
      const bytes = Buffer.from((hasMark ? '\ufeff' : '') + text);
      const ends = [...cuts.sort((a, b) => a - b), bytes.length + 60];
      const { lines } = readAll(ends.map((end, rank) => bytes.subarray(ends[rank - 1] ?? 0, end)));
      const expected = text.split(/\r\n|\r|\n/);
      expect(lines).toEqual(expected.at(-1) === '' ? expected.slice(0, -1) : expected);
    }),
    { numRuns: 2000 },
  );
});

test('a line end that comes late belongs to the line that was already read', () => {
  const after = (last, text) => readAll([text], { lines: 1, lastByte: last.charCodeAt(0) }).lines;
  expect([
    after('a', '\nb\n'),
    after('a', '\r\nb\n'),
    after('\r', '\nb\n'),
    after('\n', '\nb\n'),
    after('\r', '\rb'),
  ]).toEqual([['b'], ['b'], ['b'], ['', 'b'], ['', 'b']]);
});

test('a line that is not UTF-8 or is too long is reported by its number, and the others are read', () => {
  const megabyte = Buffer.alloc(2 ** 20, 'x');
  const chunks = ['one\n', Buffer.from('caf\xe9\nthree\n', 'latin1'), ...Array(40).fill(megabyte), 'x\r', '\nfive'];
  expect(readAll(chunks)).toEqual({
    lines: ['one', 'three', 'five'],
    bad: [
      [2, 'BAD_RECORD'],
      [4, 'LIMIT_EXCEEDED'],
    ],
  });
});
