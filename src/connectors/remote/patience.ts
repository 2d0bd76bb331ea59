import { type Backoff, backoffMs } from '../../base/backoff.js';
import { sleep, systemClock } from '../../base/clock.js';
import type { MillpondError } from '../../errors.js';
import { passing } from './errors.js';

export const RETRIES: Backoff = { firstMs: 100, maxMs: 5000 };

export interface Patience {
  readonly random: () => number;
  readonly signal: AbortSignal;
  /** Told of each failure that is followed by another try. */
  readonly onProblem?: (problem: MillpondError) => void;
}

/** Repeats `attempt` for up to `forMs` while it throws what waiting may cure. By real time, as the network goes by that. */
export async function patiently<T>(forMs: number, patience: Patience, attempt: () => Promise<T>): Promise<T> {
  const deadline = performance.now() + forMs;
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      const problem = passing(error);
      const leftMs = deadline - performance.now();
      if (leftMs <= 0) throw problem;
      patience.onProblem?.(problem);
      await sleep(systemClock, Math.min(leftMs, backoffMs(RETRIES, failures, patience.random)), patience.signal);
      patience.signal.throwIfAborted();
    }
  }
}
