/** A quick hash against accidents. Digests made with it are stored, so it never changes. */
import { crc32 } from 'node:zlib';

/** From this length on, zlib is quicker than a loop. */
const LONG_BYTES = 256;

export function mix(hash: number, word: number): number {
  const once = Math.imul(hash ^ word, 0x85ebca6b);
  const twice = Math.imul(once ^ (once >>> 15), 0xc2b2ae35);
  return twice ^ (twice >>> 16);
}

/** Mixes in the length, and then each word, the last padded with zeros. */
export function hashWords(seed: number, bytes: Uint8Array, start: number, length: number): number {
  const end = start + length;
  let hash = mix(seed, length);
  let at = start;
  for (; at + 4 <= end; at += 4) {
    hash = mix(hash, bytes[at]! | (bytes[at + 1]! << 8) | (bytes[at + 2]! << 16) | (bytes[at + 3]! << 24));
  }
  if (at === end) return hash;
  let word = 0;
  for (let last = end - 1; last >= at; last--) word = (word << 8) | bytes[last]!;
  return mix(hash, word);
}

export function hashBytes(seed: number, bytes: Uint8Array, start: number, length: number): number {
  if (length < LONG_BYTES) return hashWords(seed, bytes, start, length);
  return mix(mix(seed, length), crc32(bytes.subarray(start, start + length)));
}
