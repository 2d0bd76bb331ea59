/** Windows that each have a row with their whole total. Its time is their end, and its timeout 0 until they have closed. */
import { copyRecord } from '../../../codec/copy-record.js';
import { FIXED } from '../../../state/deadlines.js';
import type { Draft } from '../../../state/drafts.js';
import { Part, type Path } from '../../../state/timed/layout.js';
import { SortedTimes } from '../../../state/timed/sorted-times.js';
import type { Turn } from '../turn.js';
import type { Calendar } from './calendar.js';
import { type Grid, lastStart } from './shapes.js';
import type { Totals } from './totals.js';
import { Windowing, type WindowRules } from './windowing.js';

abstract class WholeWindows extends Windowing {
  fall(draft: Draft, path: Path): void {
    const start = path[1] as number;
    const end = this.rows.state.time(draft);
    const isClosing = this.isOpen(draft);
    if (isClosing) this.turn.open--;
    if (isClosing && this.isLive(end)) {
      this.rows.setDeadline(draft, end, this.lateness);
      this.emit(start, end, this.totals.read(draft, start), true);
      return;
    }
    if (isClosing) this.emit(start, end, this.totals.take(draft, start), true);
    else this.totals.remove(draft, start);
    this.removed(start);
  }

  flushedAt(draft: Draft): number | undefined {
    return this.isOpen(draft) ? this.rows.state.time(draft) : undefined;
  }

  protected isOpen(draft: Draft): boolean {
    return this.rows.state.ownTimeout(draft) === FIXED;
  }

  protected windowAt(start: number) {
    const draft = this.rows.find(Part.window, start);
    return draft === undefined
      ? undefined
      : { end: this.rows.state.time(draft), total: () => this.totals.read(draft, start) };
  }

  protected removed(_start: number): void {}

  /** Adds a record to a live window. `end` may lie past the one that its row has. */
  protected join(draft: Draft, start: number, end: number, record: unknown, time: number): void {
    const { state } = this.rows;
    const wasOpen = this.isOpen(draft);
    this.totals.add(draft, start, record, time);
    const isOpen = !this.isClosed(end);
    if (state.time(draft) !== end || isOpen !== wasOpen)
      this.rows.setDeadline(draft, end, isOpen ? FIXED : this.lateness);
    this.turn.open += Number(isOpen) - Number(wasOpen);
    this.changed(start, end);
  }
}

/** Tumbling windows, and sliding ones that store a record in each. */
export class GridWindows extends WholeWindows {
  readonly #grid: Grid;
  readonly #copies: boolean;

  /** With `copies`, the aggregator may keep a record, and change it later. */
  constructor(turn: Turn, totals: Totals, rules: WindowRules, grid: Grid, copies: boolean) {
    super(turn, totals, rules);
    this.#grid = grid;
    this.#copies = copies && grid.size > grid.slide;
  }

  take(record: unknown, time: number): void {
    const { size, slide } = this.#grid;
    const latest = lastStart(this.#grid, time);
    let start = latest;
    for (; start + size > time && this.isLive(start + size); start -= slide) {
      this.join(
        this.rows.open(Part.window, start),
        start,
        start + size,
        this.#copies ? copyRecord(record) : record,
        time,
      );
    }
    if (start === latest) this.turn.late(record);
  }
}

export class CalendarWindows extends WholeWindows {
  readonly #calendar: Calendar;

  constructor(turn: Turn, totals: Totals, rules: WindowRules, calendar: Calendar) {
    super(turn, totals, rules);
    this.#calendar = calendar;
  }

  take(record: unknown, time: number): void {
    const { start, end } = this.#calendar.spanOf(time);
    if (this.isLive(end)) this.join(this.rows.open(Part.window, start), start, end, record, time);
    else this.turn.late(record);
  }
}

export class SessionWindows extends WholeWindows {
  readonly #gap: number;
  readonly #starts: SortedTimes;

  constructor(turn: Turn, totals: Totals, rules: WindowRules, gap: number) {
    super(turn, totals, rules);
    this.#gap = gap;
    this.#starts = new SortedTimes(turn.rows, Part.starts);
  }

  take(record: unknown, time: number): void {
    const { rows, totals } = this;
    // Each session is a gap long at least, so this record's overlaps or touches two at the most. The later comes first.
    const met: { readonly start: number; readonly draft: Draft }[] = [];
    let end = time + this.#gap;
    for (let start = this.#starts.floor(end); start !== undefined; start = this.#starts.floor(start - this.#gap)) {
      const draft = rows.open(Part.window, start);
      if (rows.state.time(draft) < time) break;
      met.push({ start, draft });
      end = Math.max(end, rows.state.time(draft));
      if (start <= time) break;
    }
    if (!this.isLive(end)) {
      this.turn.late(record);
      return;
    }
    const start = Math.min(time, met.at(-1)?.start ?? time);
    const isInPlace = met.length === 1 && met[0]!.start === start;
    const draft = isInPlace ? met[0]!.draft : rows.open(Part.window, start);
    for (const other of met) this.absorbed(other.start);
    if (!isInPlace) {
      const parts = met.reverse().map((other) => {
        if (this.isOpen(other.draft)) this.turn.open--;
        this.#starts.delete(other.start);
        return totals.take(other.draft, other.start);
      });
      if (parts.length > 0)
        totals.put(
          draft,
          parts.reduce((all, part) => totals.merge(all, part)),
        );
      this.#starts.add(start);
    }
    this.join(draft, start, end, record, time);
  }

  protected override removed(start: number): void {
    this.#starts.delete(start);
  }
}
