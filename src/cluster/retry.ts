import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { patiently } from '../connectors/remote/patience.js';
import { hasCode, type MillpondError } from '../errors.js';

/** Members that start together get in each other's way a few times, which is not worth a warning. */
export const QUIET_FAILURES = 4;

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
export function persist<T>(patience: Patience, attempt: () => Promise<T>, forMs = Infinity): Promise<T> {
  let failures = 0;
  const onProblem = ({ code, message }: MillpondError): void => {
    if (failures++ === QUIET_FAILURES) patience.logger.warn({ code }, `${message} This member tries again.`);
  };
  return patiently(forMs, { ...patience, mayPass, onProblem }, attempt);
}
