import { setMaxListeners } from 'node:events';
import { deferred } from '../../base/async.js';
import { type Backoff, backoffMs } from '../../base/backoff.js';
import { type Clock, sleep } from '../../base/clock.js';
import { MIB } from '../../base/limits.js';
import { MillpondError } from '../../errors.js';
import {
  type Attempt,
  DELETE_NAMES_MAX,
  type FileStore,
  type Listed,
  type ObjectStore,
  type Page,
  TransientError,
} from './object-store.js';

export interface RetryPolicy {
  /** How long a request may go without moving a byte. */
  readonly requestTimeout: number;
  /** How long a failing request is tried again. */
  readonly giveUpAfter: number;
  readonly clock: Clock;
  /** Like `Math.random`. */
  readonly random: () => number;
}

const BACKOFF: Backoff = { firstMs: 50, maxMs: 5000 };
/** Until the store has answered once, silence most likely means a wrong address, which should fail soon. */
const FIRST_CONTACT = { requestTimeout: 4000, giveUpAfter: 2000 };
/** About the most that socket buffers take from an upload before the store has seen any of it. */
const BUFFERED_BYTES_MAX = 8 * MIB;

/** How long a writer that is closing still waits for its deletes. */
const LAST_DELETES_MS = 5000;

class StallError extends TransientError {}

/** An object store on a bad network: every request has a timeout, and is tried again while its failure may pass. */
export class RetryingStore<Store extends ObjectStore = ObjectStore> {
  readonly #store: Store;
  readonly #policy: RetryPolicy;
  readonly #closing = new AbortController();
  /** It aborts with `#closing` at the latest. */
  readonly #deleting = new AbortController();
  #cancelHurry: (() => void) | undefined;
  #hasAnswered = false;

  constructor(store: Store, policy: RetryPolicy) {
    this.#store = store;
    this.#policy = policy;
    setMaxListeners(0, this.#closing.signal, this.#deleting.signal);
  }

  /** False if the name is taken, which may be the work of an earlier attempt of this call. */
  create(name: string, bytes: Uint8Array): Promise<boolean> {
    return this.#retry((attempt) => this.#store.create(name, bytes, attempt));
  }

  /** Like `create`, but true whichever attempt stored it. `bytes` must differ from any rival's. */
  async claim(name: string, bytes: Uint8Array): Promise<boolean> {
    if (await this.create(name, bytes)) return true;
    const stored = await this.get(name);
    return stored !== undefined && Buffer.compare(stored, bytes) === 0;
  }

  get(name: string): Promise<Uint8Array | undefined> {
    return this.#retry((attempt) => this.#store.get(name, attempt));
  }

  getRange(
    this: RetryingStore<FileStore>,
    object: Listed,
    from: number,
    until: number,
  ): Promise<Uint8Array | undefined> {
    return this.#retry((attempt) => this.#store.getRange(object, from, until, attempt));
  }

  list(prefix: string): AsyncGenerator<Listed> {
    return this.#pages((cursor, attempt) => this.#store.list(prefix, cursor, attempt));
  }

  /** `undefined` if the store has no such list. */
  listDeep(this: RetryingStore<FileStore>, prefix: string): AsyncGenerator<Listed> | undefined {
    return this.#store.listDeep && this.#pages((cursor, attempt) => this.#store.listDeep!(prefix, cursor, attempt));
  }

  async delete(names: readonly string[]): Promise<void> {
    for (let start = 0; start < names.length; start += DELETE_NAMES_MAX) {
      const some = names.slice(start, start + DELETE_NAMES_MAX);
      await this.#retry((attempt) => this.#store.delete(some, attempt), this.#deleting.signal);
    }
  }

  /** Deletes that have not ended in a few seconds fail, and so do all later ones. */
  hurry(): void {
    const message = `${this.describe('')} does not carry out deletes at present, so they are left to the next start.`;
    this.#cancelHurry ??= this.#policy.clock.schedule(LAST_DELETES_MS, () =>
      this.#deleting.abort(new MillpondError('STORAGE_FAILED', message)),
    );
  }

  /** A delete that nothing waits on: one attempt, and what stays is left for next time. A refusal still rejects. */
  async tidy(names: readonly string[]): Promise<void> {
    if (names.length === 0) return;
    try {
      const some = names.slice(0, DELETE_NAMES_MAX);
      await this.#attempt((attempt) => this.#store.delete(some, attempt), this.#policy.requestTimeout);
    } catch (error) {
      if (!(error instanceof TransientError)) throw error;
    }
  }

