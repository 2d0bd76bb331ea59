import { countWhile } from '../../base/search.js';
import type { TimedRows } from './timed-rows.js';

const RUN_LENGTH_MAX = 256;
const LOWEST = Number.NEGATIVE_INFINITY;

/**
 * A key's set of times, in order. They lie in runs, each in a row under its lower bound, so that a change rewrites one.
 * With more than one run, another row lists the bounds after the first.
 */
export class SortedTimes {
  readonly #rows: TimedRows;
  readonly #part: number;

  constructor(rows: TimedRows, part: number) {
    this.#rows = rows;
    this.#part = part;
  }

  /** The greatest that is not above `time`. */
  floor(time: number): number | undefined {
    const bounds = this.#read();
    for (let rank = countUpTo(bounds, time); rank >= 0; rank--) {
      const run = this.#read(bounds[rank - 1] ?? LOWEST);
      const found = run[countUpTo(run, time) - 1];
      if (found !== undefined) return found;
    }
    return undefined;
  }

  /** Of one that is not there. */
  add(time: number): void {
    const bounds = this.#read();
    const rank = countUpTo(bounds, time);
    const bound = bounds[rank - 1] ?? LOWEST;
    const run = this.#read(bound);
    run.splice(countUpTo(run, time), 0, time);
    if (run.length > RUN_LENGTH_MAX) {
      const upper = run.splice(RUN_LENGTH_MAX / 2);
      bounds.splice(rank, 0, upper[0]!);
      this.#write(upper, upper[0]!);
      this.#write(bounds);
    }
    this.#write(run, bound);
  }

  /** Of one that is. */
  delete(time: number): void {
    const bounds = this.#read();
    const rank = countUpTo(bounds, time);
    const bound = bounds[rank - 1] ?? LOWEST;
    const run = this.#read(bound);
    run.splice(countUpTo(run, time) - 1, 1);
    this.#write(run, bound);
    if (run.length > 0 || rank === 0) return;
    bounds.splice(rank - 1, 1);
    this.#write(bounds);
  }

  #read(...bound: [bound?: number]): number[] {
    const draft = this.#rows.find(this.#part, ...bound);
    return draft === undefined ? [] : (this.#rows.get(draft) as number[]);
  }

  #write(times: number[], ...bound: [bound?: number]): void {
    const draft = this.#rows.open(this.#part, ...bound);
    if (times.length > 0) this.#rows.set(draft, times);
    else this.#rows.state.remove(draft);
  }
}

function countUpTo(times: readonly number[], time: number): number {
  return countWhile(times.length, (at) => times[at]! <= time);
}
