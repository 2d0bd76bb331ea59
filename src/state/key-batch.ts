import { randomInt } from 'node:crypto';
import { RowReader } from '../checkpoint/rows.js';
import { ByteWriter } from '../codec/bytes.js';
import { mix } from '../codec/hash.js';
import { writeKey } from '../codec/key.js';
import { Tag } from '../codec/tags.js';

/** As many keys as are looked up together. Their rows must still be in the processor's cache when they are used. */
export const KEY_BATCH_SIZE = 256;

const SHORT_KEY_LENGTH = 64;

/** Random, so that keys from outside cannot be chosen in advance to collide. No result depends on it. */
const HASH_SEED = randomInt(2 ** 31);

/** `bytes` rounded up to whole 32-bit words. */
export function padded(bytes: number): number {
  return (bytes + 3) & ~3;
}

/** Encoded keys on their way to a table. Each is padded with zeros, to be hashed and compared a word at a time. */
export class KeyBatch {
  count = 0;
  readonly starts = new Int32Array(KEY_BATCH_SIZE);
  readonly lengths = new Int32Array(KEY_BATCH_SIZE);
  readonly hashes = new Int32Array(KEY_BATCH_SIZE);
  /** Where a table puts each key's slot. */
  readonly slots = new Int32Array(KEY_BATCH_SIZE);
  /** The same memory as `bytes`. */
  words: Int32Array = new Int32Array(0);
  readonly #out = new ByteWriter(8192);

  get bytes(): Buffer {
    return this.#out.buffer;
  }

  clear(): void {
    this.count = 0;
    this.#out.length = 0;
  }

  /** Throws `Unstorable` for what is no key. */
  add(key: unknown): void {
    if (typeof key === 'string' && key.length >= 3 && key.length <= SHORT_KEY_LENGTH && this.#addAscii(key)) return;
    const start = this.#out.length;
    writeKey(this.#out, key);
    this.#close(start);
  }

  addEncoded(from: Buffer, start: number, length: number): void {
    const out = this.#out;
    if (length > SHORT_KEY_LENGTH || out.length + SHORT_KEY_LENGTH + 4 > this.words.length * 4) {
      out.bytes(from, start, length);
      this.#close(out.length - length);
      return;
    }
    // A short key is copied and hashed in one pass.
    const { words } = this;
    const end = start + length;
    let at = out.length >> 2;
    let hash = HASH_SEED ^ length;
    for (let i = start; i < end; i += 4) {
      let word = 0;
      if (i + 4 <= end) word = from[i]! | (from[i + 1]! << 8) | (from[i + 2]! << 16) | (from[i + 3]! << 24);
      else for (let last = end - 1; last >= i; last--) word = (word << 8) | from[last]!;
      hash = mix(hash, word);
      words[at++] = word;
    }
    this.#note(out.length, length, hash);
    out.length = at << 2;
  }

  /** What `writeKey` does for the commonest kind of key, a word at a time. False if the text is not ASCII. */
  #addAscii(text: string): boolean {
    const out = this.#out;
    if (out.length + SHORT_KEY_LENGTH + 4 > this.words.length * 4) return false;
    const { words } = this;
    const { length } = text;
    let at = out.length >> 2;
    let word = Tag.stringKey | (text.charCodeAt(0) << 8) | (text.charCodeAt(1) << 16) | (text.charCodeAt(2) << 24);
    let seen = text.charCodeAt(0) | text.charCodeAt(1) | text.charCodeAt(2);
    let hash = mix(HASH_SEED ^ (length + 1), word);
    words[at++] = word;
    let i = 3;
    for (; i + 4 <= length; i += 4) {
      const a = text.charCodeAt(i);
      const b = text.charCodeAt(i + 1);
      const c = text.charCodeAt(i + 2);
      const d = text.charCodeAt(i + 3);
      seen |= a | b | c | d;
      word = a | (b << 8) | (c << 16) | (d << 24);
      hash = mix(hash, word);
      words[at++] = word;
    }
    if (i < length) {
      word = 0;
      for (let shift = 0; i < length; i++, shift += 8) {
        const unit = text.charCodeAt(i);
        seen |= unit;
        word |= unit << shift;
      }
      hash = mix(hash, word);
      words[at++] = word;
    }
    if (seen > 0x7f) return false;
    this.#note(out.length, length + 1, hash);
    out.length = at << 2;
    return true;
  }

  #note(start: number, length: number, hash: number): void {
    const rank = this.count++;
    this.starts[rank] = start;
    this.lengths[rank] = length;
    this.hashes[rank] = hash;
  }

  #close(start: number): void {
    const out = this.#out;
    const bytes = out.reserve(3);
    if (this.words.length !== bytes.length >> 2)
      this.words = new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
    bytes[out.length] = 0;
    bytes[out.length + 1] = 0;
    bytes[out.length + 2] = 0;
    const length = out.length - start;
    out.length = padded(out.length);
    let hash = HASH_SEED ^ length;
    for (let at = start >> 2; at < out.length >> 2; at++) hash = mix(hash, this.words[at]!);
    this.#note(start, length, hash);
  }
}

const scratch = new KeyBatch();

/**
 * The slot of each row's key, as `lookUp` gives it. The rows of a large commit are in the order of their slots, so
 * `findAfter` is asked first, for as long as it knows.
 */
export function slotsOfRows(
  rows: Buffer,
  lookUp: (keys: KeyBatch) => void,
  findAfter?: (slot: number, row: RowReader) => number,
): number[] {
  const row = new RowReader(rows);
  return slotsOf((slots) => {
    while (row.next()) {
      const slot = findAfter && scratch.count === 0 && slots.length > 0 ? findAfter(slots[slots.length - 1]!, row) : -1;
      if (slot < 0) return scratch.addEncoded(rows, row.keyStart, row.keyLength);
      slots.push(slot);
    }
    return false;
  }, lookUp);
}

export function slotsOfKeys(keys: readonly Buffer[], lookUp: (keys: KeyBatch) => void): number[] {
  let rank = 0;
  return slotsOf(() => rank < keys.length && scratch.addEncoded(keys[rank]!, 0, keys[rank++]!.length), lookUp);
}

/** `addNext` gives false when there are no more keys. */
function slotsOf(addNext: (slots: number[]) => unknown, lookUp: (keys: KeyBatch) => void): number[] {
  const slots: number[] = [];
  do {
    scratch.clear();
    while (scratch.count < KEY_BATCH_SIZE && addNext(slots) !== false);
    lookUp(scratch);
    for (let rank = 0; rank < scratch.count; rank++) slots.push(scratch.slots[rank]!);
  } while (scratch.count === KEY_BATCH_SIZE);
  return slots;
}

/** The keys, in one batch that is reused. It ends early at a bad key, whose error comes when that key is opened. */
export function* inKeyBatches(keysOf: () => Iterable<unknown>): Generator<KeyBatch> {
  scratch.clear();
  try {
    for (const key of keysOf()) {
      scratch.add(key);
      if (scratch.count < KEY_BATCH_SIZE) continue;
      yield scratch;
      scratch.clear();
    }
  } catch {}
  yield scratch;
}