  describe(name: string): string {
    return this.#store.describe(name);
  }

  /** Also ends the reads that ran ahead of a caller who has stopped. */
  close(): void {
    this.#closing.abort(new MillpondError('CLOSED', `${this.describe('')} has been closed. Open it again.`));
    this.#deleting.abort(this.#closing.signal.reason);
    this.#cancelHurry?.();
    this.#store.close();
  }

  /** Asks for each page only when it is needed. */
  async *#pages(request: (cursor: string | undefined, attempt: Attempt) => Promise<Page>): AsyncGenerator<Listed> {
    let cursor: string | undefined;
    do {
      const page = await this.#retry((attempt) => request(cursor, attempt));
      yield* page.objects;
      cursor = page.cursor;
    } while (cursor !== undefined);
  }

  async #retry<T>(request: (attempt: Attempt) => Promise<T>, signal = this.#closing.signal): Promise<T> {
    const { clock, random } = this.#policy;
    // Added up rather than read off the clock, so that neither a clock jump nor a frozen process uses up the window.
    let waitedMs = 0;
    let stalls = 0;
    for (let failures = 1; ; failures++) {
      // A link too slow for the timeout gets more time with each stall.
      const timeoutMs = this.#limit('requestTimeout', 2 ** stalls);
      try {
        const result = await this.#attempt(request, timeoutMs, signal);
        this.#hasAnswered = true;
        return result;
      } catch (error) {
        if (!(error instanceof TransientError)) throw error;
        this.#hasAnswered ||= error.answered;
        if (error instanceof StallError) {
          stalls++;
          waitedMs += timeoutMs;
        }
        if (failures > 1 && waitedMs >= this.#limit('giveUpAfter')) throw gaveUp(error, failures);
      }
      const delayMs = backoffMs(BACKOFF, failures, random);
      await sleep(clock, delayMs, signal);
      waitedMs += delayMs;
    }
  }

  #limit(name: keyof typeof FIRST_CONTACT, factor = 1): number {
    return Math.min(this.#policy[name] * factor, this.#hasAnswered ? Number.POSITIVE_INFINITY : FIRST_CONTACT[name]);
  }

  async #attempt<T>(
    request: (attempt: Attempt) => Promise<T>,
    timeoutMs: number,
    closing = this.#closing.signal,
  ): Promise<T> {
    closing.throwIfAborted();
    const controller = new AbortController();
    // One attempt may be many requests at once.
    setMaxListeners(0, controller.signal);
    // Raced with the request, since a client may be stuck where it does not heed the signal.
    const abandoned = deferred<never>();
    const abandon = (reason: unknown): void => {
      abandoned.reject(reason);
      controller.abort();
    };
    const onClose = (): void => abandon(closing.reason);
    let cancelTimer = (): void => {};
    let isOver = false;
    const progress = (sentBytes = 0): void => {
      cancelTimer();
      // Buffered bytes drain unseen, so each MiB that may still be on its way earns one more timeout.
      const limitMs = Math.round(timeoutMs * (1 + Math.min(sentBytes, BUFFERED_BYTES_MAX) / MIB));
      if (!isOver) cancelTimer = this.#policy.clock.schedule(limitMs, () => abandon(this.#stalled(limitMs)));
    };
    closing.addEventListener('abort', onClose);
    progress();
    try {
      return await Promise.race([abandoned.promise, request({ signal: controller.signal, progress })]);
    } finally {
      isOver = true;
      cancelTimer();
      closing.removeEventListener('abort', onClose);
    }
  }

  #stalled(limitMs: number): StallError {
    const message = `A request to ${this.describe('')} timed out: nothing moved for ${limitMs} ms. Check the endpoint and the network, or raise requestTimeout, then start again.`;
    return new StallError(new MillpondError('STORAGE_FAILED', message), false);
  }
}

function gaveUp({ code, message, cause }: TransientError, attempts: number): MillpondError {
  return new MillpondError(
    code,
    `${message} The request was tried ${attempts} times. Everything acknowledged is intact.`,
    cause === undefined ? {} : { cause },
  );
}
