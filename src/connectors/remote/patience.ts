import { type Backoff, backoffMs } from '../../base/backoff.js';
import { type Clock, sleep, systemClock } from '../../base/clock.js';
import type { MillpondError } from '../../errors.js';
import { isPassing } from './errors.js';

export const RETRIES: Backoff = { firstMs: 100, maxMs: 5000 };

export interface Patience {
  readonly random: () => number;
  readonly signal: AbortSignal;
  /** By default real time, as the network goes by that. */
  readonly clock?: Clock;
  /** What waiting may cure. By default, a server that is out of reach or lacks what was asked for. */
  readonly mayPass?: (error: unknown) => error is MillpondError;
  /** Told of each failure that is followed by another try. */
  readonly onProblem?: (problem: MillpondError) => void;
}

/** Repeats `attempt` while it throws what may pass, for up to `forMs` or until the signal. Then it throws the last. */
export async function patiently<T>(forMs: number, patience: Patience, attempt: () => Promise<T>): Promise<T> {
  const { clock = systemClock, mayPass = isPassing, random, signal } = patience;
  const now = (): number => (clock === systemClock ? performance.now() : clock.now());
  const deadline = now() + forMs;
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      const leftMs = deadline - now();
      if (!mayPass(error) || leftMs <= 0) throw error;
      patience.onProblem?.(error);
      await sleep(clock, Math.min(leftMs, backoffMs(RETRIES, failures, random)), signal);
      if (signal.aborted) throw error;
    }
  }
}
