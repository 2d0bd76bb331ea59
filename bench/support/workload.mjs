import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

/** A prime, so that its multiples visit every key, in a scattered order. */
const STEP = 7_368_787;

/** Seeded whole numbers below a bound (xorshift32). */
export function seededBelow(start = 2463534242) {
  let seed = start;
  return (bound) => {
    seed ^= seed << 13;
    seed ^= seed >>> 17;
    seed ^= seed << 5;
    return (seed >>> 0) % bound;
  };
}

/**
 * Writes `files` files of `lines` `key,amount` lines each, with keys uniform, or with `inTurn` each key once before
 * any comes again. Returns the right sum for each key, added to `sums` if that is given.
 */
export function writeWorkload(dir, { keys, files, lines, inTurn, prefix = 'part', sums = new Float64Array(keys) }) {
  const below = seededBelow();
  let written = 0;
  mkdirSync(dir, { recursive: true });
  for (let file = 0; file < files; file++) {
    const rows = Array.from({ length: lines }, () => {
      const [key, amount] = [inTurn ? (written++ * STEP) % keys : below(keys), 1 + below(100)];
      sums[key] += amount;
      return `user-${key},${amount}\n`;
    });
    writeFileSync(join(dir, `${prefix}-${String(file).padStart(4, '0')}.txt`), rows.join(''));
  }
  return sums;
}
