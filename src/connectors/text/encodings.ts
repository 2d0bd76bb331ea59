import { isAscii, isUtf8 } from 'node:buffer';
import { expecting } from '../../base/options.js';

export const LF = 0x0a;
export const CR = 0x0d;

/** What it takes to cut bytes into lines, and to turn them into text. */
export interface Encoding {
  /** As `TextDecoder` calls it. */
  readonly name: string;
  readonly unitBytes: 1 | 2;
  /** One byte for each whole unit, which is LF or CR where the unit is. */
  marks(bytes: Buffer): Buffer;
  /** `undefined` if the bytes are not valid. */
  decode(bytes: Buffer): string | undefined;
}

export const UTF8: Encoding = {
  name: 'utf-8',
  unitBytes: 1,
  marks: (bytes) => bytes,
  decode: (bytes) => (isAscii(bytes) ? bytes.toString('latin1') : isUtf8(bytes) ? bytes.toString() : undefined),
};

export const encodingSchema = expecting<string>("an encoding such as 'windows-1252', 'gbk' or 'utf-16le'", (label) => {
  try {
    return typeof label === 'string' && !!new TextDecoder(label);
  } catch {
    return false;
  }
});

/** In every encoding but UTF-16, the bytes LF and CR are never part of another character. */
export function encodingOf(label: string): Encoding {
  const { encoding } = new TextDecoder(label);
  if (encoding === UTF8.name) return UTF8;
  // The standard reads GBK as its superset, whereas Node's own GBK turns invalid bytes into private characters.
  const name = encoding === 'gbk' ? 'gb18030' : encoding;
  const decode = (bytes: Buffer): string | undefined => {
    try {
      return decodeWith(name, bytes, true);
    } catch {
      return undefined;
    }
  };
  if (!name.startsWith('utf-16')) return { ...UTF8, name: encoding, decode };
  return { name, unitBytes: 2, marks: (bytes) => wideMarks(bytes, name === 'utf-16le' ? 0 : 1), decode };
}

/** With U+FFFD for what is not valid. */
export function decodeLossy({ name }: Encoding, bytes: Buffer): string {
  return decodeWith(name, bytes, false);
}

/** The encoding that a file's first bytes show: by a byte-order mark, or by the NULs of UTF-16. */
export function markedEncoding(head: Buffer): string | undefined {
  const start = head.toString('latin1', 0, 4);
  if (start.startsWith('\xef\xbb\xbf')) return UTF8.name;
  if (/^(\xff\xfe|[^\0]\0[^\0]\0)/.test(start)) return 'utf-16le';
  if (/^(\xfe\xff|\0[^\0]\0[^\0])/.test(start)) return 'utf-16be';
  // Text in other scripts has few NULs, but one beside each line end.
  if (!head.includes(0) || head.includes('\0\0\0')) return undefined;
  const lineEnds = (bytes: Buffer): number => bytes.filter((byte) => byte === LF || byte === CR).length;
  const [little, big] = [lineEnds(wideMarks(head, 0)), lineEnds(wideMarks(head, 1))];
  const needed = isUtf8(head.subarray(0, head.lastIndexOf(0))) ? lineEnds(head) / 2 : 0;
  if (Math.max(little, big) <= needed) return undefined;
  return little >= big ? 'utf-16le' : 'utf-16be';
}

function decodeWith(name: string, bytes: Buffer, fatal: boolean): string {
  const decoder = new TextDecoder(name, { fatal, ignoreBOM: true });
  // Unless it streams, Node 20 reads Windows-1252 as Latin-1, which garbles the euro sign, quotes and dashes.
  return decoder.decode(bytes, { stream: true }) + decoder.decode();
}

function wideMarks(bytes: Buffer, low: 0 | 1): Buffer {
  const marks = Buffer.allocUnsafe(bytes.length >> 1);
  for (let unit = 0; unit < marks.length; unit++) {
    marks[unit] = bytes[2 * unit + 1 - low] === 0 ? bytes[2 * unit + low]! : 0xff;
  }
  return marks;
}
