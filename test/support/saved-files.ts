import { gzipSync } from 'node:zlib';

const little = (text) => Buffer.from(text, 'utf16le');
const inMembers = (bytes) => Buffer.concat([bytes.subarray(0, 5), '', bytes.subarray(5)].map((part) => gzipSync(part)));

/** Ways to save a text whose lines end in LF. None may change what is read. */
export const SAVED_AS = {
  'UTF-8': (text) => Buffer.from(text),
  'UTF-8 with a mark': (text) => Buffer.from(`\ufeff${text}`),
  'UTF-16LE with CRLF': (text) => little(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16BE': (text) => little(`\ufeff${text}`).swap16(),
  'UTF-16LE without a mark': little,
  'UTF-16BE without a mark': (text) => little(text).swap16(),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  CR: (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'no last line end': (text) => Buffer.from(text.slice(0, -1)),
  gzip: (text) => gzipSync(text),
  'UTF-16 in several gzip members': (text) => inMembers(little(`\ufeff${text}`)),
};
