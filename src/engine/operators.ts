/** The stateless operators, written once for streams and for RDDs. */
import { preview } from '../base/text.js';
import { KeyMap } from '../codec/key-map.js';
import { MillpondError } from '../errors.js';
import { asPair, recordFailure, synchronous } from './step-errors.js';

const RESULTS_PER_CHUNK = 2048;

/** An operator at work on one batch. */
export interface Transform {
  /** The results of one chunk. */
  push(records: readonly unknown[]): readonly unknown[];
  /** The results that had to wait for the whole batch, in chunks. */
  finish?(): Iterable<readonly unknown[]>;
}

/** Starts the operator on a batch. `step` names it in errors. */
export type Operator = (step: string) => Transform;

/** A user's function, as the untyped engine calls it. The public methods hold the types. */
export type UserFunction = (...args: never[]) => unknown;
type Unary = (record: unknown) => unknown;

export function map(fn: UserFunction): Operator {
  return (step) => ({
    push(records) {
      const results = new Array<unknown>(records.length);
      let at = 0;
      try {
        for (; at < records.length; at++) results[at] = synchronous((fn as Unary)(records[at]));
      } catch (error) {
        throw recordFailure(step, records[at], error);
      }
      return results;
    },
  });
}

export function filter(fn: UserFunction): Operator {
  return eachRecord(() => ({
    take(record, results) {
      if (synchronous((fn as Unary)(record))) results.push(record);
    },
  }));
}

export function flatMap(fn: UserFunction): Operator {
  return eachRecord(() => ({
    take(record, results) {
      for (const result of asIterable(synchronous((fn as Unary)(record)))) results.push(result);
    },
  }));
}

export function reduceByKey(fn: UserFunction): Operator {
  return eachRecord(() => {
    const keys = new KeyMap<unknown>();
    const values: unknown[] = [];
    return {
      take(record) {
        const pair = asPair(record);
        const rank = keys.add(pair[0]);
        if (rank === values.length) values.push(pair[1]);
        else values[rank] = synchronous((fn as (a: unknown, b: unknown) => unknown)(values[rank], pair[1]));
      },
      finish: () => inChunks(values.length, (rank) => [keys.keys[rank], values[rank]]),
    };
  });
}

interface RecordTaker {
  take(record: unknown, results: unknown[]): void;
  finish?: Transform['finish'];
}

function eachRecord(create: () => RecordTaker): Operator {
  return (step) => {
    const { take, finish } = create();
    return {
      finish,
      push(records) {
        const results: unknown[] = [];
        let at = 0;
        try {
          for (; at < records.length; at++) take(records[at], results);
        } catch (error) {
          throw recordFailure(step, records[at], error);
        }
        return results;
      },
    };
  };
}

export function* inChunks<T>(count: number, resultAt: (rank: number) => T): Generator<T[]> {
  for (let from = 0; from < count; from += RESULTS_PER_CHUNK) {
    yield Array.from({ length: Math.min(RESULTS_PER_CHUNK, count - from) }, (_, offset) => resultAt(from + offset));
  }
}

function asIterable(result: unknown): Iterable<unknown> {
  if (typeof (result as Iterable<unknown> | undefined)?.[Symbol.iterator] === 'function')
    return result as Iterable<unknown>;
  throw new MillpondError(
    'INVALID_JOB',
    `Its function returned ${preview(result)}. Return an array, or [] for nothing.`,
  );
}
