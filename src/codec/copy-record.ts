import { DEPTH_MAX } from '../base/limits.js';
import { copyValue } from './copy.js';
import { kindOf } from './kinds.js';

/** A record with more objects is copied again with a list of those met, which ends any cycle. */
const QUICK_OBJECTS_MAX = 256;

interface Copying {
  left: number;
  readonly met: Map<object, unknown> | undefined;
  readonly onInstance: ((instance: object) => void) | undefined;
}

/** A deep copy of any record. It keeps what is frozen, and what cannot be copied: functions and class instances. */
export function copyRecord<T>(record: T, onInstance?: (instance: object) => void): T {
  const quick: Copying = { left: QUICK_OBJECTS_MAX, met: undefined, onInstance };
  const copy = copied(record, quick, 0);
  if (quick.left >= 0) return copy as T;
  return copied(record, { left: Number.POSITIVE_INFINITY, met: new Map(), onInstance }, 0) as T;
}

function copied(value: unknown, copying: Copying, depth: number): unknown {
  if (typeof value !== 'object' || value === null || Object.isFrozen(value)) return value;
  if (--copying.left < 0 || depth > DEPTH_MAX) return value;
  if (copying.met?.has(value)) return copying.met.get(value);
  const kind = kindOf(value);
  if (kind === 'Object') {
    const copy: Record<string, unknown> = Object.getPrototypeOf(value)
      ? { ...value }
      : Object.assign(Object.create(null), value);
    copying.met?.set(value, copy);
    for (const name in copy) {
      const item = copy[name];
      if (typeof item === 'object' && Object.hasOwn(copy, name)) copy[name] = copied(item, copying, depth + 1);
    }
    return copy;
  }
  if (kind === 'Array') {
    // The result of a regular expression has properties too.
    const copy = 'input' in value ? Object.assign([] as unknown[], value) : (value as unknown[]).slice();
    copying.met?.set(value, copy);
    for (let at = 0; at < copy.length; at++)
      if (typeof copy[at] === 'object') copy[at] = copied(copy[at], copying, depth + 1);
    return copy;
  }
  if (kind === 'Map') {
    const copy = new Map<unknown, unknown>();
    copying.met?.set(value, copy);
    // Its keys go by identity, as a set's items do.
    for (const [key, item] of value as Map<unknown, unknown>) copy.set(key, copied(item, copying, depth + 1));
    return copy;
  }
  if (kind === 'Set') return new Set(value as Set<unknown>);
  if (kind !== undefined) return copyValue(value);
  copying.onInstance?.(value);
  return value;
}
