/** Counts distinct values by their hashes: exactly while they are few, and then in a HyperLogLog. */
import { countWhile } from '../../../base/search.js';
import { ByteWriter } from '../../../codec/bytes.js';
import { hashWords } from '../../../codec/hash.js';
import { writeKey } from '../../../codec/key.js';

const REGISTER_BITS = 14;
const REGISTERS = 2 ** REGISTER_BITS;
/** A hash is a register's number, and 32 more bits. */
const REST_BITS = 32;
const REST = 2 ** REST_BITS;
const LISTED_MAX = 2000;

/** The hashes in order, or for each register how many leading zeros, plus 1, its longest run had. */
export type Distinct = number[] | Uint8Array;

const scratch = new ByteWriter();

/** Values are compared as keys are. It throws `Unstorable` for what is no key. */
export function addDistinct(sketch: Distinct, value: unknown): Distinct {
  scratch.length = 0;
  writeKey(scratch, value);
  const { buffer, length } = scratch;
  const register = hashWords(1, buffer, 0, length) & (REGISTERS - 1);
  return addHash(sketch, register * REST + (hashWords(2, buffer, 0, length) >>> 0));
}

export function mergeDistinct(a: Distinct, b: Distinct): Distinct {
  if (Array.isArray(b)) return b.reduce(addHash, a);
  if (Array.isArray(a)) return a.reduce<Distinct>(addHash, b);
  for (let register = 0; register < REGISTERS; register++) a[register] = Math.max(a[register]!, b[register]!);
  return a;
}

/** By Ertl's estimator (2017), which has no bias at any count. */
export function countDistinct(sketch: Distinct): number {
  if (Array.isArray(sketch)) return sketch.length;
  const counts = new Array<number>(REST_BITS + 2).fill(0);
  for (const run of sketch) counts[run]!++;
  let sum = 0;
  for (let run = REST_BITS + 1; run >= 1; run--) sum = (sum + counts[run]!) / 2;
  // What the empty registers add.
  let share = counts[0]! / REGISTERS;
  let empty = share;
  for (let weight = 1; share > 0; weight *= 2) {
    share *= share;
    empty += share * weight;
  }
  return Math.round((REGISTERS * REGISTERS) / (2 * Math.LN2) / (sum + REGISTERS * empty));
}

function addHash(sketch: Distinct, hash: number): Distinct {
  if (!Array.isArray(sketch)) {
    const register = Math.floor(hash / REST);
    sketch[register] = Math.max(sketch[register]!, Math.clz32(hash % REST) + 1);
    return sketch;
  }
  const rank = countWhile(sketch.length, (at) => sketch[at]! < hash);
  if (sketch[rank] !== hash) sketch.splice(rank, 0, hash);
  return sketch.length > LISTED_MAX ? sketch.reduce<Distinct>(addHash, new Uint8Array(REGISTERS)) : sketch;
}
