import { KEY_BYTES_MAX } from '../base/limits.js';
import { ByteReader, ByteWriter } from './bytes.js';
import { decodeValue, readValue, setOwn } from './decode.js';
import { checkNesting, plainNames, tooLarge, writeValue } from './encode.js';
import { describeKind, kindOf } from './kinds.js';
import { Tag } from './tags.js';
import { readText, writeText } from './text.js';
import { Unstorable } from './unstorable.js';

const USE_KEY = 'A key is a string, a number, a bigint, a boolean, or an array or plain object of these.';

/** Appends the key's bytes. Keys that are equal by value give equal bytes. */
export function writeKey(writer: ByteWriter, key: unknown): void {
  const start = writer.length;
  if (typeof key === 'string') {
    if (key.length >= KEY_BYTES_MAX) throw tooLarge(KEY_BYTES_MAX);
    writer.byte(Tag.stringKey);
    writeText(writer, key);
  } else if (Array.isArray(key)) {
    writer.byte(Tag.arrayKey);
    for (const item of canonical(key, [], { parts: 0 }) as unknown[]) {
      if (writer.length - start <= KEY_BYTES_MAX) writeValue(writer, item, KEY_BYTES_MAX);
    }
  } else writeValue(writer, typeof key === 'number' ? key + 0 : canonical(key, [], { parts: 0 }), KEY_BYTES_MAX);
  if (writer.length - start > KEY_BYTES_MAX) throw tooLarge(KEY_BYTES_MAX);
}

/** Appends one more item to an array key. */
export function writeKeyItem(writer: ByteWriter, item: unknown): void {
  const plain =
    typeof item === 'number' ? item + 0 : typeof item === 'string' ? item : canonical(item, [], { parts: 0 });
  writeValue(writer, plain, KEY_BYTES_MAX);
  if (writer.length > KEY_BYTES_MAX) throw tooLarge(KEY_BYTES_MAX);
}

export function encodeKey(key: unknown): Buffer {
  const writer = new ByteWriter();
  writeKey(writer, key);
  return writer.view();
}

export function decodeKey(buffer: Buffer, start: number, end: number): unknown {
  if (buffer[start] === Tag.stringKey) return readText(buffer, start + 1, end);
  if (buffer[start] !== Tag.arrayKey) return decodeValue(buffer, start, end);
  const items: unknown[] = [];
  for (const reader = new ByteReader(buffer, start + 1, end); reader.remaining > 0; ) items.push(readValue(reader));
  return items;
}

/** A copy with properties sorted, and with -0 as 0, as in a `Map`. */
function canonical(key: unknown, ancestors: object[], seen: { parts: number }): unknown {
  if (++seen.parts > KEY_BYTES_MAX) throw tooLarge(KEY_BYTES_MAX);
  if (typeof key === 'number') return key + 0;
  if (typeof key === 'string' || typeof key === 'bigint' || typeof key === 'boolean') return key;
  const kind = typeof key === 'object' && key !== null ? kindOf(key) : undefined;
  if (kind !== 'Array' && kind !== 'Object') throw new Unstorable(`is ${describeKind(key)}`, USE_KEY);
  const container = key as Record<string, unknown>;
  checkNesting(container, ancestors);
  ancestors.push(container);
  const copy = (Array.isArray(key) ? [] : {}) as Record<string, unknown>;
  for (const step of Array.isArray(key) ? key.keys() : plainNames(container).sort()) {
    try {
      setOwn(copy, step as string, canonical(container[step], ancestors, seen));
    } catch (error) {
      throw Unstorable.within(error, step);
    }
  }
  ancestors.pop();
  return copy;
}
