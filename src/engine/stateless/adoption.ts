/** A reducer or a state function may keep what it is given, and change it later. Here it gets objects of its own. */
import { isDeepStrictEqual } from 'node:util';
import { copyRecord } from '../../codec/copy-record.js';
import { kindOf } from '../../codec/kinds.js';

/** What a function may keep: whole records, or the values of pairs. */
export type Adopts = 'records' | 'values';

/** The records with copies of what may be kept. Numbers and strings cost only a look. */
export function privateCopies(
  records: readonly unknown[],
  adopts: Adopts,
  onInstance?: (instance: object) => void,
): readonly unknown[] {
  let copies: unknown[] | undefined;
  for (let at = 0; at < records.length; at++) {
    const record = records[at];
    const isPair = adopts === 'values' && Array.isArray(record) && record.length === 2;
    const kept: unknown = isPair ? record[1] : record;
    if (typeof kept !== 'object' || kept === null) continue;
    copies ??= records.slice();
    copies[at] = isPair ? [record[0], copyRecord(kept, onInstance)] : copyRecord(kept, onInstance);
  }
  return copies ?? records;
}

/** Reduces an object with itself, as when records share one constant. If that changes the object, it is put back. */
export function reduceWithItself(value: object, reduce: (a: unknown, b: unknown) => unknown): unknown {
  const kind = kindOf(value);
  if (kind !== 'Object' && kind !== 'Array') return reduce(value, value);
  const before = copyRecord(value);
  const result = reduce(value, value);
  if (isDeepStrictEqual(value, before)) return result;
  for (const name of Object.keys(value)) Reflect.deleteProperty(value, name);
  Object.assign(value, before, kind === 'Array' && { length: (before as unknown[]).length });
  return reduce(copyRecord(value), value);
}
