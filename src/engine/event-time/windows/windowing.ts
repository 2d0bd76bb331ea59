import { copyValue } from '../../../codec/copy.js';
import type { Draft } from '../../../state/drafts.js';
import type { Path } from '../../../state/timed/layout.js';
import type { TimedRows } from '../../../state/timed/timed-rows.js';
import type { KeyWork, Logic } from '../timed-step.js';
import type { Turn } from '../turn.js';
import type { Totals } from './totals.js';

export interface WindowRules {
  readonly allowedLateness: number;
  readonly emitsUpdates: boolean;
}

type Changed = Map<string, { readonly key: unknown; readonly start: number }>;

/** What all kinds of window share: which ones a batch has changed, and how they are emitted. */
export abstract class Windowing implements Logic {
  protected readonly turn: Turn;
  protected readonly rows: TimedRows;
  protected readonly totals: Totals;
  protected readonly lateness: number;
  protected readonly emitsUpdates: boolean;
  /** Closed ones that late records have changed, by their last change; and open ones, by their first. */
  readonly #closed: Changed = new Map();
  readonly #open: Changed = new Map();

  constructor(turn: Turn, totals: Totals, rules: WindowRules) {
    this.turn = turn;
    this.rows = turn.rows;
    this.totals = totals;
    this.lateness = rules.allowedLateness;
    this.emitsUpdates = rules.emitsUpdates;
  }

  abstract take(record: unknown, time: number): void;
  abstract fall(draft: Draft, path: Path): void;
  abstract flushedAt(draft: Draft, path: Path): number | undefined;
  /** The key's window that begins there, if there is one, with a copy of its total. */
  protected abstract windowAt(start: number): { readonly end: number; total(): unknown } | undefined;

  before(): Iterable<KeyWork> {
    return this.#emitting(this.#closed, true);
  }

  after(): Iterable<KeyWork> {
    return this.#emitting(this.#open, false);
  }

  protected isLive(end: number): boolean {
    return end + this.lateness > this.turn.watermark;
  }

  protected isClosed(end: number): boolean {
    return end <= this.turn.watermark;
  }

  /** A record has joined the window. */
  protected changed(start: number, end: number): void {
    const isClosed = this.isClosed(end);
    if (!isClosed && !this.emitsUpdates) return;
    const [changed, id] = [isClosed ? this.#closed : this.#open, this.rows.idOf(start)];
    this.turn.whenKept(() => {
      const known = changed.get(id);
      if (isClosed) changed.delete(id);
      changed.set(id, known ?? { key: copyValue(this.rows.key), start });
    });
  }

  /** The window has become part of another. */
  protected absorbed(start: number): void {
    if (this.#closed.size > 0) this.turn.whenKept(() => this.#closed.delete(this.rows.idOf(start)));
  }

  protected emit(start: number, end: number, total: unknown, final: boolean): void {
    this.turn.attempt({ start, end, total }, () =>
      this.turn.emit({ key: copyValue(this.rows.key), start, end, value: this.totals.result(total), final }, end - 1),
    );
  }

  *#emitting(changed: Changed, final: boolean): Generator<KeyWork> {
    for (const { key, start } of changed.values()) {
      yield [
        key,
        () => {
          const window = this.windowAt(start);
          if (window && (final || !this.isClosed(window.end))) this.emit(start, window.end, window.total(), final);
        },
      ];
    }
  }
}
