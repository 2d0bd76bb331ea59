import { checkArgument, checkOptions, functionSchema } from '../base/options.js';
import { counted } from '../base/text.js';
import { type JobInput, jobInputShape, scriptOf } from './script.js';
import { withShiftableDate } from './shifted-date.js';
import { type CrashPoint, type JobUnderTest, Trial } from './trial.js';

/** The options of `crashTest()`. */
export interface CrashTestOptions<T> extends JobInput<T> {}

/** One run that came out differently from the clean one. */
export interface CrashDifference {
  /** Where the job was crashed, or `undefined` if it differs from one run to the next without a crash. */
  readonly crash: string | undefined;
  /** The first thing that came out differently. */
  readonly problem: string;
}

/** What `crashTest()` found. */
export interface CrashTestReport {
  /** True if there is no difference. */
  readonly ok: boolean;
  /** How many crashes were tried. */
  readonly crashes: number;
  readonly differences: readonly CrashDifference[];
  /** The result in a few lines, with the likely cause, for an assertion's message. */
  readonly summary: string;
}

/** Each batch adds four runs of all the batches. */
const BATCHES_MAX = 1000;
const DIFFERENCES_IN_SUMMARY = 3;

/**
 * Runs a job cleanly, and then again with a crash before and after each of its writes, and reports where its state or
 * what reaches its outputs differs. It rejects if the job fails without a crash.
 */
export async function crashTest<T>(job: JobUnderTest<T>, options: CrashTestOptions<T>): Promise<CrashTestReport> {
  checkArgument('The first argument of crashTest()', functionSchema, job);
  const script = scriptOf(checkOptions('crashTest()', jobInputShape(BATCHES_MAX), options));
  const run = (point?: CrashPoint): Promise<Trial> => Trial.run(job as JobUnderTest<unknown>, script, point);
  return withShiftableDate(async () => {
    const clean = await run();
    if (clean.error) throw clean.error;
    const differences: CrashDifference[] = [];
    const compare = (trial: Trial): void => {
      const problem = trial.differenceFrom(clean);
      if (problem !== undefined) differences.push({ crash: trial.crash, problem });
    };
    compare(await run());
    // If two clean runs differ, every crash would be blamed for it.
    const writes = differences.length > 0 ? 0 : clean.writes;
    for (let write = 1; write <= writes; write++) {
      for (const fault of ['crash', 'crash-after'] as const) compare(await run({ write, fault }));
    }
    const crashes = 2 * writes;
    return { ok: differences.length === 0, crashes, differences, summary: summarize(crashes, differences) };
  });
}

function summarize(crashes: number, differences: readonly CrashDifference[]): string {
  const tried = counted(crashes, 'crash', 'crashes');
  if (differences.length === 0) return `The job's state and outputs were the same after each of ${tried}.`;
  if (crashes === 0) {
    return [
      `The job differs from one run to the next, even without a crash: ${differences[0]!.problem}.`,
      "It may read Date.now(), Math.random() or a variable that outlives it. Use the batch's time, or a field of the record.",
    ].join('\n');
  }
  return [
    `The job came out differently after ${differences.length} of ${tried}.`,
    ...differences.slice(0, DIFFERENCES_IN_SUMMARY).map(({ crash, problem }) => `- Crashed ${crash}: ${problem}.`),
    'It may keep something in a variable, which a restart loses. Keep that in mapWithState, updateStateByKey or transformWithState.',
  ].join('\n');
}
