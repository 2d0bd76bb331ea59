/** The stateless operators on pairs. Keys come out in order of first arrival. */
import { KeyMap } from '../../codec/key-map.js';
import type { Records } from '../records.js';
import { asPair } from '../step-errors.js';
import {
  asIterable,
  call,
  chain,
  chunksOf,
  eachRecord,
  folding,
  inChunks,
  map,
  type Operator,
  type Rejects,
  reject,
  type UserFunction,
} from './operators.js';

export const keys: Operator = map((record: unknown) => asPair(record)[0]);
export const values: Operator = map((record: unknown) => asPair(record)[1]);

export function mapValues(fn: UserFunction): Operator {
  return map((record: unknown) => {
    const [key, value] = asPair(record);
    return [key, call(fn, value)];
  });
}

export function flatMapValues(fn: UserFunction): Operator {
  return eachRecord(() => ({
    isNarrow: true,
    take(record, results) {
      const [key, value] = asPair(record);
      for (const result of asIterable(call(fn, value))) results.push([key, result]);
    },
  }));
}

/** A key's values are combined in one run, so there are never two combiners to merge. */
export function combineByKey(create: UserFunction, mergeValue: UserFunction): Operator {
  return eachRecord((_step, rejects) => {
    const seen = new KeyMap<unknown>();
    const combined: unknown[] = [];
    const fold = folding(mergeValue, combined, rejects?.catches && mergeValue !== appended);
    return {
      take(record) {
        const pair = asPair(record);
        const rank = seen.add(pair[0]);
        if (rank < combined.length) return fold(rank, pair[1]);
        try {
          combined.push(call(create, pair[1]));
        } catch (error) {
          seen.pop();
          throw error;
        }
      },
      finish: () => inChunks(combined.length, (rank) => [seen.keys[rank], combined[rank]]),
    };
  });
}

export function reduceByKey(fn: UserFunction): Operator {
  return combineByKey((value: unknown) => value, fn);
}

function appended(group: unknown[], value: unknown): unknown[] {
  group.push(value);
  return group;
}

export const groupByKey: Operator = combineByKey((value: unknown) => [value], appended);

export const add = (a: number, b: number): number => a + b;

export const countByValue: Operator = chain(
  map((record: unknown) => [record, 1]),
  reduceByKey(add),
);

export const distinct: Operator = chain(countByValue, keys);

/** An operator that looks the keys of its records up in other records, the right side. */
export type Join = (right: Records<unknown>) => Operator;

export const join = joining({ keepsLeft: false, keepsRight: false });
export const leftOuterJoin = joining({ keepsLeft: true, keepsRight: false });
export const rightOuterJoin = joining({ keepsLeft: false, keepsRight: true });
export const fullOuterJoin = joining({ keepsLeft: true, keepsRight: true });

/** Results come in the left side's order, and then the right side's pairs that found no match. */
function joining({ keepsLeft, keepsRight }: { keepsLeft: boolean; keepsRight: boolean }): Join {
  return (right) =>
    eachRecord((step, rejects) => {
      const { seen, groups } = indexOf(right, step, rejects);
      const matched = new Uint8Array(keepsRight ? groups.length : 0);
      return {
        take(record, results) {
          const [key, value] = asPair(record);
          const rank = seen.find(key);
          if (rank >= 0) for (const other of groups[rank]!) results.push([key, [value, other]]);
          else if (keepsLeft) results.push([key, [value, undefined]]);
          if (rank >= 0 && keepsRight) matched[rank] = 1;
        },
        finish() {
          const unmatched = (group: unknown[], rank: number): unknown[] =>
            matched[rank] ? [] : group.map((other) => [seen.keys[rank], [undefined, other]]);
          return keepsRight ? chunksOf(groups.flatMap(unmatched)) : [];
        },
      };
    });
}

export const cogroup: Join = (right) =>
  chain(groupByKey, (step, rejects) => {
    const { seen, groups } = indexOf(right, step, rejects);
    const unmatched = new Set(groups.keys());
    return {
      push: (records) =>
        records.map((record) => {
          const [key, group] = asPair(record);
          const rank = seen.find(key);
          unmatched.delete(rank);
          return [key, [group, [...(groups[rank] ?? [])]]];
        }),
      finish: () => chunksOf([...unmatched].map((rank) => [seen.keys[rank], [[], [...groups[rank]!]]])),
    };
  });

export const subtractByKey: Join = (right) =>
  eachRecord((step) => {
    const { seen } = indexOf(right, step);
    return {
      isNarrow: true,
      take(record, results) {
        if (seen.find(asPair(record)[0]) < 0) results.push(record);
      },
    };
  });

interface Index {
  readonly seen: KeyMap<unknown>;
  /** The values, by their key's number. */
  readonly groups: unknown[][];
}

/** So that fixed data is indexed once, not in every batch. */
const indexes = new WeakMap<Records<unknown>, Index>();

function indexOf(records: Records<unknown>, step: string, rejects?: Rejects): Index {
  const known = indexes.get(records);
  if (known) return known;
  const index: Index = { seen: new KeyMap(), groups: [] };
  for (const chunk of records.chunks()) {
    for (const record of chunk) {
      try {
        const [key, value] = asPair(record);
        const rank = index.seen.add(key);
        if (rank === index.groups.length) index.groups.push([value]);
        else index.groups[rank]!.push(value);
      } catch (error) {
        reject(step, rejects, record, error);
      }
    }
  }
  if (records.isHeld) indexes.set(records, index);
  return index;
}
