import { hours } from '../../../base/durations.js';
import { countWhile } from '../../../base/search.js';
import { preview } from '../../../base/text.js';
import { MillpondError } from '../../../errors.js';
import { TIME_MAX } from '../times.js';
import type { Span } from './shapes.js';

/** What `calendar` cuts time into. */
export type CalendarUnit = 'hour' | 'day' | 'week' | 'month';

const HOUR = hours(1);
const DAY = hours(24);
/** Asking for a zone's offset takes microseconds, so each answer serves the quarter hour around it. */
const CELL_MS = HOUR / 4;
const CELLS_MAX = 100_000;

/** Cuts time by a zone's wall clock. A _local_ time is what that clock shows, read as if it were UTC. */
export class Calendar {
  readonly #unit: CalendarUnit;
  readonly #format: Intl.DateTimeFormat;
  readonly #known = new Map<number, Span>();

  constructor(unit: CalendarUnit, timeZone: string) {
    this.#unit = unit;
    try {
      this.#format = new Intl.DateTimeFormat('en-US', { timeZone, timeZoneName: 'longOffset' });
    } catch (cause) {
      const problem = `calendar() knows no time zone ${preview(timeZone)}. Use a name such as 'UTC' or 'Europe/Paris'.`;
      throw new MillpondError('INVALID_ARGUMENT', problem, { cause });
    }
  }

  spanOf(time: number): Span {
    const cell = Math.floor(time / CELL_MS);
    const known = this.#known.get(cell);
    if (known && known.start <= time && time < known.end) return known;
    if (this.#known.size === CELLS_MAX) this.#known.clear();
    const span = this.#unit === 'hour' ? this.#hourOf(Math.floor(time)) : this.#daysOf(Math.floor(time));
    this.#known.set(cell, span);
    return span;
  }

  /** An hour that the clock shows twice is two windows. */
  #hourOf(time: number): Span {
    const offset = this.#offsetAt(time);
    const start = Math.floor((time + offset) / HOUR) * HOUR - offset;
    const isSame = (at: number): boolean => this.#offsetAt(at) === offset;
    return {
      start: isSame(start) ? start : firstFrom(start, time, isSame),
      end: isSame(start + HOUR - 1) ? start + HOUR : firstFrom(time, start + HOUR, (at) => !isSame(at)),
    };
  }

  #daysOf(time: number): Span {
    const [from, until] = localSpan(this.#unit, Math.floor((time + this.#offsetAt(time)) / DAY));
    const span = { start: this.#firstShowing(from * DAY), end: this.#firstShowing(until * DAY) };
    // The clock was set back over midnight.
    return time < span.end ? span : this.#daysOf(span.end);
  }

  /** The first instant at which the clock shows this local time or a later one. */
  #firstShowing(local: number): number {
    const offsets = [this.#offsetAt(local - DAY), this.#offsetAt(local + DAY)];
    const [early, late] = [local - Math.max(...offsets), local - Math.min(...offsets)];
    const shows = (at: number): boolean => at + this.#offsetAt(at) >= local;
    return shows(early) ? early : firstFrom(early, late, shows);
  }

  #offsetAt(time: number): number {
    const text = this.#format.format(Math.max(-TIME_MAX, Math.min(TIME_MAX, time)));
    const [, sign, h = 0, m = 0, s = 0] = /GMT([+-\u2212])(\d+):(\d+)(?::(\d+))?/.exec(text) ?? [];
    return (sign === '+' ? 1000 : -1000) * (Number(h) * 3600 + Number(m) * 60 + Number(s)) + 0;
  }
}

/** The first instant from `from` to `until` that passes a test which holds from some point on. */
function firstFrom(from: number, until: number, test: (time: number) => boolean): number {
  return from + countWhile(until - from, (ms) => !test(from + ms));
}

/** The first day of the unit that holds this day, and of the next. Days are counted from 1970, a Thursday. */
function localSpan(unit: CalendarUnit, day: number): [from: number, until: number] {
  if (unit === 'day') return [day, day + 1];
  if (unit === 'week') {
    const monday = Math.floor((day + 3) / 7) * 7 - 3;
    return [monday, monday + 7];
  }
  // The calendar repeats itself every 400 years.
  const cycle = Math.floor(day / 146_097) * 146_097;
  const firstDayOf = (month: number): number => cycle + Date.UTC(1970, month) / DAY;
  const month = countWhile(400 * 12, (each) => firstDayOf(each + 1) <= day);
  return [firstDayOf(month), firstDayOf(month + 1)];
}
