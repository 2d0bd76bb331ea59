/** How a user's asynchronous function is timed, and tried again. */
import { type Backoff, backoffMs } from '../../base/backoff.js';
import { type Clock, sleep } from '../../base/clock.js';
import { durationSchema, wholeNumber } from '../../base/options.js';
import { formatDuration } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import type { Waits } from '../step.js';

export const CALL_BACKOFF: Backoff = { firstMs: 50, maxMs: 10_000 };

/** For a call that may fail or hang. */
export interface RetryOptions {
  /** How often a call that fails is made again, after a wait that doubles from 50 ms to 10 s. 0 by default. */
  readonly retries?: number;
  /** A call that takes longer than this many milliseconds fails, and its `AbortSignal` aborts. */
  readonly timeout?: number;
}

export const retryShape = {
  retries: wholeNumber('a whole number from 0 to 1000000', 0, 1_000_000).default(0),
  timeout: durationSchema.optional(),
};
export const concurrencySchema = wholeNumber('a whole number from 1 to 10000', 1, 10_000);

/** One call, which is not waited for once `outer` has aborted or the time is up. */
export async function attempt<T>(
  call: (signal: AbortSignal) => T,
  timeout: number | undefined,
  timers: Clock,
  outer: AbortSignal,
): Promise<Awaited<T>> {
  outer.throwIfAborted();
  const controller = new AbortController();
  let cancel: (() => void) | undefined;
  let onAbort = (): void => {};
  try {
    return await new Promise<T>((resolve, reject) => {
      const abandon = (reason: unknown): void => {
        reject(reason);
        controller.abort(reason);
      };
      const late = (): MillpondError =>
        new MillpondError('TIMED_OUT', `The call has not ended within its timeout of ${formatDuration(timeout!)}.`);
      onAbort = () => abandon(outer.reason);
      outer.addEventListener('abort', onAbort);
      if (timeout !== undefined) cancel = timers.schedule(timeout, () => abandon(late()));
      Promise.resolve(call(controller.signal)).then(resolve, reject);
    });
  } finally {
    cancel?.();
    outer.removeEventListener('abort', onAbort);
  }
}

/** `call` is given a signal only if there is a timeout. */
export async function withRetries<T>(
  call: (signal: AbortSignal | undefined) => T,
  { retries = 0, timeout }: RetryOptions,
  { timers, random, signal }: Waits & { readonly signal: AbortSignal },
  onRetry?: (error: unknown, failures: number) => void,
): Promise<Awaited<T>> {
  for (let failures = 1; ; failures++) {
    try {
      return await (timeout === undefined ? call(undefined) : attempt(call, timeout, timers, signal));
    } catch (error) {
      if (failures > retries || signal.aborted) throw error;
      onRetry?.(error, failures);
    }
    await sleep(timers, backoffMs(CALL_BACKOFF, failures, random), signal);
    signal.throwIfAborted();
  }
}
