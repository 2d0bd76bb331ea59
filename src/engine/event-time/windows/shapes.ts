/** The kinds of window, and which of them hold a time. */
import { checkArgument, checkOptions, durationSchema, oneOf, textSchema, wholeNumber } from '../../../base/options.js';
import { MillpondError } from '../../../errors.js';
import { Calendar, type CalendarUnit } from './calendar.js';

/** How many windows may hold one record. */
export const WINDOWS_PER_RECORD_MAX = 100_000;

export interface Span {
  readonly start: number;
  readonly end: number;
}

/** Windows of `size` that begin at `offset` and every `slide` before and after it. */
export interface Grid {
  readonly size: number;
  readonly slide: number;
  readonly offset: number;
}

/** A kind of window, from `tumbling`, `sliding`, `session` or `calendar`. */
export class TimeWindow {
  /** As it was written, such as `tumbling(60000)`. */
  readonly description: string;
  /** @internal */
  readonly rule: Grid | Calendar | { readonly gap: number };

  /** @internal */
  constructor(description: string, rule: TimeWindow['rule']) {
    this.description = description;
    this.rule = rule;
  }
}

/** The options of `tumbling` and `sliding`. */
export interface WindowOffset {
  /** Moves the windows by so many milliseconds from the multiples of their slide. 0 by default. */
  readonly offset?: number;
}

const offsetShape = { offset: wholeNumber('a whole number of milliseconds', Number.MIN_SAFE_INTEGER).default(0) };

/** Windows of `size` milliseconds, end to end. */
export function tumbling(size: number, options?: WindowOffset): TimeWindow {
  checkArgument('The size of tumbling()', durationSchema, size);
  return gridWindow('tumbling', [size], size, size, options);
}

/** Windows of `size` milliseconds, of which one begins every `slide`. */
export function sliding(size: number, slide: number, options?: WindowOffset): TimeWindow {
  checkArgument('The size of sliding()', durationSchema, size);
  checkArgument('The slide of sliding()', durationSchema, slide);
  if (size / slide > WINDOWS_PER_RECORD_MAX) {
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `sliding(${size}, ${slide}) would put each record in ${Math.ceil(size / slide)} windows, and the limit is ${WINDOWS_PER_RECORD_MAX}. Use a slide of ${Math.ceil(size / WINDOWS_PER_RECORD_MAX)} ms or more.`,
    );
  }
  return gridWindow('sliding', [size, slide], size, slide, options);
}

/** A key's records are one window for as long as no more than `gap` milliseconds lie between them. */
export function session(gap: number): TimeWindow {
  return new TimeWindow(`session(${gap})`, { gap: checkArgument('The gap of session()', durationSchema, gap) });
}

/** The hours, days, weeks from Monday or months of a time zone such as `'Europe/Paris'`, through daylight saving. */
export function calendar(unit: CalendarUnit, options: { readonly timeZone: string }): TimeWindow {
  checkArgument('The unit of calendar()', oneOf('hour', 'day', 'week', 'month'), unit);
  const { timeZone } = checkOptions('calendar()', { timeZone: textSchema }, options);
  return new TimeWindow(`calendar('${unit}', { timeZone: '${timeZone}' })`, new Calendar(unit, timeZone));
}

function gridWindow(kind: string, sizes: number[], size: number, slide: number, options: unknown): TimeWindow {
  const offset = modulo(checkOptions(`${kind}()`, offsetShape, options).offset, slide);
  return new TimeWindow(`${kind}(${sizes.join(', ')}${offset ? `, { offset: ${offset} }` : ''})`, {
    size,
    slide,
    offset,
  });
}

/** The start of the last window that begins at or before `time`. */
export function lastStart({ slide, offset }: Grid, time: number): number {
  return Math.floor((time - offset) / slide) * slide + offset;
}

function modulo(value: number, by: number): number {
  return ((value % by) + by) % by;
}
