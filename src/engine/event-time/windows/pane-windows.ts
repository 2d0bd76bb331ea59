import type { Draft } from '../../../state/drafts.js';
import { Part, type Path } from '../../../state/timed/layout.js';
import type { Turn } from '../turn.js';
import { type Grid, lastStart } from './shapes.js';
import type { Totals } from './totals.js';
import { Windowing, type WindowRules } from './windowing.js';

/** A total, or none where no pane has one. */
type Fold = readonly [total: unknown] | undefined;

/** One key's folds over a block of as many panes as a window has. They are made as they are needed. */
interface Block {
  /** Of its first `n + 1` panes, and of its last. */
  readonly heads: Fold[];
  readonly tails: Fold[];
}

/** The folds of one batch are kept up to this number. */
const FOLDS_MAX = 1_000_000;

/**
 * Sliding windows that store a record once. Time is cut into _panes_ wherever a window begins or ends, and each pane has a
 * total. A window is the tail of one block of panes and the head of the next, so those that close in one batch share
 * their merges, and how totals are rounded does not depend on where batches are cut. A timer stands for the next window
 * of each run of panes.
 */
export class PaneWindows extends Windowing {
  readonly #grid: Grid;
  /** If the slide does not divide the size, windows end this far into a slide, which then has two panes. */
  readonly #rest: number;
  readonly #panesPerSlide: number;
  readonly #panesPerWindow: number;
  readonly #blocks = new Map<string, Block>();
  #folds = 0;

  constructor(turn: Turn, totals: Totals, rules: WindowRules, grid: Grid) {
    super(turn, totals, rules);
    this.#grid = grid;
    this.#rest = grid.size % grid.slide;
    this.#panesPerSlide = this.#rest === 0 ? 1 : 2;
    this.#panesPerWindow = Math.floor(grid.size / grid.slide) * this.#panesPerSlide + this.#panesPerSlide - 1;
  }

  take(record: unknown, time: number): void {
    const { rows } = this;
    const { size, slide } = this.#grid;
    const latest = lastStart(this.#grid, time);
    if (!this.isLive(latest + size)) {
      this.turn.late(record);
      return;
    }
    const isSecond = this.#rest > 0 && time >= latest + this.#rest;
    const start = isSecond ? latest + this.#rest : latest;
    const draft = rows.open(Part.pane, start);
    const isNew = !rows.state.exists(draft);
    this.totals.add(draft, start, record, time);
    const earliest = lastStart(this.#grid, time - size) + slide;
    if (isNew || this.turn.isReopened) {
      const end = latest + (isSecond || this.#rest === 0 ? slide : this.#rest);
      rows.setDeadline(draft, end, latest + size + this.lateness - end);
      const firstOpen = Math.max(
        earliest,
        lastStart(this.#grid, Math.max(time - size, this.turn.watermark - size)) + slide,
      );
      if (firstOpen <= latest) this.#setTimer(firstOpen + size);
    }
    if (!this.emitsUpdates && (this.lateness === 0 || !this.isClosed(earliest + size))) return;
    for (let each = latest; each >= earliest && this.isLive(each + size); each -= slide)
      this.changed(each, each + size);
  }

  fall(draft: Draft, [part, at]: Path): void {
    if (part === Part.pane) {
      this.totals.remove(draft, at as number);
      return;
    }
    const { size, slide } = this.#grid;
    const start = (at as number) - size;
    this.rows.state.remove(draft);
    this.turn.open--;
    const first = this.#paneAt(start);
    this.emit(start, start + size, this.#total(first, first + this.#panesPerWindow)![0], true);
    if (this.#hasAny(first + this.#panesPerSlide, first + this.#panesPerWindow)) this.#setTimer(start + size + slide);
  }

  /** The last window of a pane ends when the pane is due, but for the lateness. */
  flushedAt(draft: Draft, [part, start]: Path): number {
    return part === Part.pane ? lastStart(this.#grid, start as number) + this.#grid.size : this.rows.state.time(draft);
  }

  protected windowAt(start: number) {
    const first = this.#paneAt(start);
    return { end: start + this.#grid.size, total: () => this.#total(first, first + this.#panesPerWindow)![0] };
  }

  #setTimer(time: number): void {
    const draft = this.rows.open(Part.timer, time);
    if (this.rows.state.exists(draft)) return;
    this.rows.set(draft, undefined);
    this.rows.setDeadline(draft, time);
    this.turn.open++;
  }

  /** The number of the pane at which a window begins. */
  #paneAt(start: number): number {
    return ((start - this.#grid.offset) / this.#grid.slide) * this.#panesPerSlide;
  }

  #startOf(pane: number): number {
    const slides = Math.floor(pane / this.#panesPerSlide);
    return this.#grid.offset + slides * this.#grid.slide + (pane - slides * this.#panesPerSlide) * this.#rest;
  }

  /** The total of a window's panes, as a copy. */
  #total(from: number, until: number): Fold {
    const [tail, head] = this.#halves(from, until);
    return this.#merged(tail, head);
  }

  #hasAny(from: number, until: number): boolean {
    return this.#halves(from, until).some((fold) => fold !== undefined);
  }

  /** Of panes that reach to the end of a block or beyond it, or that lie at the start of one. */
  #halves(from: number, until: number): [tail: Fold, head: Fold] {
    const count = this.#panesPerWindow;
    const block = Math.floor(until / count);
    const border = block * count;
    if (from <= border)
      return [this.#fold(block - 1, 'tails', border - from), this.#fold(block, 'heads', until - border)];
    // Only what follows a window's first slide can lie within a block, and it is asked only whether it has any.
    for (let pane = from; pane < until; pane++) if (this.#pane(pane)) return [[undefined], undefined];
    return [undefined, undefined];
  }

  /** Of the first or the last `length` panes of a block. */
  #fold(number: number, side: keyof Block, length: number): Fold {
    if (length === 0) return undefined;
    if (this.#folds > FOLDS_MAX) {
      this.#blocks.clear();
      this.#folds = 0;
    }
    const id = this.rows.idOf(number);
    if (!this.#blocks.has(id)) this.#blocks.set(id, { heads: [], tails: [] });
    const folds = this.#blocks.get(id)![side];
    const count = this.#panesPerWindow;
    for (; folds.length < length; this.#folds++) {
      const before = folds.at(-1);
      const pane = this.#pane(number * count + (side === 'heads' ? folds.length : count - 1 - folds.length));
      folds.push(!pane ? before : side === 'heads' ? this.#merged(before, pane) : this.#merged(pane, before));
    }
    return folds[length - 1];
  }

  #pane(pane: number): Fold {
    const start = this.#startOf(pane);
    const draft = this.rows.find(Part.pane, start);
    return draft === undefined ? undefined : [this.totals.read(draft, start)];
  }

  /** It leaves both as they are. */
  #merged(earlier: Fold, later: Fold): Fold {
    const { totals } = this;
    if (earlier && later) return [totals.merge(totals.copy(earlier[0]), totals.copy(later[0]))];
    const only = earlier ?? later;
    return only && [totals.copy(only[0])];
  }
}
