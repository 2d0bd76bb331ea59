import { copyRecord } from '../../codec/copy-record.js';

/**
 * Brings back a total that a failed call may have changed in place. A copy before each call would cost the total's size
 * each time, so the values are kept instead, and are folded again only after a failure.
 */
export class Refold {
  #start: unknown;
  #values: unknown[] = [];

  constructor(total: unknown) {
    this.#start = copyRecord(total);
  }

  /** Gives the total with the value. If `fold` throws, `restore` is first given the total as it was. */
  add(
    total: unknown,
    value: unknown,
    fold: (total: unknown, value: unknown) => unknown,
    restore: (total: unknown) => void,
  ): unknown {
    const kept = copyRecord(value);
    try {
      const next = fold(total, value);
      this.#values.push(kept);
      return next;
    } catch (error) {
      let hasInstance = false;
      copyRecord(this.#start, () => {
        hasInstance = true;
      });
      // An instance was never copied, so its values would count twice.
      const before = hasInstance ? total : this.#values.reduce((all, each) => fold(all, each), this.#start);
      this.#start = copyRecord(before);
      this.#values = [];
      restore(before);
      throw error;
    }
  }
}
