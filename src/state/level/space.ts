import { KIB } from '../../base/limits.js';
import { countWhile } from '../../base/search.js';
import { keyDigest } from '../../checkpoint/digest.js';
import type { Pages } from '../table.js';
import { inSpace, SPACE_BYTES } from './layout.js';
import type { KeyValue, LocalCopy, PageRequest, Range } from './local-copy.js';

/** About as many short keys as one read takes. A span is cut in two at twice this. */
const SPAN_WEIGHT = 1024;
/** A span with more is read without its values. */
const VALUES_BYTES_MAX = 1024 * KIB;
const ANY_BYTES = 2 ** 31 - 1;

/** A run of keys, and what they add up to. Keys are text here, which compares as their bytes do, and faster. */
interface Span {
  /** No key of it lies outside these two. */
  first: string;
  last: string;
  count: number;
  sum: number;
  /** `sum` without the write in flight. */
  settledSum: number;
  /** Of its keys and of those deleted since it was made, which LevelDB still has to step over. */
  weight: number;
}

/** A key, with its value if that came along. The value is unchecked. */
export type Listed = [key: Buffer, value: Buffer | undefined];

/**
 * One range of the local copy's keys, read in order. LevelDB can skip a damaged key or bring back a deleted one without
 * a word, so keys are read a span at a time, and each span is held against the sum that is kept of it in memory.
 */
export class Space {
  readonly id: number;
  /** Of all its keys. */
  sum = 0;
  readonly #copy: LocalCopy;
  readonly #spans: Span[] = [];
  readonly #unsettled = new Set<Span>();

  constructor(copy: LocalCopy, id: number) {
    this.#copy = copy;
    this.id = id;
  }

  get isEmpty(): boolean {
    return this.#spans.length === 0;
  }

  get range(): Range {
    return { gte: inSpace(this.id), lt: inSpace(this.id + 1) };
  }

  /** Learns what is on disk. The caller checks that, by `sum` or by what `see` is shown. */
  async survey(see?: (entry: KeyValue) => void): Promise<void> {
    for (const span of await this.#spansIn(this.range, see)) {
      this.#spans.push(span);
      this.sum = (this.sum + span.sum) | 0;
    }
  }

  /** The write that is about to begin adds this key, which is not there. */
  add(key: Buffer): void {
    const text = textOf(key);
    const rank = this.#rankOf(text);
    let span = this.#spans[rank];
    if (!span || (text > span.last && span.weight >= SPAN_WEIGHT)) {
      span = emptySpan(text);
      this.#spans.splice(rank + 1, 0, span);
    }
    if (text < span.first) span.first = text;
    if (text > span.last) span.last = text;
    span.weight += weightOf(key);
    this.#change(span, key, 1);
  }

  /** It deletes this one, which is. */
  remove(key: Buffer): void {
    this.#change(this.#spans[this.#rankOf(textOf(key))]!, key, -1);
  }

