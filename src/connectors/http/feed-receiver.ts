import { checkOptions, durationSchema, expecting, functionSchema, secret } from '../../base/options.js';
import { asBuffer } from '../../codec/bytes.js';
import { type BigIntegers, bigIntegersSchema, inexactText, parseJson } from '../../codec/json.js';
import { type OnBadRecord, onBadRecordSchema } from '../../engine/bad-records.js';
import type { Link } from '../../engine/receivers/link.js';
import { LinkedReceiver } from '../../engine/receivers/linked-receiver.js';
import { MillpondError } from '../../errors.js';
import { missingOn, refusedBy, unreachable } from '../remote/errors.js';
import { urlSchema } from '../remote/options.js';
import { codeOf } from '../text/line-reader.js';
import { EventStream, type FeedEvent, JsonLines } from './feed-events.js';

/** The bounds of a wait that the server asks for. */
const RETRY_MS = { min: 200, max: 600_000 };
/** `fetch` gives up on a silent body by itself after this long. */
const IDLE_MS_MAX = 300_000;
/** A bookmark is never empty, but an id may be. */
const ID_PREFIX = 'id:';

/** The fields of a server-sent event. A line of JSON has neither. */
export interface HttpFeedDetails {
  readonly event: string | undefined;
  readonly id: string | undefined;
}

/** The options of `HttpFeedReceiver`. */
export interface HttpFeedReceiverOptions<T = unknown> {
  readonly url: string | URL;
  readonly headers?: Readonly<Record<string, string>>;
  /** Makes the record of a line, or of an event's data. `JSON.parse` by default. */
  readonly decoder?: (text: string, details: HttpFeedDetails) => T;
  /** Without a decoder: for an integer that a number cannot hold exactly. Otherwise that is rounded, with a warning. */
  readonly bigIntegers?: BigIntegers;
  /** After this many milliseconds without a byte, the connection is made again. 90 seconds by default. */
  readonly idleTimeout?: number;
  /** `'skip'` by default, with a warning. */
  readonly onBadRecord?: OnBadRecord;
}

function areHeaders(value: unknown): boolean {
  try {
    return !!new Headers(value as Record<string, string>) && Object.values(value!).every((v) => typeof v === 'string');
  } catch {
    return false;
  }
}

const shape = {
  url: urlSchema('https', 'http'),
  headers: secret(
    expecting<Record<string, string>>('an object of valid header names and strings', areHeaders).optional(),
  ),
  decoder: functionSchema.optional(),
  bigIntegers: bigIntegersSchema,
  idleTimeout: durationSchema.default(90_000),
  onBadRecord: onBadRecordSchema.default('skip'),
};

/** Follows a long-lived response of JSON Lines or server-sent events, and resumes the latter by event id. */
export class HttpFeedReceiver<T = unknown> extends LinkedReceiver<T> {
  /** @internal */
  override readonly keepsBookmark = true;
  readonly #url: URL;
  readonly #headers: Headers;
  readonly #decoder: (text: string, details: HttpFeedDetails) => T;
  readonly #idleMs: number;

  constructor(options: HttpFeedReceiverOptions<T>) {
    const checked = checkOptions('HttpFeedReceiver', shape, options);
    const url = new URL(checked.url);
    // The path and the query may hold a token.
    super(`the feed at ${url.origin}`, checked.onBadRecord);
    this.#headers = new Headers(checked.headers);
    if (!this.#headers.has('accept')) this.#headers.set('accept', 'text/event-stream, application/x-ndjson, */*;q=0.5');
    if (url.username || url.password) {
      const login = Buffer.from(decodeURIComponent(`${url.username}:${url.password}`));
      this.#headers.set('authorization', `Basic ${login.toString('base64')}`);
      url.username = url.password = '';
    }
    this.#url = url;
    let hasRounded = false;
    const onInexact = (token: string): void => {
      if (!hasRounded) this.reportError(`a record ${inexactText(token)}`);
      hasRounded = true;
    };
    this.#decoder = options.decoder ?? ((text) => parseJson(text, checked.bigIntegers, onInexact) as T);
    this.#idleMs = Math.min(checked.idleTimeout, IDLE_MS_MAX);
  }

  /** @internal */
  protected async receive(link: Link<T>): Promise<void> {
    const request = new AbortController();
    link.onStop(() => request.abort());
    const id = link.bookmark?.slice(ID_PREFIX.length);
    let format: JsonLines | undefined;
    try {
      const response = await this.#unlessIdle(request, this.#request(id, request.signal)).catch((error: unknown) => {
        throw unreachable(this.origin, error);
      });
      if (response.status === 204) return this.stop('the feed has ended');
      if (!response.ok) throw this.#refusal(response, link);
      link.isEstablished = true;
      format = /^text\/event-stream/i.test(response.headers.get('content-type') ?? '')
        ? new EventStream(id)
        : new JsonLines();
      for (const body = response.body!.getReader(); ; await link.room()) {
        const { value } = await this.#unlessIdle(request, body.read());
        const chunk = value && asBuffer(value);
        for (const event of format.read(chunk)) this.#take(event, link);
        if (!chunk) return;
      }
    } finally {
      request.abort();
      link.retryAfterMs ??= bounded(format?.retryMs);
    }
  }

  #request(id: string | undefined, signal: AbortSignal): Promise<Response> {
    const headers = new Headers(this.#headers);
    // A header's text stands for bytes, and the id goes as UTF-8.
    if (id) headers.set('last-event-id', Buffer.from(id).toString('latin1'));
    return fetch(this.#url, { headers, signal });
  }

  /** Time spent under back-pressure is not the server's silence, so only the waits for it are timed. */
  async #unlessIdle<R>(request: AbortController, waiting: Promise<R>): Promise<R> {
    const timer = setTimeout(() => request.abort(new Error(`it sent nothing for ${this.#idleMs} ms`)), this.#idleMs);
    try {
      return await waiting;
    } catch (error) {
      // `fetch` itself says only "fetch failed" or "terminated".
      throw (error as Error).cause ?? error;
    } finally {
      clearTimeout(timer);
    }
  }

  #refusal({ status, headers }: Response, link: Link<T>): MillpondError {
    const cause = new Error(`HTTP ${status}`);
    const retryAfter = headers.get('retry-after') ?? '';
    link.retryAfterMs = bounded(
      /^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now(),
    );
    if (status === 401 || status === 403) return refusedBy(this.origin, cause);
    if (status === 404 || status === 410) return missingOn(this.#url.origin, `such feed (HTTP ${status})`);
    if (status >= 500 || [408, 409, 420, 425, 429].includes(status)) {
      return new MillpondError('UNAVAILABLE', `HTTP ${status} came from ${this.origin}, which is asked again later.`);
    }
    return new MillpondError('INVALID_ARGUMENT', `HTTP ${status} came from ${this.origin}. Check the url and headers.`);
  }

  #take({ line, data, event, id, bad }: FeedEvent, link: Link<T>): void {
    link.take({
      describe: () => (id ? `The event ${JSON.stringify(id)} from ${this.origin}` : `Line ${line} from ${this.origin}`),
      raw: data,
      bookmark: id === undefined ? undefined : ID_PREFIX + id,
      decode: () => {
        if (bad) throw new MillpondError(codeOf(bad), `line ${bad.line} ${bad.problem}`);
        return this.#decoder(data, { event, id });
      },
    });
  }
}

function bounded(waitMs: number | undefined): number | undefined {
  if (waitMs === undefined || Number.isNaN(waitMs)) return undefined;
  return Math.min(Math.max(waitMs, RETRY_MS.min), RETRY_MS.max);
}
