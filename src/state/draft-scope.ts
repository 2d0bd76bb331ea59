import { Op } from '../checkpoint/rows.js';
import { ASSIGNED, type Draft, type Drafts, EXISTS, EXPIRED, LOADED } from './drafts.js';
import type { Table } from './table.js';

/** What a scope needs of its state. */
export interface ScopeHost {
  /** What a commit would write for the draft, if anything. */
  opOf(draft: Draft): Op | undefined;
  copyOf(draft: Draft): unknown;
}

/** Whether a commit would write this for the draft because of the user, and not only because time has passed. */
export function isUsersChange(op: Op | undefined, flags: number): boolean {
  return op !== undefined && !(flags & EXPIRED) && (op !== Op.touch || (flags & ASSIGNED) !== 0);
}

/**
 * A transaction's drafts in one state: those from `floor` on. A key that had a draft before gets a second one, so the
 * transaction can commit or be undone by itself.
 */
export class DraftScope {
  readonly floor: number;
  /** Whether it has touched a key that has a change from before it. It cannot commit by itself then. */
  isEntangled = false;
  readonly #drafts: Drafts;
  readonly #table: Table;
  readonly #host: ScopeHost;
  /** By slot: the draft from before. */
  readonly #covered = new Map<number, Draft>();

  constructor(drafts: Drafts, table: Table, host: ScopeHost) {
    this.floor = drafts.count;
    this.#drafts = drafts;
    this.#table = table;
    this.#host = host;
  }

  /** Makes the new draft `inner` stand in for the earlier `outer`. */
  cover(outer: Draft, inner: Draft): void {
    const drafts = this.#drafts;
    this.#covered.set(drafts.slots[outer]!, outer);
    const op = this.#host.opOf(outer);
    if (op === undefined) return;
    const flags = drafts.flags[outer]!;
    this.isEntangled ||= isUsersChange(op, flags);
    drafts.values[inner] = flags & LOADED ? this.#host.copyOf(outer) : undefined;
    drafts.flags[inner] = flags;
    drafts.times[inner] = drafts.times[outer]!;
    drafts.timeouts[inner] = drafts.timeouts[outer]!;
  }

  /** What it commits: its own drafts, or with `all` the earlier ones too. */
  order(all: boolean): Int32Array {
    const { count, slots } = this.#drafts;
    const from = all ? 0 : this.floor;
    const order = new Int32Array(count - from).map((_, rank) => from + rank);
    return all ? order.filter((draft) => this.#table.rows.draft(slots[draft]!) === draft) : order;
  }

  /** Takes back its drafts. If they have been applied, an earlier draft starts afresh unless it holds its new row's value. */
  end(isApplied: boolean): void {
    const drafts = this.#drafts;
    const { rows } = this.#table;
    while (drafts.count > this.floor) {
      const slot = drafts.slots[drafts.count - 1]!;
      const outer = this.#covered.get(slot);
      drafts.pop();
      rows.setDraft(slot, outer ?? -1);
      if (outer === undefined) this.#table.release(slot);
      else if (isApplied && (!(drafts.flags[outer]! & LOADED) || this.#host.opOf(outer) !== undefined)) {
        drafts.flags[outer] = rows.hasValue(slot) ? EXISTS : 0;
        drafts.values[outer] = undefined;
        drafts.times[outer] = rows.time(slot);
        drafts.timeouts[outer] = rows.timeout(slot);
      }
    }
  }
}
