/** The source of time and timers. Tests pass `ManualClock` from `millpond/testing`. */
export interface Clock {
  /** Epoch milliseconds. It may jump in either direction. */
  now(): number;
  /**
   * Runs `task` once, `delayMs` from now, and returns a function that cancels it.
   * A promise that `task` returns never rejects, and resolves when the work that was due is done.
   */
  schedule(delayMs: number, task: () => void | Promise<void>): () => void;
}

/** `setTimeout` fires at once when given more. */
const TIMER_MS_MAX = 2 ** 31 - 1;

export const systemClock: Clock = {
  now: () => Date.now(),
  schedule(delayMs, task) {
    let timer: NodeJS.Timeout;
    const arm = (leftMs: number): void => {
      timer = leftMs > TIMER_MS_MAX ? setTimeout(arm, TIMER_MS_MAX, leftMs - TIMER_MS_MAX) : setTimeout(task, leftMs);
    };
    arm(delayMs);
    return () => clearTimeout(timer);
  },
};

/** Resolves after `delayMs`, or as soon as `signal` aborts. */
export function sleep(clock: Clock, delayMs: number, signal?: AbortSignal): Promise<void> {
  if (signal?.aborted) return Promise.resolve();
  return new Promise((resolve) => {
    const wake = (): void => {
      cancel();
      signal?.removeEventListener('abort', wake);
      resolve();
    };
    const cancel = clock.schedule(delayMs, wake);
    signal?.addEventListener('abort', wake);
  });
}

/** The time of `own`, with timers that fire when either clock gets there. */
export function eitherClock(own: Clock, other: Clock): Clock {
  return {
    now: () => own.now(),
    schedule(delayMs, task) {
      const cancel = (): void => {
        for (const each of cancels) each();
      };
      const fire = (): void | Promise<void> => {
        cancel();
        return task();
      };
      const cancels = [own.schedule(delayMs, fire), other.schedule(delayMs, fire)];
      return cancel;
    },
  };
}
