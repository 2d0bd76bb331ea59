import { DEPTH_MAX } from '../base/limits.js';
import { ByteReader, Malformed } from './bytes.js';
import { BINARY_TYPES, type BinaryType, Tag } from './tags.js';
import { readText } from './text.js';

/** Our own records wrap users' values in a few more levels. */
const STORED_DEPTH_MAX = DEPTH_MAX + 16;

/** Decodes bytes that hold exactly one value. The result shares no memory with them. */
export function decodeValue(buffer: Buffer, start = 0, end = buffer.length): unknown {
  // A small counter, the commonest value, needs no reader.
  if (buffer[start] === Tag.natural && end - start > 1 && end - start <= 5) {
    let value = 0;
    let at = start + 1;
    for (; at < end - 1 && buffer[at]! > 127; at++) value |= (buffer[at]! & 127) << (7 * (at - start - 1));
    if (at === end - 1 && buffer[at]! < 128) return value | (buffer[at]! << (7 * (at - start - 1)));
  }
  const reader = new ByteReader(buffer, start, end);
  const value = readValue(reader);
  if (reader.remaining > 0) throw new Malformed('a value in it has bytes left over');
  return value;
}

export function readValue(reader: ByteReader, depth = 0): unknown {
  const tag = reader.byte();
  switch (tag) {
    case Tag.natural:
      return reader.varint();
    case Tag.string:
      return readSizedText(reader);
    case Tag.negative:
      return -reader.varint();
    case Tag.float:
      return reader.float();
    case Tag.nan:
      return Number.NaN;
    case Tag.undefined:
      return undefined;
    case Tag.null:
      return null;
    case Tag.false:
    case Tag.true:
      return tag === Tag.true;
    case Tag.bigint:
      return readBigint(readSizedText(reader));
    case Tag.binary:
      return readBinary(reader);
    default:
      if (depth >= STORED_DEPTH_MAX) throw new Malformed('a value in it is nested too deeply');
      return readContainer(reader, tag, depth + 1);
  }
}

export function readSizedText(reader: ByteReader): string {
  const start = reader.skip(reader.varint());
  return readText(reader.buffer, start, reader.offset);
}

function readContainer(reader: ByteReader, tag: number, depth: number): unknown {
  switch (tag) {
    case Tag.object:
      return readProperties(reader, {}, depth);
    case Tag.bareObject:
      return readProperties(reader, Object.create(null), depth);
    case Tag.array:
      return readItems(reader, depth);
    case Tag.set:
      return new Set(readItems(reader, depth));
    case Tag.map: {
      const map = new Map<unknown, unknown>();
      for (let left = reader.varint(); left > 0; left--) map.set(readValue(reader, depth), readValue(reader, depth));
      return map;
    }
    case Tag.date: {
      const time = readValue(reader, depth);
      if (typeof time !== 'number') throw new Malformed('a date in it has no time');
      return new Date(time);
    }
    default:
      throw new Malformed(`a value in it has the unknown tag ${tag}`);
  }
}

function readProperties(reader: ByteReader, object: Record<string, unknown>, depth: number): object {
  for (let left = reader.varint(); left > 0; left--) {
    const name = readSizedText(reader);
    setOwn(object, name, readValue(reader, depth));
  }
  return object;
}

/** Plain assignment would take `__proto__` for the prototype. */
export function setOwn(object: Record<string, unknown>, name: string, value: unknown): void {
  if (name !== '__proto__') object[name] = value;
  else Object.defineProperty(object, name, { value, enumerable: true, writable: true, configurable: true });
}

function readItems(reader: ByteReader, depth: number): unknown[] {
  const items: unknown[] = [];
  for (let left = reader.varint(); left > 0; left--) {
    if (reader.buffer[reader.offset] === Tag.hole) {
      reader.skip(1);
      items.length++;
    } else items.push(readValue(reader, depth));
  }
  return items;
}

function readBigint(hex: string): bigint {
  if (!/^-?[0-9a-f]+$/.test(hex)) throw new Malformed('a bigint in it is not a number');
  return hex.startsWith('-') ? -BigInt(`0x${hex.slice(1)}`) : BigInt(`0x${hex}`);
}

function readBinary(reader: ByteReader): unknown {
  const type = BINARY_TYPES[reader.byte()];
  const value = type && binaryOf(type, reader.sized());
  if (!value) throw new Malformed('a typed array in it has the wrong type or size');
  return value;
}

/** A copy of the bytes as that type, unless they do not fill its last item. */
export function binaryOf(type: BinaryType, bytes: Uint8Array): object | undefined {
  const { buffer } = new Uint8Array(bytes);
  if (type === 'ArrayBuffer') return buffer;
  if (type === 'Buffer') return Buffer.from(buffer);
  return buffer.byteLength % globalThis[type].BYTES_PER_ELEMENT === 0 ? new globalThis[type](buffer) : undefined;
}
