import { randomBytes } from 'node:crypto';

/** As `Math.random`, for ids: they must differ even where a program has seeded that. */
export function unseededRandom(): number {
  return randomBytes(6).readUIntLE(0, 6) / 2 ** 48;
}
