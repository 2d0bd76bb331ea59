export interface Backoff {
  readonly firstMs: number;
  readonly maxMs: number;
}

/**
 * The one retry policy: the wait doubles with each failure in a row, up to a ceiling.
 * Its second half is random, so that clients which failed together do not return together.
 */
export function backoffMs({ firstMs, maxMs }: Backoff, failures: number, random: () => number): number {
  const ceilingMs = Math.min(maxMs, firstMs * 2 ** Math.max(0, failures - 1));
  return Math.round((ceilingMs * (1 + random())) / 2);
}
