/** Each decoder gets random bytes, and sound bytes with a few edits, which reach far deeper. Checksums are made to fit. */
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { verifyStore } from '../src/checkpoint/verify.js';
import { ByteWriter, Malformed } from '../src/codec/bytes.js';
import { decodeValue } from '../src/codec/decode.js';
import { encodeValue } from '../src/codec/encode.js';
import { decodeKey, writeKey } from '../src/codec/key.js';
import { Tag } from '../src/codec/tags.js';
import { LineReader } from '../src/connectors/text/line-reader.js';
import { MillpondError } from '../src/errors.js';
import { encodeFrame, parseSegment } from '../src/storage/disk/segment.js';
import { isSoundTable } from '../src/storage/level/table.js';
import { resolveLocation } from '../src/storage/location.js';
import { memoryStorage } from '../src/storage/memory.js';
import { wrap } from '../src/storage/object-store/envelope.js';
import { decodeSlot, encodeSlot } from '../src/storage/object-store/slot.js';
import { BlockBuilder, readBlocks } from '../src/wal/block.js';
import { anyKey, anyValue } from './support/arbitraries.js';
import { EFFORT } from './support/effort.js';
import { PLACES } from './support/places.js';
import { contentsOf, openStore, set } from './support/stores.js';

const runs = (count) => ({ seed: 1, numRuns: count * EFFORT });
const long = { timeout: 60_000 * EFFORT };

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
const edits = fc.array(edit, { minLength: 1, maxLength: 2 });

function edited(bytes, changes) {
  return changes.reduce((whole, { at, removed, added }) => {
    const start = at % (whole.length + 1);
    return Buffer.concat([whole.subarray(0, start), Buffer.from(added), whole.subarray(start + removed)]);
  }, Buffer.from(bytes));
}

const near = (sound) =>
  fc.oneof(
    { weight: 1, arbitrary: fc.uint8Array({ maxLength: 64, size: 'max' }).map((bytes) => Buffer.from(bytes)) },
    { weight: 4, arbitrary: fc.tuple(sound, edits).map(([bytes, changes]) => edited(bytes, changes)) },
  );

const isDamage = (error) => error instanceof MillpondError && ['DAMAGED', 'FORMAT_TOO_NEW'].includes(error.code);

/** `decode` must return or throw what `isClear` accepts, and the inputs must bring about both. */
async function fuzz(inputs, count, decode, isClear) {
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

const isMalformed = (error) => error instanceof Malformed;

test('values', long, () => fuzz(near(anyValue.map((value) => encodeValue(value))), 1500, decodeValue, isMalformed));

test('keys', long, () => {
  const encoded = anyKey.map((key) => {
    const writer = new ByteWriter();
    writeKey(writer, key);
    return writer.view();
  });
  return fuzz(near(encoded), 500, (bytes) => decodeKey(bytes, 0, bytes.length), isMalformed);
});

test('no count or depth in a value is trusted', () => {
  const hugeCount = [0xff, 0xff, 0xff, 0xff, 0xff, 0x0f];
  for (const tag of [Tag.array, Tag.set, Tag.map, Tag.object, Tag.string, Tag.bigint]) {
    expect(() => decodeValue(Buffer.from([tag, ...hugeCount, Tag.null]))).toThrow(Malformed);
  }
  for (const level of [[Tag.array, 1], [Tag.date], [Tag.map, 1], [Tag.object, 1, 0]]) {
    expect(() => decodeValue(Buffer.alloc(600_000, Buffer.from(level)))).toThrow('nested too deeply');
  }
});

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

/** A small store with every kind of object and record, as its objects and log entries. */
async function soundStore() {
  const storage = memoryStorage('memory://sound');
  const store = await openStore(storage, { tuning: { snapshotBytes: 25_000, inlineBytes: 1 } });
  for (let n = 0; n < 4; n++) {
    for (const key of [n, `key ${n % 2}`, [n]]) for (const name of ['s', 't']) set(store, name, key, { n, text: 'é' });
    await store.commit({ positions: { n } });
  }
  const builder = new BlockBuilder('source');
  builder.add(['waiting', [1, new Date(0)]]);
  await store.received.append(builder.build());
  await store.close();
  const reader = await storage.open({ readOnly: true });
  const items = [];
  for (const name of await reader.list('')) items.push({ name, bytes: await reader.get(name) });
  for (const log of ['commits', 'received']) {
    for await (const { index, bytes } of (await reader.openLog(log)).read(1)) items.push({ log, index, bytes });
  }
  return items;
}

/** The item with its payload edited, and its checksum made to fit. */
function resealed({ name, log, index, bytes }, id, changes) {
  const old = Buffer.from(bytes);
  const sumOf = (address, sealed) => crc32(sealed.subarray(8), crc32(sealed.subarray(0, 4), crc32(address)));
  const address = [name, `${id}/${name}`, `${id}/${log}/${index}`].find(
    (each) => each && sumOf(each, old) === old.readUInt32LE(4),
  );
  const sealed = Buffer.concat([old.subarray(0, 8), edited(old.subarray(8), changes)]);
  sealed.writeUInt32LE(sumOf(address, sealed), 4);
  return sealed;
}

test('log records, snapshots, marks and received blocks', long, async () => {
  const items = await soundStore();
  const { id } = decodeValue(Buffer.from(items.find(({ name }) => name === 'store').bytes).subarray(8));
  const recoverWith = async ([target, changes]) => {
    const storage = memoryStorage('memory://fuzzed');
    const writer = await storage.open({ readOnly: false });
    for (const item of items) {
      const bytes = item === target ? resealed(item, id, changes) : item.bytes;
      if (item.name) await writer.put(item.name, bytes);
      else {
        const log = await writer.openLog(item.log);
        while (log.next < item.index) await log.append(Buffer.of()).then(() => log.trim(log.next));
        await log.append(bytes);
      }
    }
    await writer.close();
    await verifyStore(storage);
    const store = await openStore(storage);
    for (const name of store.catalog.states.keys()) await contentsOf(store, name);
    const { received, positions } = store;
    expect([positions, ...readBlocks(received.blocks(received.nextRange(1e9)), 1e9)]).not.toHaveLength(0);
    await store.close();
  };
  await fuzz(fc.tuple(fc.noBias(fc.constantFrom(...items)), edits), 400, recoverWith, isDamage);
});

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
    fc.constantFrom(
      'endpoint=',
      'http://',
      'region=',
      'fencing=',
      'retryWindowMs=',
      '__proto__',
      '%00',
      '%ff',
      '\ud800',
    ),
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
