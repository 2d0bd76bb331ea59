import { randomInt } from 'node:crypto';
import { hashWords } from '../codec/hash.js';

/** Random, so that keys from outside cannot be chosen in advance to collide. */
const SEEDS = [randomInt(2 ** 31), randomInt(2 ** 31), randomInt(2 ** 31)] as const;
/** Each grows by itself, so that growing takes no long pause and little spare memory. */
const SEGMENTS = 256;
const PRINT_INTS = 2;
const LOAD_MAX = 0.85;
const GROWTH = 1.4;
const EMPTY = new Int32Array(0);

/**
 * A few integers for each key, which is known by 71 bits of its hashes and is not kept.
 * `seek` goes to a key, and the other methods are about that key.
 */
export class KeyPrints {
  readonly #stride: number;
  /** Entries of two hashes and the fields, probed linearly. The first hash is odd, and 0 marks a free entry. */
  readonly #segments: Int32Array[] = new Array(SEGMENTS).fill(EMPTY);
  readonly #counts = new Int32Array(SEGMENTS);
  #segment = 0;
  #first = 0;
  #second = 0;
  #at = 0;

  constructor(fields: number) {
    this.#stride = PRINT_INTS + fields;
  }

  /** Whether the key is there. */
  seek(bytes: Uint8Array, start: number, length: number): boolean {
    this.#segment = hashWords(SEEDS[0], bytes, start, length) & (SEGMENTS - 1);
    this.#first = hashWords(SEEDS[1], bytes, start, length) | 1;
    this.#second = hashWords(SEEDS[2], bytes, start, length);
    const entries = this.#segments[this.#segment]!;
    if (entries === EMPTY) return false;
    this.#at = this.#placeIn(entries, this.#first, this.#second);
    return entries[this.#at] !== 0;
  }

  get(field: number): number {
    return this.#segments[this.#segment]![this.#at + PRINT_INTS + field]!;
  }

  set(field: number, value: number): void {
    this.#segments[this.#segment]![this.#at + PRINT_INTS + field] = value;
  }

  /** Adds a key that was not found. */
  add(): void {
    const count = ++this.#counts[this.#segment]!;
    if (count * this.#stride > this.#segments[this.#segment]!.length * LOAD_MAX) this.#resize(count);
    const entries = this.#segments[this.#segment]!;
    entries[this.#at] = this.#first;
    entries[this.#at + 1] = this.#second;
  }

  /** Removes a key that was found. Later entries shift back into the hole, so there are no tombstones. */
  remove(): void {
    const entries = this.#segments[this.#segment]!;
    const { length } = entries;
    const stride = this.#stride;
    let hole = this.#at;
    for (let at = (hole + stride) % length; entries[at] !== 0; at = (at + stride) % length) {
      const home = this.#homeIn(entries, entries[at + 1]!);
      if ((at - home + length) % length < (at - hole + length) % length) continue;
      for (let field = 0; field < stride; field++) entries[hole + field] = entries[at + field]!;
      hole = at;
    }
    entries[hole] = 0;
    const count = --this.#counts[this.#segment]!;
    if ((count + 8) * stride * 4 < length) this.#resize(count);
  }

  #homeIn(entries: Int32Array, second: number): number {
    return Math.floor(((second >>> 0) / 2 ** 32) * (entries.length / this.#stride)) * this.#stride;
  }

  /** The key's entry, or the free one where it would go. */
  #placeIn(entries: Int32Array, first: number, second: number): number {
    let at = this.#homeIn(entries, second);
    while (entries[at] !== 0 && (entries[at] !== first || entries[at + 1] !== second)) {
      at += this.#stride;
      if (at === entries.length) at = 0;
    }
    return at;
  }

  #resize(count: number): void {
    const stride = this.#stride;
    const old = this.#segments[this.#segment]!;
    const entries = new Int32Array((Math.ceil((count / LOAD_MAX) * GROWTH) + 2) * stride);
    for (let from = 0; from < old.length; from += stride) {
      if (old[from] === 0) continue;
      const to = this.#placeIn(entries, old[from]!, old[from + 1]!);
      for (let field = 0; field < stride; field++) entries[to + field] = old[from + field]!;
    }
    this.#segments[this.#segment] = entries;
    this.#at = this.#placeIn(entries, this.#first, this.#second);
  }
}
