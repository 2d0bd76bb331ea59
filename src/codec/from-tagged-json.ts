import { DEPTH_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { messageOf } from '../errors.js';
import { binaryOf, setOwn } from './decode.js';
import { type BigIntegers, parseJson, TooManyValues } from './json.js';
import { BINARY_TYPES } from './tags.js';

/** Text that is not tagged JSON. The message completes "it ...". */
export class BadJson extends Error {}

const NUMBERS = new Set(['NaN', 'Infinity', '-Infinity', '-0']);
const ISO_DATE = /^((?:\d{4}|[+-]\d{6})-\d\d-\d\d)(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:?\d\d)?)?$/;
/** A map's entry takes three levels of JSON, and a line of a dump one more. */
const JSON_DEPTH_MAX = 3 * DEPTH_MAX + 4;

/** The value that `toTaggedJson` wrote. Plain JSON is the same value as ever. */
export function fromTaggedJson(text: string, bigIntegers?: BigIntegers): unknown {
  let parsed: unknown;
  try {
    parsed = parseJson(text, bigIntegers, refuseNumber);
  } catch (error) {
    if (error instanceof BadJson) throw error;
    throw new BadJson(error instanceof TooManyValues ? error.message : `is not JSON (${messageOf(error)})`);
  }
  return text.includes('$') || text.includes('\\u0024') ? untag(parsed, 0) : parsed;
}

function refuseNumber(token: string): never {
  throw new BadJson(
    `has the number ${preview(token)}, which JavaScript cannot hold; write it as {"$bigint":"..."} or as a string`,
  );
}

/** `Date.parse` takes almost any text, guesses which is the month, and turns 30 February into March. */
function dateOf(text: string): Date {
  const date = new Date(text);
  const day = ISO_DATE.exec(text)?.[1];
  const isReal = day !== undefined && new Date(`${day}T00:00Z`).toJSON()?.startsWith(day.replace(/^\+00/, ''));
  if (!Number.isNaN(date.getTime()) && (isReal || date.toUTCString() === text)) return date;
  throw new BadJson(
    `has the date ${preview(text)}, which is no valid date in the form 2024-03-04 or 2024-03-04T10:00:00Z`,
  );
}

function untag(json: unknown, depth: number): unknown {
  if (typeof json !== 'object' || json === null) return json;
  if (depth > JSON_DEPTH_MAX) throw new BadJson(`is nested deeper than the limit of ${DEPTH_MAX} levels`);
  if (Array.isArray(json)) {
    const items = new Array<unknown>(json.length);
    for (const [index, item] of json.entries()) if (tagOf(item) !== 'hole') items[index] = untag(item, depth + 1);
    return items;
  }
  const tag = tagOf(json);
  if (tag === undefined) return untagProperties(json, {}, depth);
  const body = (json as Record<string, unknown>)[`$${tag}`];
  const value = fromTag(tag, body, depth + 1);
  if (value === INVALID)
    throw new BadJson(`has ${preview(json)}, which is no valid tag; wrap an object of your own in {"$object":...}`);
  return value;
}

function tagOf(json: unknown): string | undefined {
  const names = typeof json === 'object' && json !== null ? Object.keys(json) : [];
  return names.length === 1 && names[0]!.startsWith('$') ? names[0]!.slice(1) : undefined;
}

function untagProperties(json: object, object: Record<string, unknown>, depth: number): object {
  for (const [name, item] of Object.entries(json)) setOwn(object, name, untag(item, depth + 1));
  return object;
}

const INVALID = Symbol('invalid');

function fromTag(tag: string, body: unknown, depth: number): unknown {
  const text = typeof body === 'string' ? body : undefined;
  switch (tag) {
    case 'undefined':
      return undefined;
    case 'number':
      return NUMBERS.has(text!) ? Number(text) : INVALID;
    case 'bigint':
      return /^-?\d+$/.test(text ?? '') ? BigInt(text!) : INVALID;
    case 'date':
      return body === null ? new Date(Number.NaN) : text === undefined ? INVALID : dateOf(text);
    case 'object':
    case 'bareObject':
      if (typeof body !== 'object' || body === null || Array.isArray(body)) return INVALID;
      return untagProperties(body, tag === 'object' ? {} : Object.create(null), depth);
    case 'set':
      return Array.isArray(body) ? new Set(untag(body, depth) as unknown[]) : INVALID;
    case 'map':
      if (!Array.isArray(body) || !body.every((pair) => Array.isArray(pair) && pair.length === 2)) return INVALID;
      return new Map(untag(body, depth) as [unknown, unknown][]);
    default: {
      const type = BINARY_TYPES.find((each) => each === tag);
      const bytes = Buffer.from(text ?? '', 'base64');
      return (type && bytes.toString('base64') === text && binaryOf(type, bytes)) || INVALID;
    }
  }
}
