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

const HEALTHY_MS = 30_000;

/** For work that is started again whenever it fails. After a long run, its failure counts as the first. */
export function failuresInARow(before: number, ranMs: number): number {
  return ranMs >= HEALTHY_MS ? 1 : before + 1;
}
