/** From the body of a post to its records, a chunk at a time, so that a large one neither fills the heap nor stops the process. */
import { KIB } from '../../base/limits.js';
import { HeapBudget, TooManyValues } from '../../codec/json.js';
import { encodingOf, markedEncoding, UTF8 } from '../../connectors/text/encodings.js';
import { codeOf, LineReader } from '../../connectors/text/line-reader.js';
import { MillpondError, messageOf } from '../../errors.js';
import { JSON_TYPE } from '../http/reply.js';
import { textOf } from './input.js';

const CHUNK_BYTES = 64 * KIB;
const [QUOTE, BACKSLASH, COMMA, ...BRACKETS] = Buffer.from('"\\,[{]}');

type Parse = (text: string) => unknown;

export function* recordsOf(sent: Buffer, type: string, parse: Parse): Generator<unknown[]> {
  const body = asUtf8(sent);
  const budget = new HeapBudget();
  const isLarge = body.length > HeapBudget.sureLength;
  const parsed = (text: string, what: string): unknown => {
    try {
      if (isLarge) budget.spendOn(text);
      return parse(text);
    } catch (error) {
      throw error instanceof TooManyValues ? error : refused('BAD_RECORD', `${what} is not JSON (${messageOf(error)})`);
    }
  };
  try {
    if (type === JSON_TYPE) return yield* itemsOf(body, parsed);
    let line = 0;
    for (const lines of linesOf(body)) {
      if (type === 'text/plain') budget.spend(0, 2 * lines.length);
      yield type === 'text/plain'
        ? lines
        : lines.flatMap((text) => (++line && text.trim() ? [parsed(text, `Line ${line}`)] : []));
    }
  } catch (error) {
    throw error instanceof TooManyValues ? refused('LIMIT_EXCEEDED', `The body ${error.message}`) : error;
  }
}

/** Windows tools send UTF-16, with or without a mark, whatever the header says. */
function asUtf8(body: Buffer): Buffer {
  const label = markedEncoding(body.subarray(0, 4 * KIB)) ?? UTF8.name;
  if (label === UTF8.name) return body;
  const text = encodingOf(label).decode(body);
  if (text === undefined)
    throw refused('BAD_RECORD', 'The body starts as UTF-16 does, and is not valid as that. Send UTF-8');
  return Buffer.from(text);
}

function* linesOf(body: Buffer): Generator<string[]> {
  const reader = new LineReader((bad) => {
    throw refused(codeOf(bad), `Line ${bad.line} ${bad.problem}`);
  });
  let start = 0;
  for (; start + CHUNK_BYTES < body.length; start += CHUNK_BYTES)
    yield reader.push(body.subarray(start, start + CHUNK_BYTES));
  yield reader.push(body.subarray(start)).concat(reader.end());
}

/** The array is cut at its own commas, and each part is parsed as an array, which also checks it. */
function* itemsOf(body: Buffer, parse: (text: string, what: string) => unknown): Generator<unknown[]> {
  for (let start = 0; start <= body.length; ) {
    const end = body.length - start > CHUNK_BYTES ? nextCut(body, start) : body.length;
    const text = textOf(body.subarray(start, end));
    const [isFirst, isLast] = [start === 0, end === body.length];
    const items = parse(
      `${isFirst ? '' : '['}${text}${isLast ? '' : ']'}`,
      isFirst ? 'The body' : `The body from byte ${start} on`,
    );
    if (!Array.isArray(items)) throw refused('BAD_RECORD', 'The body is not a JSON array, which even one record needs');
    if (items.length === 0 && !(isFirst && isLast))
      throw refused('BAD_RECORD', 'The body is not JSON (it has a stray comma)');
    yield items;
    start = end + 1;
  }
}

/** The first comma of the outermost array that lies a chunk or more past `start`, or the body's end. */
function nextCut(body: Buffer, start: number): number {
  if (start === 0 && !/^\s*\[/.test(body.toString('utf8', 0, CHUNK_BYTES))) return body.length;
  let depth = start === 0 ? 0 : 1;
  for (let at = start, isInString = false; at < body.length; at++) {
    const byte = body[at];
    if (byte === QUOTE) isInString = !isInString;
    else if (isInString) at += Number(byte === BACKSLASH);
    else if (byte === BRACKETS[0] || byte === BRACKETS[1]) depth++;
    else if (byte === BRACKETS[2] || byte === BRACKETS[3]) depth--;
    else if (byte === COMMA && depth === 1 && at >= start + CHUNK_BYTES) return at;
  }
  return body.length;
}

function refused(code: 'BAD_RECORD' | 'LIMIT_EXCEEDED', problem: string): MillpondError {
  return new MillpondError(code, `${problem}. Nothing of the request was stored; mend it and send it again.`);
}
