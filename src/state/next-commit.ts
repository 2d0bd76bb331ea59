import { deferred } from '../base/async.js';
import type { KeyedState } from './keyed-state.js';

/** What the next commit holds, beside the drafts. */
export class NextCommit {
  /** The states that are new or have changed. */
  readonly changed = new Set<KeyedState>();
  readonly dropped: string[] = [];
  /** Set by what cannot be discarded: a drop, a migration, or drafts that have been moved into the tables. */
  isOwed = false;
  /** Resolves once it is made, and rejects if the store closes first. */
  readonly made = deferred();
}
