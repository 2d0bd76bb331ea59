import { types } from 'node:util';
import { BINARY_TYPES, type BinaryType } from './tags.js';

type Kind = 'Object' | 'Array' | 'Date' | 'Map' | 'Set' | BinaryType;

/**
 * Which storable kind an object is, or `undefined` for a class instance (a subclass of a storable kind too).
 * It goes by name and brand, since test runners make built-in objects in other realms.
 */
export function kindOf(value: object): Kind | undefined {
  const prototype: object | null = Object.getPrototypeOf(value);
  if (Array.isArray(value)) return prototype === Array.prototype || Array.isArray(prototype) ? 'Array' : undefined;
  if (prototype === Object.prototype || prototype === null) return 'Object';
  const name = Object.hasOwn(prototype, 'constructor') ? prototype.constructor?.name : undefined;
  if (name === 'Object') return Object.getPrototypeOf(prototype) === null ? name : undefined;
  if (name === 'Date') return types.isDate(value) ? name : undefined;
  if (name === 'Map') return types.isMap(value) ? name : undefined;
  if (name === 'Set') return types.isSet(value) ? name : undefined;
  if (!types.isTypedArray(value) && !types.isArrayBuffer(value)) return undefined;
  return BINARY_TYPES.find((type) => type === name);
}

/** What a value is, for a message: "a function", "an instance of Account". */
export function describeKind(value: unknown): string {
  if (value === null || value === undefined) return String(value);
  if (typeof value !== 'object') return `a ${typeof value}`;
  const name: unknown = Object.getPrototypeOf(value)?.constructor?.name;
  return typeof name === 'string' && name && name !== 'Object'
    ? `an instance of ${name}`
    : 'an object with a prototype';
}
