import { preview } from '../base/text.js';
import { Unstorable } from '../codec/unstorable.js';
import { handled, hasCode, MillpondError, messageOf } from '../errors.js';

const CARRY_ON = 'The last commit is intact: mend the code and start again, and the job carries on from this batch.';

/** A fault of the code that no record is to blame for, so it is never a dead letter. */
export class Fatal extends MillpondError {}

/** `input` completes "failed ...", as in "on the record 7". */
export function stepFailure(step: string, input: string, error: unknown): MillpondError {
  if (hasCode(error, 'USER_CODE_FAILED')) return error;
  if (error instanceof MillpondError && error.message.startsWith(`The step ${step} failed `)) return error;
  const what = `The step ${step} failed ${input}`;
  if (error instanceof Unstorable) return error.explain(`${what}. Its key`, 'key', 'INVALID_KEY');
  if (error instanceof MillpondError)
    return new MillpondError(error.code, `${what}. ${error.message}`, { cause: error });
  return new MillpondError('USER_CODE_FAILED', `${what}: ${messageOf(error)}. ${CARRY_ON}`, { cause: error });
}

export function recordFailure(step: string, record: unknown, error: unknown): MillpondError {
  return stepFailure(step, `on the record ${preview(record)}`, error);
}

/** Passes on what a user's function returned, unless it is a promise, whose work would escape the commit. */
export function synchronous<T>(result: T): T {
  if (typeof result !== 'object' || typeof (result as PromiseLike<T> | null)?.then !== 'function') return result;
  if (result instanceof Promise) handled(result);
  throw new Fatal(
    'INVALID_JOB',
    'Its function returned a promise, and must be synchronous. Do asynchronous work in mapAsync or foreachRDD.',
  );
}

export function asPair(record: unknown): readonly [unknown, unknown] {
  if (Array.isArray(record) && record.length === 2) return record as [unknown, unknown];
  throw new MillpondError('BAD_RECORD', 'It takes [key, value] pairs. Make them first, with map((x) => [key, value]).');
}
