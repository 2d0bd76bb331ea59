import { sleep, systemClock } from '../../base/clock.js';

export const CONNECT_MS_MAX = 15_000;
/** How long a server gets to take its leave. It is well within what `onStop` gets. */
const GOODBYE_MS_MAX = 3000;

/** Waits for an orderly close, but not for a server that has gone. It never rejects. */
export async function sayGoodbye(close: () => Promise<unknown>): Promise<void> {
  const timer = new AbortController();
  await Promise.race([close().catch(() => {}), sleep(systemClock, GOODBYE_MS_MAX, timer.signal)]);
  timer.abort();
}
