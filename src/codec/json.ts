/** `JSON.parse`, with care for what it would round or choke on. */
import { randomUUID } from 'node:crypto';
import { heapLimitBytes } from '../base/memory.js';
import { oneOf } from '../base/options.js';
import { formatBytes, shortened } from '../base/text.js';

/** What becomes of an integer beyond `Number.MAX_SAFE_INTEGER`. */
export type BigIntegers = 'bigint' | 'string';
export const bigIntegersSchema = oneOf('bigint', 'string').optional();

/** Converting takes time by the square of the length. */
const BIGINT_DIGITS_MAX = 10_000;
/** About what V8 needs for an empty object, and for one more item of any kind. */
const HEAP_BYTES = { container: 64, item: 24 };
const MAY_BE_INEXACT = /\d{16}|[eE]\+?\d{3}/;
/** No input can hold it. */
const BIGINT_MARK = `${randomUUID()}:`;

/** JSON that is valid, and that the heap has no room for. The message completes "it ...". */
export class TooManyValues extends Error {
  constructor() {
    const heap = formatBytes(heapLimitBytes());
    super(`has more values than a heap of ${heap} has room for. Split it up, or raise --max-old-space-size`);
  }
}

/** Counts what parsed values will take of the heap, and throws before that is half of it. */
export class HeapBudget {
  #left = heapLimitBytes() / 2;

  /** Shorter text cannot use it up. */
  static readonly sureLength = heapLimitBytes() / 2 / HEAP_BYTES.container;

  spend(containers: number, items: number): void {
    this.#left -= containers * HEAP_BYTES.container + items * HEAP_BYTES.item;
    if (this.#left < 0) throw new TooManyValues();
  }

  spendOn(text: string): void {
    let [containers, items] = [0, 1];
    for (let at = 0; at < text.length; at++) {
      const unit = text[at];
      if (unit === '"') at = endOfString(text, at);
      else if (unit === ',') items++;
      else if (unit === '{' || unit === '[') containers++;
    }
    this.spend(containers, items);
  }
}

/** Without `bigIntegers`, `onInexact` is given the first number that has lost digits, or has become infinite. */
export function parseJson(
  text: string,
  bigIntegers: BigIntegers | undefined,
  onInexact: (token: string) => void,
): unknown {
  if (text.length > HeapBudget.sureLength) new HeapBudget().spendOn(text);
  const parsed: unknown = JSON.parse(text);
  if (!MAY_BE_INEXACT.test(text)) return parsed;
  let [quoted, from] = ['', 0];
  for (const [token, at] of longNumbersOf(text)) {
    const number = Number(token);
    const isBig = /^-?\d+$/.test(token) && !Number.isSafeInteger(number);
    if (isBig && bigIntegers) {
      if (bigIntegers === 'bigint' && token.length > BIGINT_DIGITS_MAX) {
        throw new RangeError(`it has an integer of over ${BIGINT_DIGITS_MAX} digits`);
      }
      quoted += `${text.slice(from, at)}"${bigIntegers === 'bigint' ? BIGINT_MARK : ''}${token}"`;
      from = at + token.length;
    } else if (!Number.isFinite(number) || (isBig && String(number) !== token && BigInt(number) !== BigInt(token))) {
      onInexact(shortened(token, 40));
      if (!bigIntegers) break;
    }
  }
  if (from === 0) return parsed;
  const revive = (_name: string, value: unknown): unknown =>
    typeof value === 'string' && value.startsWith(BIGINT_MARK) ? BigInt(value.slice(BIGINT_MARK.length)) : value;
  return JSON.parse(quoted + text.slice(from), bigIntegers === 'bigint' ? revive : undefined);
}

/** Completes a sentence about some input. */
export function inexactText(token: string): string {
  return `has the number ${token}, which JavaScript cannot hold exactly, so different ids may become one. Set bigIntegers to 'bigint' or 'string'`;
}

/** Of valid JSON, with where each starts. A regular expression for strings would overflow the stack on many escapes. */
function* longNumbersOf(text: string): Generator<[token: string, at: number]> {
  const next = /"|-?\d[\d.eE+-]*/g;
  for (let found = next.exec(text); found; found = next.exec(text)) {
    if (found[0] === '"') next.lastIndex = endOfString(text, found.index) + 1;
    else if (MAY_BE_INEXACT.test(found[0])) yield [found[0], found.index];
  }
}

/** The place of the quote that closes the string which opens at `start`, or the text's end. */
function endOfString(text: string, start: number): number {
  for (let at = text.indexOf('"', start + 1); at >= 0; at = text.indexOf('"', at + 1)) {
    let slashes = 0;
    while (text[at - 1 - slashes] === '\\') slashes++;
    if (slashes % 2 === 0) return at;
  }
  return text.length;
}
