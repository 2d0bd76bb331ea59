/**
 * `copy` and `repair` write a whole new generation of a store, with its label last, so that they are all or nothing
 * and overwrite nothing. Generation N's names start with `gN-`; those of a store that a job created have no prefix.
 */
import { names } from './names.js';

interface Generations {
  /** The one in use, or `undefined` if there is none. */
  readonly current: number | undefined;
  /** Those that a crash left without a label. */
  readonly unfinished: readonly number[];
  /** A number that none has. */
  readonly next: number;
}

export function prefixOf(generation: number): string {
  return generation === 0 ? '' : `g${generation}-`;
}

export function generationOf(name: string): number {
  return Number(/^g(\d+)-/.exec(name)?.[1] ?? 0);
}

export function findGenerations(listing: readonly string[]): Generations {
  const all = [...new Set(listing.map(generationOf))].sort((a, b) => a - b);
  const has = (generation: number, name: string): boolean => listing.includes(prefixOf(generation) + name);
  // Any other generation without a label has lost it, and must not be passed over for an older one.
  const unfinished = all.filter((generation) => has(generation, names.unfinished) && !has(generation, names.label));
  return {
    current: all.findLast((generation) => !unfinished.includes(generation)),
    unfinished,
    next: (all.at(-1) ?? 0) + 1,
  };
}
