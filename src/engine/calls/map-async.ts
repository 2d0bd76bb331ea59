import { checkOptions, flagSchema, nameSchema } from '../../base/options.js';
import { checkFunction } from '../arguments.js';
import { marksWithout, originAt } from '../marks.js';
import { NEXT_PARTITION } from '../stateless/operators.js';
import type { Batch, Step } from '../step.js';
import { type Answer, Answers } from './answers.js';
import { concurrencySchema, type RetryOptions, retryShape, withRetries } from './attempts.js';

/** The options of `mapAsync`. */
export interface MapAsyncOptions extends RetryOptions {
  /** How many calls may be in flight. 16 by default. */
  readonly concurrency?: number;
  /** Logs the results before any output sees them, so that a batch which is run again has the same, and makes no call. */
  readonly durable?: boolean;
  readonly name?: string;
}

type Fn = (record: unknown, signal?: AbortSignal) => unknown;

const optionsShape = {
  concurrency: concurrencySchema.default(16),
  durable: flagSchema.default(false),
  name: nameSchema.optional(),
  ...retryShape,
};

export function mapAsyncStep(parent: Step, given: unknown, options: unknown): Step {
  const { concurrency, durable, name, ...retrying } = checkOptions('mapAsync()', optionsShape, options);
  const fn = checkFunction('mapAsync', given) as Fn;
  return {
    operator: 'mapAsync',
    parents: [parent],
    name,
    traits: [fn],
    timing: 'keeps',
    begin(batch, step, out) {
      const call = callOf(fn, retrying, batch);
      const log = durable ? new Answers(batch, step, out.catches) : undefined;
      return {
        async push(records, _side, marks) {
          if (records === NEXT_PARTITION) return out.push(records);
          const prints = log && records.map((record) => log.printOf(record));
          const answers = new Array<Answer | undefined>(records.length);
          let next = 0;
          let isDoomed = false;
          const work = async (): Promise<void> => {
            while (next < records.length && !isDoomed && !batch.signal.aborted) {
              const at = next++;
              try {
                answers[at] = log?.recall(prints![at]!) ?? { result: await call(records[at]) };
              } catch (error) {
                answers[at] = { error };
                isDoomed = !out.catches;
              }
            }
          };
          // The calls in flight end before the batch fails, so that none runs beside a restart.
          await Promise.all(Array.from({ length: Math.min(concurrency, records.length) }, work));
          batch.signal.throwIfAborted();
          const results: unknown[] = [];
          const failed: number[] = [];
          for (let at = 0; at < next; at++) {
            const answer = log ? log.log(prints![at]!, answers[at]!) : answers[at]!;
            if ('result' in answer) results.push(answer.result);
            else {
              out.reject({ record: records[at], error: answer.error, origin: originAt(marks, at) });
              failed.push(at);
            }
          }
          await out.push(results, marksWithout(marks, records.length, failed));
        },
        finish: async () => log?.finish(),
      };
    },
  };
}

function callOf(fn: Fn, options: RetryOptions, batch: Batch): (record: unknown) => unknown {
  if (!options.retries && options.timeout === undefined) return (record) => fn(record);
  // It has itself as `signal`, so that it also serves as the options of a function such as `fetch`.
  return (record) =>
    withRetries((signal) => (signal ? fn(record, Object.assign(signal, { signal })) : fn(record)), options, batch);
}
