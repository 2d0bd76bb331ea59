import { DEPTH_MAX } from '../base/limits.js';
import { preview } from '../base/text.js';
import { messageOf } from '../errors.js';
import { binaryOf, setOwn } from './decode.js';
import { BINARY_TYPES } from './tags.js';

/** Text that is not tagged JSON. The message completes "it ...". */
export class BadJson extends Error {}

const NUMBERS = new Set(['NaN', 'Infinity', '-Infinity', '-0']);
const STRING_OR_NUMBER = /"[^"\\]*(?:\\.[^"\\]*)*"|-?[\d.]+(?:[eE][-+]?\d+)?/g;
/** A map's entry takes three levels of JSON, and a line of a dump one more. */
const JSON_DEPTH_MAX = 3 * DEPTH_MAX + 4;

/** The value that `toTaggedJson` wrote. Plain JSON is the same value as ever. */
export function fromTaggedJson(text: string): unknown {
  let parsed: unknown;
  try {
    parsed = JSON.parse(text);
  } catch (error) {
    throw new BadJson(`is not JSON (${messageOf(error)})`);
  }
  if (/\d{16}|[eE]\+?\d{3}/.test(text)) checkNumbers(text);
  return text.includes('$') || text.includes('\\u0024') ? untag(parsed, 0) : parsed;
}

/** `JSON.parse` would round these without a word. */
function checkNumbers(text: string): void {
  for (const [token] of text.matchAll(STRING_OR_NUMBER)) {
    if (token.startsWith('"')) continue;
    const number = Number(token);
    const isRounded =
      /^-?\d{16,}$/.test(token) &&
      Number.isFinite(number) &&
      String(number) !== token &&
      BigInt(number) !== BigInt(token);
    if (isRounded || !Number.isFinite(number)) {
      throw new BadJson(
        `has the number ${preview(token)}, which JavaScript cannot hold; write it as {"$bigint":"..."} or as a string`,
      );
    }
  }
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
      return body === null ? new Date(Number.NaN) : Number.isNaN(Date.parse(text!)) ? INVALID : new Date(text!);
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
