/** Strings as WTF-8: UTF-8 that also carries lone surrogates, which plain UTF-8 would merge into U+FFFD. */
import { type ByteWriter, Malformed } from './bytes.js';

/** A string this short takes at most 126 bytes, so its size fits one byte. */
const SHORT_LENGTH = 42;

export function writeText(writer: ByteWriter, text: string): void {
  if (text.length > SHORT_LENGTH && text.isWellFormed()) {
    writer.length += writer.reserve(Buffer.byteLength(text)).write(text, writer.length);
    return;
  }
  const buffer = writer.reserve(text.length * 3);
  let at = writer.length;
  for (let i = 0; i < text.length; i++) {
    const unit = text.charCodeAt(i);
    if (unit < 0x80) buffer[at++] = unit;
    else {
      const point = text.codePointAt(i)!;
      if (point > 0xffff) i++;
      at = writeWide(buffer, at, point);
    }
  }
  writer.length = at;
}

function writeWide(buffer: Buffer, at: number, point: number): number {
  const trailing = point < 0x800 ? 1 : point < 0x10000 ? 2 : 3;
  buffer[at] = (0xff80 >> trailing) | (point >> (6 * trailing));
  for (let i = 1; i <= trailing; i++) buffer[at + i] = 0x80 | ((point >> (6 * (trailing - i))) & 0x3f);
  return at + trailing + 1;
}

/** The text behind its size in bytes. */
export function writeSizedText(writer: ByteWriter, text: string): void {
  if (text.length > SHORT_LENGTH) {
    writer.varint(Buffer.byteLength(text));
    writeText(writer, text);
    return;
  }
  writer.byte(0);
  const start = writer.length;
  writeText(writer, text);
  writer.buffer[start - 1] = writer.length - start;
}

export function readText(buffer: Buffer, start: number, end: number): string {
  const text = buffer.toString('utf8', start, end);
  return text.includes('\ufffd') ? readWithSurrogates(buffer.subarray(start, end)) : text;
}

function readWithSurrogates(bytes: Buffer): string {
  let text = '';
  let from = 0;
  for (let at = bytes.indexOf(0xed); at >= 0; at = bytes.indexOf(0xed, from)) {
    if (at + 3 > bytes.length) throw new Malformed('a string in it is cut short');
    const unit = 0xd000 | ((bytes[at + 1]! & 0x3f) << 6) | (bytes[at + 2]! & 0x3f);
    text += bytes.toString('utf8', from, at) + String.fromCharCode(unit);
    from = at + 3;
  }
  return text + bytes.toString('utf8', from);
}
