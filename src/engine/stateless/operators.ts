/** The stateless operators on records, written once for streams and for RDDs. */
import { preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { Refold } from '../failures/refold.js';
import { recordFailure, stepFailure, synchronous } from '../step-errors.js';
import { type Adopts, privateCopies, reduceWithItself } from './adoption.js';

const RESULTS_PER_CHUNK = 2048;

export type Chunk = readonly unknown[];

/** Comes between the chunks of two partitions. To whoever does not care for partitions, it is an empty chunk. */
export const NEXT_PARTITION: readonly never[] = Object.freeze([]);

/** An operator at work on one batch. */
export interface Transform {
  /** True if it works on each partition by itself, and keeps them apart. Otherwise it gathers them into one. */
  readonly isNarrow?: boolean;
  /** The results of one chunk. Unless there is one for each record, `from` is given the rank of each one's record. */
  push(records: Chunk, from?: number[]): Chunk;
  /** The results that had to wait for the whole batch (or, if narrow, for the whole partition), in chunks. */
  finish?(): Iterable<Chunk>;
}

/** Where an operator's failed records go. */
export interface Rejects {
  /** Whether `reject` may return, and the operator then goes on without the record. */
  readonly catches: boolean;
  /** `at` is the record's rank in its chunk, or -1. */
  reject(record: unknown, error: unknown, at: number): void;
}

/** Starts the operator on a batch. `step` names it in errors. */
export type Operator = (step: string, rejects?: Rejects) => Transform;

export function reject(step: string, rejects: Rejects | undefined, record: unknown, error: unknown, at = -1): void {
  if (!rejects) throw recordFailure(step, record, error);
  rejects.reject(record, error, at);
}

/** For records whose ranks say nothing of where they came from. */
export function unranked(rejects: Rejects | undefined): Rejects | undefined {
  return rejects && { catches: rejects.catches, reject: (record, error) => rejects.reject(record, error, -1) };
}

/** A user's function, as the untyped engine calls it. The public methods hold the types. */
export type UserFunction = (...args: never[]) => unknown;

/** Calls a user's function, which must be synchronous. */
export function call(fn: UserFunction, ...args: unknown[]): unknown {
  return synchronous((fn as (...args: unknown[]) => unknown)(...args));
}

/** Calls a user's reducer. */
export function reduced(fn: UserFunction, total: unknown, value: unknown): unknown {
  if (total !== value || typeof total !== 'object' || total === null) return call(fn, total, value);
  return reduceWithItself(total, (a, b) => call(fn, a, b));
}

/** Comes before an operator that keeps what it is given, on records that may be read again. */
export function copying(adopts: Adopts): Operator {
  return () => ({ push: (records) => privateCopies(records, adopts) });
}

/** What `transform` gives for a chunk, which may be `NEXT_PARTITION`. */
export function resultsOf(transform: Transform, chunk: Chunk): Chunk[] {
  if (chunk !== NEXT_PARTITION) return [transform.push(chunk)];
  return transform.isNarrow ? [...(transform.finish?.() ?? []), NEXT_PARTITION] : [];
}

/** The operators one after the other, as one that gathers. */
export function chain(...operators: Operator[]): Operator {
  return (step, rejects) => {
    const transforms = operators.map((operator, rank) => operator(step, rank === 0 ? rejects : unranked(rejects)));
    const through = (from: number, records: Chunk): Chunk =>
      transforms.slice(from).reduce((chunk, transform) => transform.push(chunk), records);
    return {
      push: (records) => through(0, records),
      *finish() {
        for (const [rank, transform] of transforms.entries()) {
          for (const chunk of transform.finish?.() ?? []) yield through(rank + 1, chunk);
        }
      },
    };
  };
}

export function map(fn: UserFunction): Operator {
  const convert = fn as (record: unknown) => unknown;
  const oneByOne = eachRecord(() => ({ take: (record, results) => results.push(synchronous(convert(record))) }));
  return (step, rejects) => ({
    isNarrow: true,
    push(records, from) {
      const results = new Array<unknown>(records.length);
      let at = 0;
      try {
        for (; at < records.length; at++) results[at] = synchronous(convert(records[at]));
      } catch (error) {
        reject(step, rejects, records[at], error, at);
        results.length = at;
        for (let rank = 0; rank < at; rank++) from?.push(rank);
        return oneByOne(step, rejects).push(records, from, at + 1, results);
      }
      return results;
    },
  });
}

export function filter(fn: UserFunction): Operator {
  return eachRecord(() => ({
    isNarrow: true,
    take(record, results) {
      if (call(fn, record)) results.push(record);
    },
  }));
}

export function flatMap(fn: UserFunction): Operator {
  return eachRecord(() => ({
    isNarrow: true,
    take(record, results) {
      for (const result of asIterable(call(fn, record))) results.push(result);
    },
  }));
}

export function mapPartitions(fn: UserFunction): Operator {
  return gathering(true, (records) => chunksOf([...asIterable(call(fn, records))]));
}

export const glom: Operator = gathering(true, (records) => [[records]]);

/** Cuts the batch into even runs, so that the order of arrival is kept. */
export function repartition(count: number): Operator {
  return gathering(false, (records) => {
    const startOf = (rank: number): number => Math.ceil((rank * records.length) / count);
    const runs = Array.from({ length: count }, (_, rank) => records.slice(startOf(rank), startOf(rank + 1)));
    return runs.flatMap((run) => [NEXT_PARTITION, ...chunksOf(run)]).slice(1);
  });
}

/** A stable sort. Arrays compare item by item, as Spark's tuples do. */
export function sortBy(keyOf: UserFunction, ascending: boolean): Operator {
  return gathering(false, (records) => {
    const keyed = records.map((record) => ({ key: call(keyOf, record), record }));
    keyed.sort((a, b) => (ascending ? compare(a.key, b.key) : compare(b.key, a.key)));
    return inChunks(keyed.length, (rank) => keyed[rank]!.record);
  });
}

function compare(a: unknown, b: unknown): number {
  if (!Array.isArray(a) || !Array.isArray(b))
    return (a as number) < (b as number) ? -1 : Number((a as number) > (b as number));
  for (let at = 0; at < a.length && at < b.length; at++) {
    const order = compare(a[at], b[at]);
    if (order !== 0) return order;
  }
  return a.length - b.length;
}

export const count: Operator = () => {
  let total = 0;
  return {
    push(records) {
      total += records.length;
      return [];
    },
    finish: () => [[total]],
  };
};

export function reduce(fn: UserFunction): Operator {
  return eachRecord((_step, rejects) => {
    const total: unknown[] = [];
    const fold = folding(fn, total, rejects?.catches);
    return {
      take(record) {
        if (total.length === 0) total.push(record);
        else fold(0, record);
      },
      finish: () => [total],
    };
  });
}

/** Folds a value into the total of that rank. With `mayFail`, a call that throws leaves the total as it was. */
export function folding(fn: UserFunction, totals: unknown[], mayFail = false): (rank: number, value: unknown) => void {
  const fold = (total: unknown, value: unknown): unknown => reduced(fn, total, value);
  const refolds = new Map<number, Refold>();
  return (rank, value) => {
    const total = totals[rank];
    if (!mayFail || typeof total !== 'object' || total === null) {
      totals[rank] = reduced(fn, total, value);
      if (mayFail) refolds.delete(rank);
      return;
    }
    if (!refolds.has(rank)) refolds.set(rank, new Refold(total));
    totals[rank] = refolds.get(rank)!.add(total, value, fold, (before) => {
      totals[rank] = before;
    });
  };
}

interface RecordTaker extends Omit<Transform, 'push'> {
  take(record: unknown, results: unknown[]): void;
}

/** An operator that takes one record at a time, and whose failure shows that record. It can go on from `start`. */
export function eachRecord(create: (step: string, rejects?: Rejects) => RecordTaker) {
  return (step: string, rejects?: Rejects) => {
    const { take, ...rest } = create(step, rejects);
    return {
      ...rest,
      push(records: Chunk, from?: number[], start = 0, results: unknown[] = []): Chunk {
        for (let at = start; at < records.length; at++) {
          const count = results.length;
          try {
            take(records[at], results);
            if (from) while (from.length < results.length) from.push(at);
          } catch (error) {
            results.length = count;
            reject(step, rejects, records[at], error, at);
          }
        }
        return results;
      },
    };
  };
}

/** An operator that needs all the records of a partition, or of the batch, in an array of its own. */
function gathering(isNarrow: boolean, convert: (records: unknown[]) => Iterable<Chunk>): Operator {
  return (step) => {
    const held: unknown[] = [];
    return {
      isNarrow,
      push(records) {
        for (const record of records) held.push(record);
        return [];
      },
      finish() {
        const records = held.splice(0);
        try {
          return convert(records);
        } catch (error) {
          throw stepFailure(step, `on the records ${preview(records)}`, error);
        }
      },
    };
  };
}

export function* inChunks<T>(count: number, resultAt: (rank: number) => T): Generator<T[]> {
  for (let from = 0; from < count; from += RESULTS_PER_CHUNK) {
    yield Array.from({ length: Math.min(RESULTS_PER_CHUNK, count - from) }, (_, offset) => resultAt(from + offset));
  }
}

export function chunksOf<T>(records: readonly T[]): Iterable<T[]> {
  return inChunks(records.length, (rank) => records[rank]!);
}

export function asIterable(result: unknown): Iterable<unknown> {
  if (typeof (result as Iterable<unknown> | undefined)?.[Symbol.iterator] === 'function')
    return result as Iterable<unknown>;
  throw new MillpondError(
    'INVALID_JOB',
    `Its function returned ${preview(result)}. Return an array, or [] for nothing.`,
  );
}
