const PROBES = 3;

/** A Bloom filter over keys' hashes. It never forgets a key, and once overfull it only answers "maybe" more often. */
export class KeyFilter {
  readonly #bits: Int32Array;

  constructor(bytes: number) {
    this.#bits = new Int32Array(2 ** Math.max(4, Math.floor(Math.log2(bytes / 4))));
  }

  add(hash: number): void {
    this.#bits[this.#wordOf(hash)]! |= maskOf(hash);
  }

  mayHave(hash: number): boolean {
    const mask = maskOf(hash);
    return (this.#bits[this.#wordOf(hash)]! & mask) === mask;
  }

  /** All of a key's bits are in one word, so that it costs one trip to memory. */
  #wordOf(hash: number): number {
    return hash & (this.#bits.length - 1);
  }
}

function maskOf(hash: number): number {
  const mixed = Math.imul(hash, 0x9e3779b1);
  let mask = 0;
  for (let probe = 1; probe <= PROBES; probe++) mask |= 1 << (mixed >>> (32 - 5 * probe));
  return mask;
}
