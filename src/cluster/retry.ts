import { type Backoff, backoffMs } from '../base/backoff.js';
import { type Clock, sleep } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { hasCode, type MillpondError } from '../errors.js';

export const RETRIES: Backoff = { firstMs: 100, maxMs: 5000 };
/** Members that start together get in each other's way a few times, which is not worth a warning. */
const QUIET_FAILURES = 4;

export interface Patience {
  readonly clock: Clock;
  readonly random: () => number;
  readonly logger: Logger;
  readonly signal: AbortSignal;
}

/** Whether Kafka's return, or another member's leaving, may cure it. */
export function mayPass(error: unknown): error is MillpondError {
  return hasCode(error, 'UNAVAILABLE', 'NOT_FOUND', 'LOCKED', 'FENCED');
}

/** Repeats `attempt` while its failure may pass, for up to `forMs` or until the signal. Then it throws the last. */
export async function persist<T>(patience: Patience, attempt: () => Promise<T>, forMs = Infinity): Promise<T> {
  const { clock, random, logger, signal } = patience;
  for (let failures = 1, waitedMs = 0; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      if (!mayPass(error) || waitedMs >= forMs) throw error;
      if (failures === QUIET_FAILURES + 1)
        logger.warn({ code: error.code }, `${error.message} This member tries again.`);
      const waitMs = backoffMs(RETRIES, failures, random);
      waitedMs += waitMs;
      await sleep(clock, waitMs, signal);
      if (signal.aborted) throw error;
    }
  }
}
