import { DEPTH_MAX } from '../base/limits.js';
import { formatBytes } from '../base/text.js';
import { ByteWriter } from './bytes.js';
import { describeKind, kindOf } from './kinds.js';
import { BINARY_TYPES, Tag } from './tags.js';
import { writeSizedText } from './text.js';
import { Unstorable } from './unstorable.js';

const USE_DATA = 'Use plain data: what JSON holds, undefined, bigint, Date, Map, Set or typed arrays.';

/** Appends `value`, or throws `Unstorable` and leaves the writer as it was. */
export function writeValue(writer: ByteWriter, value: unknown, bytesMax: number): void {
  if (typeof value === 'number') {
    writeNumber(writer, value);
    return;
  }
  if (typeof value === 'string' && value.length * 3 + 8 < bytesMax) {
    writer.byte(Tag.string);
    writeSizedText(writer, value);
    return;
  }
  const start = writer.length;
  try {
    new Encoder(writer, bytesMax).write(value);
  } catch (error) {
    writer.length = start;
    throw error instanceof TooLarge ? tooLarge(bytesMax) : error;
  }
}

export function encodeValue(value: unknown, bytesMax = Number.POSITIVE_INFINITY): Buffer {
  const writer = new ByteWriter();
  writeValue(writer, value, bytesMax);
  return writer.view();
}

export function tooLarge(bytesMax: number): Unstorable {
  return new Unstorable(`is larger than the limit of ${formatBytes(bytesMax)}`, 'Split it up.', 'LIMIT_EXCEEDED');
}

/** Checks that `value` is no deeper than the limit, and not inside itself. */
export function checkNesting(value: object, ancestors: readonly object[]): void {
  if (ancestors.includes(value)) throw new Unstorable('refers back to what holds it', 'Break the cycle.');
  if (ancestors.length < DEPTH_MAX) return;
  throw new Unstorable(`is nested deeper than the limit of ${DEPTH_MAX} levels`, 'Flatten it.', 'LIMIT_EXCEEDED');
}

/** The names of an object's properties, after checking that all are ordinary ones. */
export function plainNames(value: object): string[] {
  const names = Object.keys(value);
  if (Object.getOwnPropertyNames(value).length !== names.length || Object.getOwnPropertySymbols(value).length > 0) {
    throw new Unstorable('has a symbol or a hidden property', USE_DATA);
  }
  for (const name of names) {
    if ('value' in Object.getOwnPropertyDescriptor(value, name)!) continue;
    throw Unstorable.within(new Unstorable('is a getter or a setter', USE_DATA), name);
  }
  return names;
}

function writeNumber(writer: ByteWriter, value: number): void {
  if (Number.isSafeInteger(value) && !Object.is(value, -0)) {
    writer.byte(value < 0 ? Tag.negative : Tag.natural);
    writer.varint(Math.abs(value));
  } else if (Number.isNaN(value)) {
    // NaN has many bit patterns, and equal keys need equal bytes.
    writer.byte(Tag.nan);
  } else {
    writer.byte(Tag.float);
    writer.float(value);
  }
}

/** Not an `Unstorable`, so that no path is added: the whole value is at fault. */
class TooLarge {}

class Encoder {
  readonly #writer: ByteWriter;
  readonly #end: number;
  readonly #ancestors: object[] = [];

  constructor(writer: ByteWriter, bytesMax: number) {
    this.#writer = writer;
    this.#end = writer.length + bytesMax;
  }

  write(value: unknown): void {
    const writer = this.#writer;
    if (typeof value === 'number') writeNumber(writer, value);
    else if (typeof value === 'string') this.#text(Tag.string, value);
    else if (typeof value === 'boolean') writer.byte(value ? Tag.true : Tag.false);
    else if (typeof value === 'bigint') this.#text(Tag.bigint, value.toString(16));
    else if (value === undefined) writer.byte(Tag.undefined);
    else if (value === null) writer.byte(Tag.null);
    else if (typeof value === 'object') this.#container(value);
    else throw new Unstorable(`is ${describeKind(value)}`, USE_DATA);
    this.#expect(0);
  }

  /** Refuses a large value before its bytes are made. */
  #expect(bytes: number): void {
    if (this.#writer.length + bytes > this.#end) throw new TooLarge();
  }

  #text(tag: number, text: string): void {
    this.#expect(text.length);
    this.#writer.byte(tag);
    writeSizedText(this.#writer, text);
  }

  #head(tag: number, count: number): void {
    this.#expect(count);
    this.#writer.byte(tag);
    this.#writer.varint(count);
  }

  #child(value: unknown, step: string | number): void {
    try {
      this.write(value);
    } catch (error) {
      throw Unstorable.within(error, step);
    }
  }

  #container(value: object): void {
    const kind = kindOf(value);
    if (kind === undefined)
      throw new Unstorable(`is ${describeKind(value)}`, `${USE_DATA} A state also takes a codec.`);
    checkNesting(value, this.#ancestors);
    this.#ancestors.push(value);
    if (kind === 'Object') this.#object(value as Record<string, unknown>);
    else if (kind === 'Array') this.#array(value as unknown[]);
    else if (kind === 'Date' || kind === 'Map' || kind === 'Set') {
      if (Reflect.ownKeys(value).length > 0) throw new Unstorable(`is a ${kind} with extra properties`, USE_DATA);
      if (kind === 'Map') this.#map(value as Map<unknown, unknown>);
      else if (kind === 'Set') this.#set(value as Set<unknown>);
      else {
        this.#writer.byte(Tag.date);
        writeNumber(this.#writer, (value as Date).getTime());
      }
    } else this.#binary(BINARY_TYPES.indexOf(kind), value as ArrayBuffer | ArrayBufferView);
    this.#ancestors.pop();
  }

  #object(value: Record<string, unknown>): void {
    const names = plainNames(value);
    this.#head(Object.getPrototypeOf(value) === null ? Tag.bareObject : Tag.object, names.length);
    for (const name of names) {
      writeSizedText(this.#writer, name);
      this.#child(value[name], name);
    }
  }

  #array(value: unknown[]): void {
    this.#head(Tag.array, value.length);
    let items = value.length;
    for (let index = 0; index < value.length; index++) {
      const item = value[index];
      if (item !== undefined || index in value) this.#child(item, index);
      else {
        this.#writer.byte(Tag.hole);
        items--;
      }
    }
    if (Object.values(value).length !== items || Object.getOwnPropertySymbols(value).length > 0) {
      throw new Unstorable('is an array with extra properties', 'Copy its items with [...array].');
    }
  }

  #map(value: Map<unknown, unknown>): void {
    this.#head(Tag.map, value.size);
    for (const [key, item] of value) {
      this.#child(key, 'keys()');
      this.#child(item, typeof key === 'string' || typeof key === 'number' ? key : 'values()');
    }
  }

  #set(value: Set<unknown>): void {
    this.#head(Tag.set, value.size);
    for (const item of value) this.#child(item, 'values()');
  }

  #binary(type: number, value: ArrayBuffer | ArrayBufferView): void {
    this.#expect(value.byteLength);
    this.#writer.byte(Tag.binary);
    this.#writer.byte(type);
    this.#writer.sized(
      ArrayBuffer.isView(value)
        ? new Uint8Array(value.buffer, value.byteOffset, value.byteLength)
        : new Uint8Array(value),
    );
  }
}
