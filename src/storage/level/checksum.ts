/** Four tables of 256, to take four bytes at a step. */
const CRC32C = new Int32Array(1024);
for (let at = 0; at < CRC32C.length; at++) {
  let crc = at < 256 ? at : CRC32C[at - 256]!;
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? 0x82f63b78 : 0);
  CRC32C[at] = crc;
}

/** The CRC-32C of the bytes from `start` to before `end`, masked as LevelDB stores it. */
export function maskedChecksum(bytes: Buffer, start = 0, end = bytes.length): number {
  const crc = crc32c(bytes, start, end);
  return (((crc >>> 15) | (crc << 17)) + 0xa282ead8) >>> 0;
}

function crc32c(bytes: Buffer, start: number, end: number): number {
  let crc = -1;
  let at = start;
  for (; at + 4 <= end; at += 4) {
    crc ^= bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24);
    crc =
      CRC32C[768 + (crc & 255)]! ^
      CRC32C[512 + ((crc >>> 8) & 255)]! ^
      CRC32C[256 + ((crc >>> 16) & 255)]! ^
      CRC32C[crc >>> 24]!;
  }
  for (; at < end; at++) crc = (crc >>> 8) ^ CRC32C[(crc ^ bytes[at]!) & 255]!;
  return ~crc;
}
