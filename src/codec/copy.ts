import { VALUE_BYTES_MAX } from '../base/limits.js';
import { decodeValue } from './decode.js';
import { encodeValue } from './encode.js';

/** Past this depth the codec takes over, which finds cycles. */
const QUICK_DEPTH_MAX = 16;

/** A deep copy of a storable value. It may throw `Unstorable` for any other. */
export function copyValue(value: unknown, depth = 0): unknown {
  if (typeof value !== 'object' || value === null) return value;
  const prototype: unknown = depth < QUICK_DEPTH_MAX && Object.getPrototypeOf(value);
  if (prototype === Array.prototype) return (value as unknown[]).map((item) => copyValue(item, depth + 1));
  if (prototype !== Object.prototype) return decodeValue(encodeValue(value, VALUE_BYTES_MAX));
  const copy: Record<string, unknown> = { ...value };
  for (const name in copy) {
    const item = copy[name];
    if (typeof item === 'object' && Object.hasOwn(copy, name)) copy[name] = copyValue(item, depth + 1);
  }
  return copy;
}
