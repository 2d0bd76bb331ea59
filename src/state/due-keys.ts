import { Heap } from '../base/heap.js';
import { encodeKey } from '../codec/key.js';
import type { Draft } from './drafts.js';
import type { KeyedState } from './keyed-state.js';
import type { Due, Pages } from './table.js';

const KEYS_PER_TURN = 1024;

/** With the key's bytes as text, once a tie has needed them. */
type Ranked = Due & { text?: string };

/**
 * A state's keys whose deadline is before a time, drafts included, by deadline and then by their bytes. That order is the
 * same on every back end and after any restart. The caller removes each key that it is given, or moves its deadline.
 */
export class DueKeys {
  /** The key whose draft `next` gave. */
  key: unknown;
  readonly #state: KeyedState;
  readonly #time: number;
  readonly #timeout: number;
  readonly #drafted = new Heap<Ranked>(compare);
  #pages: Pages<Due[]> | undefined;
  #page: Ranked[] = [];
  #at = 0;
  #left = 0;

  constructor(state: KeyedState, time: number, defaultTimeout: number, withDrafts = true) {
    this.#state = state;
    this.#time = time;
    this.#timeout = defaultTimeout;
    this.#pages = state.table.due(time, defaultTimeout);
    for (const draft of withDrafts ? state.existingDrafts() : []) this.note(draft);
  }

  /** The draft's deadline has been set, and may be due. */
  note(draft: Draft): void {
    const deadline = this.#state.deadline(draft, this.#timeout);
    if (deadline < this.#time) this.#drafted.push({ key: this.#state.keyOf(draft), deadline });
  }

  /** Begins a turn of `next` calls. False if no key is left. */
  async turn(): Promise<boolean> {
    while (this.#pages && this.#at === this.#page.length) {
      const page = await this.#pages.next();
      if (!page) this.#pages = undefined;
      this.#page = page ?? [];
      this.#at = 0;
    }
    this.#left = KEYS_PER_TURN;
    return this.#at < this.#page.length || this.#drafted.first !== undefined;
  }

  /** The next key's draft, or `undefined` at the end of the turn. */
  next(): Draft | undefined {
    while (this.#left-- > 0) {
      const stored = this.#page[this.#at];
      const drafted = this.#drafted.first;
      if (!stored && (this.#pages || !drafted)) return undefined;
      const due =
        drafted && (!stored || compare(drafted, stored) < 0) ? this.#drafted.shift()! : this.#page[this.#at++]!;
      const draft = this.#state.open(due.key);
      if (!this.#state.exists(draft) || this.#state.deadline(draft, this.#timeout) !== due.deadline) continue;
      this.key = due.key;
      return draft;
    }
    return undefined;
  }
}

function compare(a: Ranked, b: Ranked): number {
  if (a.deadline !== b.deadline) return a.deadline < b.deadline ? -1 : 1;
  a.text ??= encodeKey(a.key).toString('latin1');
  b.text ??= encodeKey(b.key).toString('latin1');
  return a.text < b.text ? -1 : Number(a.text > b.text);
}
