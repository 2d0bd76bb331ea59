import fc from 'fast-check';
import { expect, test } from 'vitest';
import { BlockBuilder, blockFormat, readBlocks } from '../../src/wal/block.js';
import { anyText, anyValue } from '../support/arbitraries.js';
import { expectSame } from '../support/same.js';

test('records come back exactly, whether or not they are logged as runs of lines', () => {
  const record = fc.oneof(
    { weight: 8, arbitrary: anyText },
    fc.constantFrom('\n', 'a\r', '\ud83d', '\ude00', 'x'.repeat(20_000)),
    anyValue,
  );
  fc.assert(
    fc.property(
      fc.array(fc.array(record, { maxLength: 12 }), { maxLength: 4 }),
      fc.integer({ min: 1, max: 500 }),
      (calls, chunkBytes) => {
        const builder = new BlockBuilder('source');
        for (const records of calls) builder.add(records);
        const block = builder.build();
        expectSame([...readBlocks([block], chunkBytes)].flat(), calls.flat());
        expect(block.count).toBe(calls.flat().length);
      },
    ),
    { numRuns: 300 },
  );
});

test('a receipt comes back with its block, also if its key is empty', () => {
  const builder = new BlockBuilder('source');
  builder.add(['a', 1]);
  for (const receipt of [undefined, { key: '', time: 5 }, { key: 'k', time: 0 }]) {
    const block = { ...builder.build(), receipt };
    expect(blockFormat.decode(Buffer.concat(blockFormat.encode(block)))).toEqual(block);
  }
});

test('a block with a flag that this release does not know is refused', () => {
  expect(() => blockFormat.decode(Buffer.of(2, 0, 0))).toThrow('unknown flags');
});
