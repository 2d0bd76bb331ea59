import type { Clock } from '../../base/clock.js';
import { NONE } from '../../checkpoint/rows.js';
import { FIXED, hasExpired, NEVER, UNSTAMPED } from '../deadlines.js';
import type { Draft } from '../drafts.js';
import type { KeyedState } from '../keyed-state.js';
import { eachPageSync } from '../table.js';

/** When a map's keys go: at the deadline that was fixed for them, or else once `ttl` has passed since their last write. */
export class Expiry {
  /** `NEVER` if there is none. */
  readonly ttl: number;
  readonly #state: KeyedState;
  readonly #clock: Clock;
  /** No key that has been written outside a transaction, and not committed, expires before this. */
  #earliestDraft = NEVER;
  #swept: { readonly time: number; readonly draftsEnded: number } | undefined;

  constructor(state: KeyedState, clock: Clock, ttl = NEVER) {
    this.ttl = ttl;
    this.#state = state;
    this.#clock = clock;
  }

  /** Sets the key. It keeps a fixed deadline that has not passed, unless `expiresAt` gives another or is `null`. */
  write(draft: Draft, value: unknown, expiresAt?: number | null): void {
    const state = this.#state;
    if (state.ownTimeout(draft) === FIXED) {
      if (expiresAt === null) state.setOwnTimeout(draft, NONE);
      else this.expire(draft);
    }
    state.set(draft, value);
    if (typeof expiresAt === 'number') {
      state.setOwnTimeout(draft, FIXED);
      state.setTime(draft, Math.ceil(expiresAt) - 1);
      if (this.expire(draft)) state.remove(draft);
    } else if (state.ownTimeout(draft) !== FIXED) state.setTime(draft, this.ttl === NEVER ? NONE : this.#clock.now());
    if (!state.isInTransaction) this.#earliestDraft = Math.min(this.#earliestDraft, state.deadline(draft, this.ttl));
  }

  /** Removes the key if it has expired, and says so. */
  expire(draft: Draft): boolean {
    if (!this.#hasExpired(draft)) return false;
    this.#state.expire(draft);
    return true;
  }

  /** Removes every key that has expired, and starts the time of those that were stored without one. */
  sweep(): void {
    const state = this.#state;
    const { ttl } = this;
    const now = this.#clock.now();
    if (ttl !== NEVER) state.changeTime = now;
    if (this.#swept?.time === now && this.#swept.draftsEnded === state.draftsEnded && !state.isInTransaction) return;
    for (const page of eachPageSync(state.table.due(now, ttl))) {
      for (const { key } of page) {
        // It would make the transaction commit other callers' changes.
        if (state.isInTransaction && state.hasPendingChange(key)) continue;
        const draft = state.open(key);
        if (ttl !== NEVER && state.exists(draft) && state.deadline(draft, ttl) === UNSTAMPED) state.setTime(draft, now);
        else this.expire(draft);
      }
    }
    if (state.isInTransaction) return;
    if (this.#earliestDraft < now) {
      this.#earliestDraft = NEVER;
      for (const draft of state.existingDrafts()) {
        if (!this.expire(draft)) this.#earliestDraft = Math.min(this.#earliestDraft, state.deadline(draft, ttl));
      }
    }
    this.#swept = { time: now, draftsEnded: state.draftsEnded };
  }

  #hasExpired(draft: Draft): boolean {
    const state = this.#state;
    const timeout = state.ownTimeout(draft);
    if (this.ttl === NEVER && timeout !== FIXED) return false;
    return hasExpired(state.time(draft), timeout, this.ttl, this.#clock.now());
  }
}
