import { expect, test } from 'vitest';
import { ByteWriter, Malformed } from '../../src/codec/bytes.js';
import { decodeValue } from '../../src/codec/decode.js';
import { encodeValue } from '../../src/codec/encode.js';
import { decodeKey, writeKey } from '../../src/codec/key.js';
import { Tag } from '../../src/codec/tags.js';
import { anyKey, anyValue } from '../support/arbitraries.js';
import { fuzz, isMalformed, long, near } from '../support/fuzz.js';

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
