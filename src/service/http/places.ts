import { Refusal } from './problem.js';

/** A limit on how many of something are open at once. */
export class Places {
  taken = 0;
  readonly #max: number;
  readonly #what: string;

  constructor(max: number, what: string) {
    this.#max = max;
    this.#what = what;
  }

  /** Returns the function that gives the place back. */
  take(): () => void {
    if (this.taken >= this.#max) {
      throw new Refusal(
        429,
        'LIMIT_EXCEEDED',
        `${this.#max} ${this.#what} are open, which is the limit. Try again later.`,
      );
    }
    this.taken++;
    return () => void this.taken--;
  }

  async during<T>(work: () => Promise<T>): Promise<T> {
    const giveBack = this.take();
    return work().finally(giveBack);
  }
}
