/** A DDSketch (Masson, Rim and Lee, 2019) as plain data: how many values fell in each of a row of ever wider bins. */
import { countWhile } from '../../../base/search.js';

/** The relative error. */
const ERROR = 0.01;
const GROWTH = (1 + ERROR) / (1 - ERROR);
const LOG_GROWTH = Math.log(GROWTH);
/** Makes the bin of every positive number positive. 0 has the bin 0, and a negative number that of its size, negated. */
const BIN_SHIFT = 40_000;
/** They span 35 powers of ten. Past that, two that are nearest to 0 are joined. */
const BINS_MAX = 4096;

export interface Quantiles {
  /** Ascending. */
  readonly bins: number[];
  readonly counts: number[];
  min: number;
  max: number;
}

export function emptyQuantiles(): Quantiles {
  return { bins: [], counts: [], min: Number.POSITIVE_INFINITY, max: Number.NEGATIVE_INFINITY };
}

export function addQuantile(sketch: Quantiles, value: number): Quantiles {
  addToBin(
    sketch,
    value === 0 ? 0 : Math.sign(value) * (Math.ceil(Math.log(Math.abs(value)) / LOG_GROWTH) + BIN_SHIFT),
    1,
  );
  sketch.min = Math.min(sketch.min, value);
  sketch.max = Math.max(sketch.max, value);
  return sketch;
}

export function mergeQuantiles(sketch: Quantiles, other: Quantiles): Quantiles {
  for (let rank = 0; rank < other.bins.length; rank++) addToBin(sketch, other.bins[rank]!, other.counts[rank]!);
  sketch.min = Math.min(sketch.min, other.min);
  sketch.max = Math.max(sketch.max, other.max);
  return sketch;
}

/** The value with the nearest rank: the least that a share `q` of all are not above. */
export function quantileOf({ bins, counts, min, max }: Quantiles, q: number): number {
  const total = counts.reduce((sum, count) => sum + count, 0);
  // A product such as 0.07 * 100 lies just above its whole number.
  const wanted = Math.ceil(q * total - 1e-9);
  if (wanted <= 1 || wanted >= total) return wanted <= 1 ? min : max;
  let rank = 0;
  for (let seen = counts[0]!; seen < wanted; seen += counts[rank]!) rank++;
  const bin = bins[rank]!;
  const middle = (Math.sign(bin) * 2 * GROWTH ** (Math.abs(bin) - BIN_SHIFT)) / (GROWTH + 1);
  return Math.max(min, Math.min(max, middle));
}

function addToBin({ bins, counts }: Quantiles, bin: number, count: number): void {
  const rank = countWhile(bins.length, (at) => bins[at]! < bin);
  if (bins[rank] === bin) {
    counts[rank]! += count;
    return;
  }
  bins.splice(rank, 0, bin);
  counts.splice(rank, 0, count);
  if (bins.length <= BINS_MAX) return;
  const positive = countWhile(bins.length, (at) => bins[at]! <= 0);
  const negative = countWhile(bins.length, (at) => bins[at]! < 0) - 1;
  const [inner, outer] = positive < bins.length / 2 ? [positive, positive + 1] : [negative, negative - 1];
  counts[outer]! += counts[inner]!;
  bins.splice(inner, 1);
  counts.splice(inner, 1);
}
