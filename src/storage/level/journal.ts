/**
 * LevelDB trusts any record of its log file that passes its checksum, and aborts the whole process on a sequence
 * number out of range. Its manifest has the same framing, so one put in the log's place does that. This finds it first.
 *
 *   file: blocks of 32 KiB
 *   block: (masked crc32c u32 | length u16 | type u8 | a record or a fragment of one)* | up to 6 bytes of padding
 *   record: sequence number u64, below 2^56 | count u32 | changes
 */
import { KIB } from '../../base/limits.js';
import { maskedChecksum } from './checksum.js';

export const JOURNAL_FILE = /^\d+\.log$/;
const BLOCK_BYTES = 32 * KIB;
const HEADER_BYTES = 7;
/** The types of a whole record and of a first fragment. */
const STARTS = [1, 2];

export function isSoundJournal(file: Buffer): boolean {
  for (let start = 0; start < file.length; start += BLOCK_BYTES) {
    const block = file.subarray(start, start + BLOCK_BYTES);
    for (let at = 0; at + HEADER_BYTES <= block.length; at += HEADER_BYTES + block.readUInt16LE(at + 4)) {
      const typed = block.subarray(at + HEADER_BYTES - 1, at + HEADER_BYTES + block.readUInt16LE(at + 4));
      // The type, then the sequence number, whose last byte is its highest.
      const isOutOfRange = STARTS.includes(typed[0]!) && (typed[8] ?? 0) !== 0;
      // One that fails its checksum may be a torn write, and LevelDB passes over it.
      if (isOutOfRange && block.readUInt32LE(at) === maskedChecksum(typed)) return false;
    }
  }
  return true;
}
