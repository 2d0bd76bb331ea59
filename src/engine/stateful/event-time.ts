import { hours } from '../../base/durations.js';
import { counted, preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { NEVER, UNSTAMPED } from '../../state/deadlines.js';
import type { Draft } from '../../state/drafts.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { handleBadRecord } from '../bad-records.js';
import { aheadWarning, type RisingWarning } from '../event-time/times.js';
import type { Pair } from '../pairs.js';
import type { Batch } from '../step.js';
import { synchronous } from '../step-errors.js';
import type { UntypedOptions } from './options.js';

const AHEAD_MS_MAX = hours(365 * 24);
/** A warning comes once this many records were late, if they are this share of all. */
const MANY_LATE = { count: 100, share: 0.1 };

/** What one run has seen of a step's event times. */
export class TimeWatch {
  records = 0;
  late = 0;
  ahead: RisingWarning | undefined;
  #hasWarned = false;

  tell(step: string, { logger }: Batch): void {
    this.ahead?.tell();
    if (this.#hasWarned || this.late < Math.max(MANY_LATE.count, MANY_LATE.share * this.records)) return;
    this.#hasWarned = true;
    logger.warn(
      { step, late: this.late },
      `${counted(this.late, 'record')} of the ${this.records} that ${step} has had were behind its watermark, so keys may have timed out too early. Its eventTime needs all input in order, which several files or partitions are not. Use withEventTime() and keyBy().aggregate(session(gap), ...), which wait for each of them.`,
    );
  }
}

/** One batch's view of a state's watermark. Nothing here depends on where batches are cut. */
export class EventTime {
  /** What keys without a time count from: the largest event time before this batch, or else its first. */
  firstTime: number | undefined;
  readonly #state: KeyedState;
  readonly #step: string;
  readonly #options: UntypedOptions;
  readonly #batch: Batch;
  readonly #watch: TimeWatch;
  /** A later time does not move the watermark. */
  readonly #limit: number;

  constructor(state: KeyedState, step: string, options: UntypedOptions, batch: Batch, watch: TimeWatch) {
    const { maxAhead } = options.eventTime!;
    this.firstTime = state.eventTime;
    this.#state = state;
    this.#step = step;
    this.#options = options;
    this.#batch = batch;
    this.#watch = watch;
    this.#limit =
      batch.recall(step) ?? (maxAhead === undefined ? batch.systemTime() + AHEAD_MS_MAX : batch.time + maxAhead);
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
    this.#watch.records++;
    if (time < this.watermark) {
      this.#batch.counters.late++;
      this.#watch.late++;
    }
    if (time > this.#limit) return this.#keepAhead(time);
    this.firstTime ??= time;
    if (!(state.eventTime! >= time)) state.eventTime = time;
    if (state.exists(draft) && this.#deadline(draft) === UNSTAMPED) state.setTime(draft, this.firstTime);
    return time;
  }

  /** At the batch's end. */
  tell(): void {
    this.#watch.tell(this.#step, this.#batch);
  }

  isOverdue(draft: Draft): boolean {
    return this.#state.exists(draft) && this.#deadline(draft) < this.watermark;
  }

  #keepAhead(time: number): number {
    this.#batch.remember(this.#step, this.#limit);
    this.#watch.ahead ??= aheadWarning(this.#step, this.#batch.logger, () => time);
    this.#watch.ahead.count++;
    return time;
  }

  #deadline(draft: Draft): number {
    return this.#state.deadline(draft, this.#options.timeout ?? NEVER);
  }

  #refuse(record: Pair, time: unknown): undefined {
    const error = new MillpondError(
      'BAD_RECORD',
      `Its event time is ${preview(time)}, and must be a finite number of milliseconds. Mend eventTime.of, or set onBadRecord to 'skip'.`,
    );
    handleBadRecord(this.#options.onBadRecord ?? 'fail', { step: this.#step, error, record }, this.#batch.counters);
  }
}
