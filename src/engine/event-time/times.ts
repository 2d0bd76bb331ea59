import { types } from 'node:util';
import type { Logger } from '../../base/logger.js';
import { expecting } from '../../base/options.js';
import { counted } from '../../base/text.js';

/** The range of a `Date`. */
export const TIME_MAX = 8.64e15;

export const maxAheadSchema = expecting<number>(
  'a number of milliseconds, 0 or more, or Infinity',
  (value) => typeof value === 'number' && value >= 0,
);

/** Epoch milliseconds, or `undefined` for what is no time. */
export function asTime(value: unknown): number | undefined {
  const time = typeof value === 'object' && types.isDate(value) ? value.getTime() : value;
  return typeof time === 'number' && Math.abs(time) <= TIME_MAX ? time + 0 : undefined;
}

/** Counts records of one kind through a run. It warns of the first, and again each time that they have grown tenfold. */
export class RisingWarning {
  count = 0;
  #warnedAt = 0;
  readonly #step: string;
  readonly #logger: Logger;
  readonly #message: (records: string) => string;

  /** `message` is given the count, as in "3 records". */
  constructor(step: string, logger: Logger, message: (records: string) => string) {
    this.#step = step;
    this.#logger = logger;
    this.#message = message;
  }

  /** With `isLast`, any growth will do. */
  tell(isLast = false): void {
    if (this.count === this.#warnedAt || (!isLast && this.count < 10 * this.#warnedAt)) return;
    this.#warnedAt = this.count;
    this.#logger.warn({ step: this.#step, records: this.count }, this.#message(counted(this.count, 'record')));
  }
}

export function aheadWarning(step: string, logger: Logger, example: () => number): RisingWarning {
  return new RisingWarning(
    step,
    logger,
    (records) =>
      `${step} has had ${records} with a time far ahead of the clock, such as ${example()}. Such a record is kept, but does not move the watermark. Check that times are epoch milliseconds, or raise maxAhead.`,
  );
}
