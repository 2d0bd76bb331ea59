/** The two formats of an HTTP feed, from bytes to events. */
import { RECORD_BYTES_MAX } from '../../base/limits.js';
import { formatBytes } from '../../base/text.js';
import { type BadLine, LINE_BYTES_MAX, LineReader } from '../text/line-reader.js';

/** A longer id would not fit in the header that resumes by it. */
const ID_LENGTH_MAX = 4096;

export interface FeedEvent {
  /** Where it ends, counted from 1 in this response. */
  readonly line: number;
  readonly data: string;
  readonly event?: string | undefined;
  readonly id?: string | undefined;
  /** Set if it cannot be read. */
  readonly bad?: BadLine | undefined;
}

/** Each line that is not blank is an event. Blank ones keep the connection alive. */
export class JsonLines {
  /** The wait that the server has asked for before the next connection. */
  retryMs: number | undefined;
  readonly #bad: BadLine[] = [];
  readonly #reader = new LineReader((bad) => this.#bad.push(bad));
  #line = 0;

  /** The events that `chunk` completes. Without one, the response has ended in good order. */
  *read(chunk?: Buffer): Generator<FeedEvent> {
    for (const text of chunk ? this.#reader.push(chunk) : this.#reader.end()) {
      while (this.#bad[0]?.line === this.#line + 1) yield* this.#nextBad();
      yield* this.onLine(++this.#line, text, undefined);
    }
    while (this.#bad.length > 0) yield* this.#nextBad();
  }

  protected onLine(line: number, data: string, bad: BadLine | undefined): FeedEvent[] {
    return bad || data.trim() !== '' ? [{ line, data, bad }] : [];
  }

  #nextBad(): FeedEvent[] {
    const bad = this.#bad.shift()!;
    return this.onLine(++this.#line, bad.text, bad);
  }
}

/** Server-sent events, as the HTML standard reads them. An event that lacks its closing blank line is dropped. */
export class EventStream extends JsonLines {
  #id: string | undefined;
  #event: string | undefined;
  #data: string | undefined;
  #bad: BadLine | undefined;

  /** `id` is the one that this response resumes after. */
  constructor(id: string | undefined) {
    super();
    this.#id = id;
  }

  protected override onLine(line: number, text: string, bad: BadLine | undefined): FeedEvent[] {
    if (text === '') return this.#dispatch(line);
    const [, field, value = ''] = /^([^:]*)(?:: ?(.*))?$/s.exec(text)!;
    if (field === '') return [];
    this.#bad ??= bad;
    if (field === 'data') this.#addData(line, value);
    else if (field === 'event') this.#event = value;
    else if (field === 'id' && !bad && value.length <= ID_LENGTH_MAX && !/\p{Cc}/u.test(value)) this.#id = value;
    else if (field === 'retry' && /^\d+$/.test(value)) this.retryMs = Number(value);
    return [];
  }

  #addData(line: number, value: string): void {
    if (this.#data === undefined) this.#data = value;
    else if (this.#data.length + value.length < LINE_BYTES_MAX) this.#data += `\n${value}`;
    else {
      const problem = `makes its event longer than the limit of ${formatBytes(RECORD_BYTES_MAX)}`;
      this.#bad ??= { line, problem, kind: 'length', text: '' };
    }
  }

  #dispatch(line: number): FeedEvent[] {
    const [event, data, bad] = [this.#event || 'message', this.#data, this.#bad];
    this.#event = this.#data = this.#bad = undefined;
    return data ? [{ line, data, event, id: this.#id, bad }] : [];
  }
}
