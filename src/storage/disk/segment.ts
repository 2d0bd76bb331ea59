/**
 * A segment file is a run of frames, one for each log entry. The frame is what makes an append atomic on a disk.
 *
 *   "MPL" 0x01 | length u32 | index f64 | crc32(entry) u32 | crc32(the 20 bytes before, seeded with the offset) u32
 */
import { crc32 } from 'node:zlib';
import { damaged } from '../../errors.js';

export const FRAME_HEADER_BYTES = 24;
const MAGIC = Buffer.from('MPL\x01', 'latin1');

export interface Segment {
  readonly entries: Buffer[];
  /** Where the whole frames end. Anything after is a torn append. */
  readonly wholeBytes: number;
}

export function encodeFrame(index: number, offset: number, entry: Uint8Array): Buffer {
  const frame = Buffer.allocUnsafe(FRAME_HEADER_BYTES + entry.length);
  MAGIC.copy(frame);
  frame.writeUInt32LE(entry.length, 4);
  frame.writeDoubleLE(index, 8);
  frame.writeUInt32LE(crc32(entry), 16);
  frame.writeUInt32LE(headerChecksum(frame, offset), 20);
  frame.set(entry, FRAME_HEADER_BYTES);
  return frame;
}

/**
 * Splits a segment whose first entry is `firstIndex`. An append starts only when the one before is synced, so a crash
 * tears only the last frame of the last segment. A bad frame anywhere else is damage.
 */
export function parseSegment(path: string, bytes: Buffer, firstIndex: number, isLast: boolean): Segment {
  const entries: Buffer[] = [];
  let offset = 0;
  while (offset < bytes.length) {
    const index = firstIndex + entries.length;
    if (!isHeader(bytes, offset)) {
      if (isLast && !hasHeaderAfter(bytes, offset)) break;
      throw damaged(path, `the header of entry ${index}, at byte ${offset}, fails its checksum`);
    }
    const storedIndex = bytes.readDoubleLE(offset + 8);
    if (storedIndex !== index) throw damaged(path, `it holds entry ${storedIndex} where entry ${index} belongs`);
    const end = offset + FRAME_HEADER_BYTES + bytes.readUInt32LE(offset + 4);
    const entry = bytes.subarray(offset + FRAME_HEADER_BYTES, end);
    if (end > bytes.length || crc32(entry) !== bytes.readUInt32LE(offset + 16)) {
      if (isLast && end >= bytes.length) break;
      throw damaged(path, `entry ${index}, at byte ${offset}, fails its checksum`);
    }
    entries.push(entry);
    offset = end;
  }
  return { entries, wholeBytes: offset };
}

/** The frames that pass both checksums, whatever lies between them. */
export function* wholeFrames(bytes: Buffer): Generator<{ offset: number; index: number; bytes: Buffer }> {
  for (let offset = bytes.indexOf(MAGIC); offset >= 0; offset = bytes.indexOf(MAGIC, offset + 1)) {
    if (!isHeader(bytes, offset)) continue;
    const start = offset + FRAME_HEADER_BYTES;
    const entry = bytes.subarray(start, start + bytes.readUInt32LE(offset + 4));
    if (crc32(entry) === bytes.readUInt32LE(offset + 16))
      yield { offset, index: bytes.readDoubleLE(offset + 8), bytes: entry };
  }
}

/** The offset is part of it, so that a frame quoted inside a user's record is not taken for one of ours. */
function headerChecksum(header: Buffer, offset: number): number {
  return crc32(header.subarray(0, 20), offset >>> 0);
}

function isHeader(bytes: Buffer, offset: number): boolean {
  const header = bytes.subarray(offset, offset + FRAME_HEADER_BYTES);
  return (
    header.length === FRAME_HEADER_BYTES &&
    MAGIC.compare(header, 0, MAGIC.length) === 0 &&
    header.readUInt32LE(20) === headerChecksum(header, offset)
  );
}

function hasHeaderAfter(bytes: Buffer, offset: number): boolean {
  for (let at = bytes.indexOf(MAGIC, offset + 1); at >= 0; at = bytes.indexOf(MAGIC, at + 1)) {
    if (isHeader(bytes, at)) return true;
  }
  return false;
}
