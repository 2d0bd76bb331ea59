import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Malformed } from '../../../src/codec/bytes.js';
import { LineReader } from '../../../src/connectors/text/line-reader.js';
import { fuzz, isMalformed, long } from '../../support/fuzz.js';

test('lines: every one is given or reported, however the bytes are cut', long, () => {
  const byte = fc.oneof(fc.constantFrom(0x0a, 0x0d, 0x61, 0xc3, 0xa9, 0xed, 0xf0, 0), fc.nat(0xee));
  const chunks = fc.array(fc.array(byte, { maxLength: 6 }).map((bytes) => Buffer.from(bytes)));
  const strict = new TextDecoder('utf-8', { fatal: true });
  const read = (pieces) => {
    const bad = [];
    const reader = new LineReader(({ line }) => bad.push(line));
    const good = [...pieces.flatMap((piece) => reader.push(piece)), ...reader.end()];
    const lines = Buffer.concat(pieces)
      .toString('latin1')
      .split(/\r\n|\r|\n/);
    if (lines.at(-1) === '') lines.pop();
    const decode = (line) => strict.decode(Buffer.from(line, 'latin1'));
    expect(good).toEqual(lines.filter((_, rank) => !bad.includes(rank + 1)).map(decode));
    for (const line of bad) expect(() => decode(lines[line - 1])).toThrow(TypeError);
    if (bad.length > 0) throw new Malformed('bad lines');
  };
  return fuzz(chunks, 1000, read, isMalformed);
});
