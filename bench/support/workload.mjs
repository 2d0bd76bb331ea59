import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';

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

/** Writes `files` files of `lines` `key,amount` lines each, with keys uniform. Returns the right sum for each key. */
export function writeWorkload(dir, { keys, files, lines }) {
  const below = seededBelow();
  const sums = new Float64Array(keys);
  mkdirSync(dir, { recursive: true });
  for (let file = 0; file < files; file++) {
    const rows = Array.from({ length: lines }, () => {
      const [key, amount] = [below(keys), 1 + below(100)];
      sums[key] += amount;
      return `user-${key},${amount}\n`;
    });
    writeFileSync(join(dir, `part-${String(file).padStart(4, '0')}.txt`), rows.join(''));
  }
  return sums;
}
