import type { Clock } from '../../base/clock.js';
import { NEVER, UNSTAMPED } from '../deadlines.js';
import type { KeyedState } from '../keyed-state.js';
import { eachPageSync } from '../table.js';

/** A state's `ttl`: a key is gone once more than that has passed since it was last written. */
export class Expiry {
  readonly #state: KeyedState;
  readonly #clock: Clock;
  readonly #ttl: number;
  /** No key that has a draft expires before this. */
  #earliestDraft = NEVER;
  #swept: { readonly time: number; readonly draftsEnded: number } | undefined;

  constructor(state: KeyedState, clock: Clock, ttl: number) {
    this.#state = state;
    this.#clock = clock;
    this.#ttl = ttl;
  }

  /** The key has been written. */
  renew(draft: number): void {
    const now = this.#clock.now();
    this.#state.setTime(draft, now);
    this.#earliestDraft = Math.min(this.#earliestDraft, now + this.#ttl);
  }

  /** Removes the key if it has expired, and says so. */
  expire(draft: number, now = this.#clock.now()): boolean {
    const deadline = this.#state.deadline(draft, this.#ttl);
    if (!this.#state.exists(draft) || deadline === UNSTAMPED || deadline >= now) return false;
    this.#state.remove(draft);
    return true;
  }

  /** Removes every key that has expired, and starts the time of those that were stored without one. */
  sweep(): void {
    const state = this.#state;
    const now = this.#clock.now();
    state.changeTime = now;
    if (this.#swept?.time === now && this.#swept.draftsEnded === state.draftsEnded) return;
    for (const keys of eachPageSync(state.table.due(now, this.#ttl))) {
      for (const key of keys) {
        const draft = state.open(key);
        if (state.exists(draft) && state.deadline(draft, this.#ttl) === UNSTAMPED) this.renew(draft);
        else this.expire(draft, now);
      }
    }
    if (this.#earliestDraft < now) {
      this.#earliestDraft = NEVER;
      for (let draft = 0; draft < state.nextDraft; draft++) {
        const deadline = state.exists(draft) && !this.expire(draft, now) ? state.deadline(draft, this.#ttl) : NEVER;
        this.#earliestDraft = Math.min(this.#earliestDraft, deadline);
      }
    }
    this.#swept = { time: now, draftsEnded: state.draftsEnded };
  }
}
