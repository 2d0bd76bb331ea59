import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Malformed } from '../../src/codec/bytes.js';
import { MillpondError } from '../../src/errors.js';
import { encodeFrame, parseSegment } from '../../src/storage/disk/segment.js';
import { isSoundTable } from '../../src/storage/level/table.js';
import { resolveLocation } from '../../src/storage/location.js';
import { decodeSlot, encodeSlot } from '../../src/storage/object-store/slot.js';
import { wrap } from '../../src/storage/wrapping.js';
import { edited, edits, fuzz, isDamage, long, near } from '../support/fuzz.js';
import { PLACES } from '../support/places.js';
import { openStore } from '../support/stores.js';

test('log files on disk', long, () => {
  const sound = fc
    .array(fc.uint8Array(), { minLength: 1, maxLength: 4 })
    .map((entries) =>
      entries.reduce(
        (file, entry, rank) => Buffer.concat([file, encodeFrame(1 + rank, file.length, entry)]),
        Buffer.of(),
      ),
    );
  const parse = ([file, changes, isLast]) => {
    const { entries } = parseSegment('file', edited(file, changes), 1, isLast);
    expect(entries).toEqual(parseSegment('file', file, 1, false).entries.slice(0, entries.length));
  };
  return fuzz(fc.tuple(sound, edits, fc.boolean()), 500, parse, isDamage);
});

test('log objects on S3', long, () => {
  const slots = fc.oneof(
    fc.record({ entry: fc.uint8Array() }),
    fc.record({ fillsFrom: fc.integer({ min: 1, max: 9 }) }),
  );
  const name = 'pond.log.commits.0000000000000009';
  const contents = slots.map((slot) => encodeSlot(name, new Uint8Array(16), slot).subarray(4, -4));
  const decode = (bytes) => {
    const { fillsFrom = 1 } = decodeSlot(name, wrap(name, bytes), name);
    expect(Number.isSafeInteger(fillsFrom) && fillsFrom > 0).toBe(true);
  };
  return fuzz(near(contents), 500, decode, isDamage);
});

test("LevelDB's tables", long, async () => {
  const { files, storage } = PLACES.level();
  for (let opens = 0; opens < 2; opens++) await (await openStore(storage)).close();
  const table = files.read(files.names().find((name) => name.endsWith('.ldb')));
  const check = (bytes) => {
    if (!isSoundTable(bytes)) throw new Malformed('unsound');
  };
  await fuzz(near(fc.constant(table)), 1000, check, (error) => error.problem === 'unsound');
});

test('locations, which are parsed and never opened', long, () => {
  const start = fc.constantFrom(
    '',
    's3://',
    's3://b/',
    's3a://b?',
    'file://',
    'file:///',
    'level://',
    'memory://',
    'x:/',
  );
  const part = fc.oneof(
    fc.constantFrom('endpoint=', 'http://', 'region=', 'fencing=', 'giveUpAfter=', '__proto__', '%00', '%ff', '\ud800'),
    fc.constantFrom(...'/?&=%:@#.\\ \0\n[1'),
    fc.string({ unit: 'binary', maxLength: 3 }),
  );
  const texts = fc.tuple(start, fc.array(part, { maxLength: 8 })).map(([first, rest]) => first + rest.join(''));
  const locations = fc
    .tuple(texts, fc.boolean())
    .map(([text, isUrl]) => (isUrl && URL.canParse(text) ? new URL(text) : text));
  const isRefusal = (error) => error instanceof MillpondError && error.code === 'INVALID_ARGUMENT';
  return fuzz(locations, 2000, resolveLocation, isRefusal);
});
