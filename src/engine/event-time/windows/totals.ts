import { KIB } from '../../../base/limits.js';
import type { Draft } from '../../../state/drafts.js';
import type { Format } from '../../../state/format.js';
import { Part } from '../../../state/timed/layout.js';
import { RowList } from '../../../state/timed/row-list.js';
import type { TimedRows } from '../../../state/timed/timed-rows.js';
import { synchronous } from '../../step-errors.js';
import { type Aggregator, natureOf, returned } from '../aggregators/aggregator.js';

/** A total that grows with its records is set aside at this size, so that no commit writes it again. */
const SEALED_BYTES = 16 * KIB;

/** An aggregator's totals, in the rows of windows or panes. Each is known by its draft and its start. */
export class Totals {
  readonly #rows: TimedRows;
  readonly #aggregator: Aggregator<unknown>;
  readonly #format: Format;
  readonly #seals: boolean;

  constructor(rows: TimedRows, aggregator: Aggregator<unknown>, format: Format) {
    this.#rows = rows;
    this.#aggregator = aggregator;
    this.#format = format;
    this.#seals = natureOf(aggregator).grows && aggregator.merge !== undefined;
  }

  add(draft: Draft, start: number, record: unknown, time: number): void {
    const rows = this.#rows;
    let isNew = !rows.state.exists(draft);
    if (this.#seals && rows.state.untouchedBytes(draft) >= SEALED_BYTES) {
      const sealed = this.#sealed(start);
      rows.set(sealed.open(sealed.add()), this.#get(draft), this.#format);
      isNew = true;
    }
    // A copy, in case `initial` gives the same object each time.
    const before = isNew ? this.copy(synchronous(this.#aggregator.initial())) : this.#get(draft);
    rows.set(draft, returned('add', this.#aggregator.add(before, record, time), before), this.#format);
  }

  /** A copy of the total. */
  read(draft: Draft, start: number): unknown {
    return this.#whole(this.copy(this.#get(draft)), start, (part) => this.copy(part));
  }

  /** Removes the total, and returns it. */
  take(draft: Draft, start: number): unknown {
    const total = this.#whole(this.#get(draft), start, (part) => part);
    this.remove(draft, start);
    return total;
  }

  remove(draft: Draft, start: number): void {
    this.#rows.state.remove(draft);
    if (this.#seals) this.#sealed(start).clear();
  }

  put(draft: Draft, total: unknown): void {
    this.#rows.set(draft, total, this.#format);
  }

  /** It may change both, and keep parts of them. */
  merge(earlier: unknown, later: unknown): unknown {
    return returned('merge', this.#aggregator.merge!(earlier, later), earlier);
  }

  copy(total: unknown): unknown {
    try {
      return this.#format.copy(total);
    } catch (error) {
      throw this.#format.explain(error, this.#rows.key);
    }
  }

  /** It may change the total. */
  result(total: unknown): unknown {
    return this.#aggregator.result ? synchronous(this.#aggregator.result(total)) : total;
  }

  #get(draft: Draft): unknown {
    return this.#rows.get(draft, this.#format);
  }

  #sealed(start: number): RowList {
    return new RowList(this.#rows, Part.sealed, start);
  }

  #whole(newest: unknown, start: number, own: (part: unknown) => unknown): unknown {
    if (!this.#seals) return newest;
    const sealed = this.#sealed(start);
    const parts = Array.from(sealed.indexes(), (index) => own(this.#get(sealed.open(index))));
    return [...parts, newest].reduce((all, part) => this.merge(all, part));
  }
}
