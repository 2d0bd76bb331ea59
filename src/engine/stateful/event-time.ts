import { preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { handleBadRecord } from '../bad-records.js';
import type { Counters } from '../counters.js';
import type { Pair } from '../pairs.js';
import { synchronous } from '../step-errors.js';
import type { UntypedOptions } from './options.js';

/** One batch's view of a state's watermark. Nothing here depends on where batches are cut. */
export class EventTime {
  /** What keys without a time count from: the largest event time before this batch, or else its first. */
  firstTime: number | undefined;
  readonly #state: KeyedState;
  readonly #step: string;
  readonly #options: UntypedOptions;
  readonly #counters: Counters;

  constructor(state: KeyedState, step: string, options: UntypedOptions, counters: Counters) {
    this.firstTime = state.eventTime;
    this.#state = state;
    this.#step = step;
    this.#options = options;
    this.#counters = counters;
  }

  /** There is none before the first record. */
  get watermark(): number {
    return (this.#state.eventTime ?? Number.NEGATIVE_INFINITY) - (this.#options.eventTime!.lateness ?? 0);
  }

  /** Moves the watermark by the record, and returns its time. A bad record that is left out has none. */
  admit(record: Pair, draft: Draft): number | undefined {
    const state = this.#state;
    const time: unknown = synchronous(this.#options.eventTime!.of(record[1], record[0]));
    if (typeof time !== 'number' || !Number.isFinite(time)) return this.#refuse(record, time);
    if (time < this.watermark) this.#counters.late++;
    this.firstTime ??= time;
    if (!(state.eventTime! >= time)) state.eventTime = time;
    if (state.exists(draft) && this.#deadline(draft) === UNSTAMPED) state.setTime(draft, this.firstTime);
    return time;
  }

  isOverdue(draft: Draft): boolean {
    return this.#state.exists(draft) && this.#deadline(draft) < this.watermark;
  }

  #deadline(draft: Draft): number {
    return this.#state.deadline(draft, this.#options.timeout ?? NEVER);
  }

  #refuse(record: Pair, time: unknown): undefined {
    const error = new MillpondError(
      'BAD_RECORD',
      `Its event time is ${preview(time)}, and must be a finite number of milliseconds. Mend eventTime.of, or set onBadRecord to 'skip'.`,
    );
    handleBadRecord(this.#options.onBadRecord ?? 'fail', { step: this.#step, error, record }, this.#counters);
  }
}
