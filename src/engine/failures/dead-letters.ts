import { expecting } from '../../base/options.js';
import { counted, preview, shortened } from '../../base/text.js';
import { Unstorable } from '../../codec/unstorable.js';
import { type ErrorCode, MillpondError, messageOf } from '../../errors.js';
import type { BadRecord } from '../bad-records.js';
import { RisingWarning } from '../event-time/times.js';
import { describeOrigin, type Origin } from '../marks.js';
import { chunksOf } from '../stateless/operators.js';
import { pushAll } from '../stateless/steps.js';
import type { Batch, Failure, Outlet, Step, StepHost, StepRun } from '../step.js';
import { Fatal, stepFailure } from '../step-errors.js';

/** The source of the logged blocks that hold receivers' dead letters. */
export const LOGGED_LETTERS = 'dead letters';
const WAY_ON = 'To set such records aside and go on, add --dead-letters PREFIX, or ssc.deadLetters() in code.';
/** So many may fail in any batch, however small. */
const FAILURES_ALLOWED = 100;
const MESSAGE_LENGTH_MAX = 10_000;
/** The faults that a record can cause. Any other, such as one of the storage, stops the job. */
const RECORD_CODES: readonly ErrorCode[] = [
  ...(['USER_CODE_FAILED', 'TIMED_OUT', 'BAD_RECORD', 'LIMIT_EXCEEDED', 'INVALID_KEY', 'INVALID_VALUE'] as const),
  ...(['INVALID_CALL', 'INVALID_ARGUMENT', 'INVALID_JOB'] as const),
];

/** A record that a step failed on. */
export interface DeadLetter {
  readonly step: string;
  readonly error: { readonly code: ErrorCode; readonly message: string };
  /** As that step was given it. */
  readonly record: unknown;
  /** Where its input was read, if that is known. */
  readonly origin: Origin | undefined;
}

/** The options of `deadLetters`. */
export interface DeadLetterOptions {
  /** A batch stops the job if over 100 of its records fail, and over this share of them. 0.1 by default. */
  readonly maxShare?: number;
}

export const deadLetterOptionsShape = {
  maxShare: expecting<number>(
    'a number from 0 to 1',
    (value) => typeof value === 'number' && value >= 0 && value <= 1,
  ).optional(),
};

export function isRecordsFault(error: unknown): boolean {
  return !(error instanceof MillpondError) || (!(error instanceof Fatal) && RECORD_CODES.includes(error.code));
}

/** What was thrown, as plain data. */
export function faultOf(thrown: unknown): DeadLetter['error'] {
  const error = thrown instanceof Unstorable ? thrown.explain('Its key', 'key', 'INVALID_KEY') : thrown;
  const code = error instanceof MillpondError ? error.code : 'USER_CODE_FAILED';
  return { code, message: shortened(messageOf(error), MESSAGE_LENGTH_MAX) };
}

export function letterOf({ step, error, record, ...origin }: BadRecord): DeadLetter {
  return { step, error: faultOf(error), record, origin: Object.keys(origin).length > 0 ? origin : undefined };
}

/** The error with which a failure stops the job. `couldCatch` says that dead letters would have taken it. */
export function errorOf(step: string, { record, error, origin, input }: Failure, couldCatch: boolean): MillpondError {
  const from = origin ? `, from ${describeOrigin(origin)}` : '';
  const failure = stepFailure(step, `${input ?? `on the record ${preview(record)}`}${from}`, error);
  return couldCatch && isRecordsFault(error) ? withWayOn(failure) : failure;
}

export function withWayOn({ code, message, cause, object }: MillpondError): MillpondError {
  return new MillpondError(code, message.endsWith(WAY_ON) ? message : `${message} ${WAY_ON}`, { cause, object });
}

/** The stream of dead letters. It gathers those of the batch in flight, and gives them once all other steps have finished. */
export class DeadLetterStep implements Step {
  readonly operator = 'deadLetters';
  readonly parents = [];
  maxShare = 0.1;
  /** Whether any step takes them. */
  isRead = false;
  /** The batch's calls that were for no record, such as timers. */
  otherCalls = 0;
  #letters: DeadLetter[] = [];
  /** Those that count towards `maxShare`, by step. */
  #failures = new Map<string, number>();
  #last: DeadLetter | undefined;
  #warning!: RisingWarning;

  open({ name, logger }: StepHost): void {
    this.#warning = new RisingWarning(name, logger, (records) => {
      const { step, error } = this.#last!;
      const unread = this.isRead
        ? ''
        : ' Nothing reads the stream of ssc.deadLetters(), so they are lost. Give it an output.';
      return `${records} failed and went to the dead letters, the last in ${step}: ${shortened(error.message, 200)}.${unread}`;
    });
  }

  /** With `isEarlier`, its record was not of this batch. */
  add(letter: DeadLetter, isEarlier = false): void {
    this.#letters.push(letter);
    if (!isEarlier) this.#failures.set(letter.step, (this.#failures.get(letter.step) ?? 0) + 1);
  }

  close(): void {
    this.#warning?.tell(true);
  }

  begin(batch: Batch, _name: string, out: Outlet): StepRun {
    this.otherCalls = 0;
    return {
      finish: async () => {
        const letters = this.#letters.splice(0);
        if (letters.length === 0) return;
        this.#checkShare(batch, letters);
        this.#failures.clear();
        batch.record();
        batch.counters.deadLetters += letters.length;
        batch.vitals.noteDeadLetters(letters);
        this.#last = letters.at(-1);
        this.#warning.count += letters.length;
        this.#warning.tell();
        await pushAll(batch, out, chunksOf(letters));
      },
    };
  }

  #checkShare(batch: Batch, letters: readonly DeadLetter[]): void {
    const failed = [...this.#failures.values()].reduce((sum, count) => sum + count, 0);
    const all = Math.max(failed, batch.recordsTaken(this.#failures) + this.otherCalls);
    if (failed <= FAILURES_ALLOWED || failed <= this.maxShare * all) return;
    const [worst] = [...this.#failures].reduce((a, b) => (b[1] > a[1] ? b : a));
    const { error, record, origin } = letters.find(({ step }) => step === worst)!;
    throw new MillpondError(
      'BAD_RECORD',
      `${counted(failed, 'record')} of the batch's ${all} failed, which is over the maxShare of ${this.maxShare} that may go to the dead letters, so the code or the input is broken. The first in ${worst} was ${preview(record)}${origin ? `, from ${describeOrigin(origin)}` : ''}: ${shortened(error.message, 500)}. The last commit is intact: mend that, or raise it with ssc.deadLetters({ maxShare }).`,
    );
  }
}
