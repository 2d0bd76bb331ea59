/** Seeded choices (SplitMix32). Nothing in a simulated run draws from anywhere else. */
export class Random {
  #state;

  constructor(seed) {
    this.#state = seed | 0;
    // Mixed once, or seeds that differ by the increment would give the same run, shifted.
    this.#state = (this.next() * 2 ** 32) | 0;
  }

  /** Like `Math.random`. */
  next = () => {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    let bits = Math.imul(this.#state ^ (this.#state >>> 16), 0x21f0aaad);
    bits = Math.imul(bits ^ (bits >>> 15), 0x735a2d97);
    return ((bits ^ (bits >>> 15)) >>> 0) / 2 ** 32;
  };

  /** From `min` to `max`, both included. */
  int(min, max) {
    return min + Math.floor(this.next() * (max - min + 1));
  }

  /** Each order of magnitude from `min` to `max` is as likely as any other. */
  scale(min, max) {
    return Math.round(min * (max / min) ** this.next());
  }

  chance(probability) {
    return this.next() < probability;
  }

  pick(items) {
    return items[this.int(0, items.length - 1)];
  }

  shuffled(items) {
    const left = [...items];
    return items.map(() => left.splice(this.int(0, left.length - 1), 1)[0]);
  }
}
