import { ByteWriter } from '../codec/bytes.js';
import type { Draft } from './drafts.js';
import type { KeyedState } from './keyed-state.js';

interface Before {
  readonly draft: Draft;
  readonly flags: number;
  readonly time: number;
  readonly timeout: number;
  readonly value: unknown;
  /** An object may be changed in place, so it is kept as these bytes. */
  readonly start: number;
  readonly end: number;
}

const FLAT = { itemsMax: 32, textLengthMax: 1024 };

/** Lets one call of a user's function be undone. Drafts must not end between `note` and `keep` or `undo`. */
export class CallJournal {
  readonly #state: KeyedState;
  readonly #bytes = new ByteWriter();
  readonly #before: Before[] = [];
  /** The number of the call in which each draft was last noted. */
  readonly #notedIn: number[] = [];
  #call = 1;
  #eventTime: number | undefined;

  constructor(state: KeyedState) {
    this.#state = state;
    this.#eventTime = state.eventTime;
  }

  /** Before the call touches the draft. */
  note(draft: Draft): void {
    while (this.#notedIn.length <= draft) this.#notedIn.push(0);
    if (this.#notedIn[draft] === this.#call) return;
    this.#notedIn[draft] = this.#call;
    const state = this.#state;
    let value = state.loaded(draft);
    const start = this.#bytes.length;
    if (typeof value === 'object' && value !== null) {
      if (!state.format.isPlain || !isFlat(value)) this.#write(draft, value);
      else value = Array.isArray(value) ? value.slice() : { ...value };
    }
    const [flags, time, timeout] = [state.flags(draft), state.time(draft), state.ownTimeout(draft)];
    this.#before.push({ draft, flags, time, timeout, value, start, end: this.#bytes.length });
  }

  keep(): void {
    this.check();
    this.end();
  }

  /** Throws if a commit would refuse one of the call's values. */
  check(): void {
    const state = this.#state;
    const { length } = this.#bytes;
    for (const { draft } of this.#before) {
      const value = state.loaded(draft);
      if (!state.isLoaded(draft) || (state.format.isPlain && (isSmall(value) || isFlat(value)))) continue;
      this.#write(draft, value, true);
      this.#bytes.length = length;
    }
  }

  undo(): void {
    const state = this.#state;
    for (const { draft, flags, time, timeout, value, start, end } of this.#before) {
      state.restore(draft, flags, start < end ? state.format.read(this.#bytes.buffer, start, end - start) : value);
      state.setTime(draft, time);
      state.setOwnTimeout(draft, timeout);
    }
    state.eventTime = this.#eventTime;
    this.end();
  }

  #write(draft: Draft, value: unknown, checks = false): void {
    const { format } = this.#state;
    try {
      format.write(this.#bytes, value);
      if (checks) format.check(value);
    } catch (error) {
      throw format.explain(error, this.#state.keyOf(draft));
    }
  }

  /** What the call has done stands. */
  end(): void {
    this.#eventTime = this.#state.eventTime;
    while (this.#before.length > 0) this.#before.pop();
    this.#bytes.length = 0;
    this.#call++;
  }
}

function isSmall(value: unknown): boolean {
  if (typeof value === 'string') return value.length <= FLAT.textLengthMax;
  return typeof value === 'number' || typeof value === 'boolean' || value === null || value === undefined;
}

/** The commonest values can be stored for sure, and are far quicker to copy than to encode. */
function isFlat(value: unknown): boolean {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  if (prototype !== Object.prototype && prototype !== Array.prototype) return false;
  if (Array.isArray(value)) return value.length <= FLAT.itemsMax && !('input' in value) && value.every(isSmall);
  let items = 0;
  for (const name in value)
    if (++items > FLAT.itemsMax || !isSmall((value as Record<string, unknown>)[name])) return false;
  return true;
}