  /** After each write, and before the next: cuts the spans that have grown, and joins those that have shrunk. */
  async settle(): Promise<void> {
    const changed = [...this.#unsettled];
    this.#unsettled.clear();
    for (const span of changed) span.settledSum = span.sum;
    for (const span of changed) {
      const rank = this.#rankOf(span.first);
      const before = this.#spans[rank - 1];
      if (this.#spans[rank] !== span) continue;
      if (span.count === 0) this.#spans.splice(rank, 1);
      else if (span.weight >= 2 * SPAN_WEIGHT) this.#spans.splice(rank, 1, ...(await this.#cut(span)));
      else if (before && before.count + span.count <= SPAN_WEIGHT / 4 && before.weight < 2 * SPAN_WEIGHT) {
        const sum = (before.sum + span.sum) | 0;
        const [count, weight] = [before.count + span.count, before.weight + span.weight];
        Object.assign(before, { last: span.last, count, sum, settledSum: sum, weight });
        this.#spans.splice(rank, 1);
        this.#unsettled.add(before);
      }
    }
  }

  /** The keys from `from` on, in order. It holds nothing open, so it may be abandoned. */
  read(from: Buffer, withValues: boolean): Pages<Listed[]> {
    const least = textOf(from);
    let passed = '';
    const step = function* (this: Space): Generator<PageRequest, Listed[] | undefined, Listed[]> {
      for (let values = withValues; ; values = false) {
        const spans = this.#spans;
        const span = spans[countWhile(spans.length, (at) => spans[at]!.last < least || spans[at]!.last <= passed)];
        if (!span) return undefined;
        // The read sees the write in flight whole, or not at all.
        const { last, sum, settledSum, weight } = span;
        const highWaterMarkBytes = values ? VALUES_BYTES_MAX : ANY_BYTES;
        const page = yield { ...rangeOf(span), values, limit: weight + 1, highWaterMarkBytes };
        const found = page.reduce((total, [key]) => (total + hashOf(key)) | 0, 0);
        if (found !== sum && found !== settledSum) {
          if (values) continue;
          throw this.#copy.damaged('keys are missing from it, or deleted ones are back');
        }
        const isWhole = span.first >= least && span.first > passed;
        const wanted = isWhole ? page : page.filter(([key]) => textOf(key) >= least && textOf(key) > passed);
        passed = last;
        return values ? wanted : wanted.map(([key]) => [key, undefined]);
      }
    }.bind(this);
    return {
      next: async () => {
        const reading = step();
        let turn = reading.next();
        while (!turn.done) turn = reading.next(await this.#copy.page(turn.value));
        return turn.value;
      },
      nextSync: () => {
        const reading = step();
        let turn = reading.next();
        while (!turn.done) turn = reading.next(this.#copy.pageSync(turn.value));
        return turn.value;
      },
    };
  }

  /** The last span that does not begin after the key, or else the first. */
  #rankOf(text: string): number {
    const spans = this.#spans;
    return Math.max(0, countWhile(spans.length, (rank) => spans[rank]!.first <= text) - 1);
  }

  #change(span: Span, key: Buffer, sign: 1 | -1): void {
    const hash = sign * hashOf(key);
    span.count += sign;
    span.sum = (span.sum + hash) | 0;
    this.sum = (this.sum + hash) | 0;
    this.#unsettled.add(span);
  }

  async #cut(span: Span): Promise<Span[]> {
    const parts = await this.#spansIn(rangeOf(span));
    if (parts.reduce((total, { sum }) => (total + sum) | 0, 0) === span.sum) return parts;
    throw this.#copy.damaged('keys are missing from it, or deleted ones are back');
  }

  async #spansIn(range: Range, see?: (entry: KeyValue) => void): Promise<Span[]> {
    const spans: Span[] = [];
    let span: Span | undefined;
    for await (const page of this.#copy.pages(range, see !== undefined)) {
      for (const entry of page) {
        const key = entry[0];
        see?.(entry);
        if (!span || span.weight >= SPAN_WEIGHT) {
          span = emptySpan(textOf(key));
          spans.push(span);
        }
        span.count++;
        span.sum = (span.sum + hashOf(key)) | 0;
        span.settledSum = span.sum;
        span.weight += weightOf(key);
        if (span.weight >= SPAN_WEIGHT || entry === page.at(-1)) span.last = textOf(key);
      }
    }
    return spans;
  }
}

function emptySpan(text: string): Span {
  return { first: text, last: text, count: 0, sum: 0, settledSum: 0, weight: 0 };
}

function rangeOf({ first, last }: Span): Range {
  return { gte: Buffer.from(first, 'latin1'), lt: Buffer.from(`${last}\0`, 'latin1') };
}

function textOf(key: Buffer): string {
  return key.toString('latin1');
}

function hashOf(key: Buffer): number {
  return keyDigest(key, SPACE_BYTES, key.length - SPACE_BYTES);
}

function weightOf(key: Buffer): number {
  return 1 + (key.length >> 8);
}
