import { randomInt } from 'node:crypto';
import { RowReader } from '../checkpoint/rows.js';
import { ByteWriter } from '../codec/bytes.js';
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
    if (typeof key === 'string' && key.length <= SHORT_KEY_LENGTH && this.#addAscii(key)) return;
    const start = this.#out.length;
    writeKey(this.#out, key);
    this.#close(start);
  }

  addEncoded(from: Buffer, start: number, length: number): void {
    this.#out.bytes(from, start, length);
    this.#close(this.#out.length - length);
  }

  hash(): void {
    const { words } = this;
    for (let rank = 0; rank < this.count; rank++) {
      const length = this.lengths[rank]!;
      let hash = HASH_SEED ^ length;
      for (let at = this.starts[rank]! >> 2, end = at + (padded(length) >> 2); at < end; at++) {
        hash = Math.imul(hash ^ words[at]!, 0x85ebca6b);
        hash = Math.imul(hash ^ (hash >>> 15), 0xc2b2ae35);
        hash ^= hash >>> 16;
      }
      this.hashes[rank] = hash;
    }
  }

  /** What `writeKey` does for the commonest kind of key, a word at a time. False if the text is not ASCII. */
  #addAscii(text: string): boolean {
    const out = this.#out;
    if (out.length + SHORT_KEY_LENGTH + 4 > this.words.length * 4) return false;
    const { words } = this;
    const { length } = text;
    let at = out.length >> 2;
    let word: number = Tag.stringKey;
    let seen = 0;
    for (let i = 0, shift = 8; i < length; i++, shift += 8) {
      const unit = text.charCodeAt(i);
      seen |= unit;
      if (shift === 32) {
        words[at++] = word;
        word = 0;
        shift = 0;
      }
      word |= unit << shift;
    }
    if (seen > 0x7f) return false;
    words[at++] = word;
    this.starts[this.count] = out.length;
    this.lengths[this.count++] = length + 1;
    out.length = at << 2;
    return true;
  }

  #close(start: number): void {
    const out = this.#out;
    const bytes = out.reserve(3);
    if (this.words.length !== bytes.length >> 2) this.words = new Int32Array(bytes.buffer, bytes.byteOffset, bytes.length >> 2);
    bytes[out.length] = 0;
    bytes[out.length + 1] = 0;
    bytes[out.length + 2] = 0;
    this.starts[this.count] = start;
    this.lengths[this.count++] = out.length - start;
    out.length = padded(out.length);
  }
}

const scratch = new KeyBatch();

/** The slot of each row's key, as `lookUp` gives it. */
export function slotsOfRows(rows: Buffer, lookUp: (keys: KeyBatch) => void): number[] {
  const row = new RowReader(rows);
  return slotsOf(() => row.next() && scratch.addEncoded(rows, row.keyStart, row.keyLength), lookUp);
}

export function slotsOfKeys(keys: readonly Buffer[], lookUp: (keys: KeyBatch) => void): number[] {
  let rank = 0;
  return slotsOf(() => rank < keys.length && scratch.addEncoded(keys[rank]!, 0, keys[rank++]!.length), lookUp);
}

/** `addNext` gives false when there are no more keys. */
function slotsOf(addNext: () => unknown, lookUp: (keys: KeyBatch) => void): number[] {
  const slots: number[] = [];
  do {
    scratch.clear();
    while (scratch.count < KEY_BATCH_SIZE && addNext() !== false);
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
