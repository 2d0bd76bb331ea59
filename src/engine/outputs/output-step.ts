import { type InspectOptions, inspect } from 'node:util';
import { plain } from '../../base/text.js';
import { messageOf } from '../../errors.js';
import { type RetryOptions, withRetries } from '../calls/attempts.js';
import { RDD } from '../rdd.js';
import { Collector, type Records } from '../records.js';
import type { Step } from '../step.js';
import { stepFailure } from '../step-errors.js';

const RULE = '-'.repeat(43);

/** What `foreachRDD` is told about a batch, beside its time. */
export interface BatchDetails {
  /** An idle batch had no input and changed nothing. Its time may come again, so do not remove duplicates by it. */
  readonly idle: boolean;
  /** In a cluster, the task whose batch this is. With the time, it identifies a delivery. `undefined` on one process. */
  readonly task: string | undefined;
  /** Only with the option `timeout`. It aborts when that has passed. */
  readonly signal?: AbortSignal;
}

/** The function of `foreachRDD`. A promise that it returns is awaited before the batch commits. */
export type OutputFunction<T> = (rdd: RDD<T>, time: number, details: BatchDetails) => unknown;

/** Holds what reaches it, up to `keepMax` records, and calls `fn` once the plan is durable. */
export function outputStep<T>(
  operator: string,
  parent: Step,
  fn: OutputFunction<T>,
  { keepMax = Number.POSITIVE_INFINITY, ...retrying }: RetryOptions & { readonly keepMax?: number } = {},
): Step {
  return {
    operator,
    parents: [parent],
    isOutput: true,
    traits: [fn],
    begin(batch, step) {
      const { time } = batch;
      const input = new Collector(keepMax);
      return {
        push: (records) => input.push(records),
        takeView: (view) => input.takeView(view),
        async deliver(idle) {
          const call = async (signal: AbortSignal | undefined): Promise<void> => {
            const scope = {
              step,
              isOpen: true,
              pending: [] as Promise<unknown>[],
              upstream: () => batch.upstreamOf([parent]),
            };
            const close = (): void => void Object.assign(scope, { isOpen: false });
            // A call that has timed out may run on, and must not read a later batch's state.
            signal?.addEventListener('abort', close);
            try {
              const details = { idle, task: batch.task?.id, ...(signal && { signal }) };
              await fn(new RDD(input.records as Records<T>, scope), time, details);
              for (const work of scope.pending) await work;
            } finally {
              close();
            }
          };
          const warn = (error: unknown, failures: number): void =>
            batch.logger.warn(
              { step, failures },
              `${step} failed on the batch of time ${time}, and will try again: ${messageOf(error)}.`,
            );
          await withRetries(call, retrying, batch, warn).catch((error: unknown) => {
            throw stepFailure(step, `on the batch of time ${time}`, error);
          });
        },
      };
    },
  };
}

/** Spark's frame around the first `count` records. */
export function printStep(parent: Step, count: number, print: (text: string) => Promise<void>): Step {
  const printBatch: OutputFunction<unknown> = async (rdd, time, { task }) => {
    const lines: string[] = [];
    for await (const record of rdd) {
      lines.push(lines.length < count ? recordText(record, { depth: 4 }).replace(/[^\t\n]+/g, plain) : '...');
      if (lines.length > count) break;
    }
    await print([RULE, `Time: ${time} ms${task ? `, task ${task}` : ''}`, RULE, ...lines, ''].join('\n'));
  };
  return outputStep('print', parent, printBatch, { keepMax: count + 1 });
}

/** A record as Spark shows it: a pair is `(a,1)`. `limits` cut other objects short. */
export function recordText(record: unknown, limits: InspectOptions, depth = 0): string {
  if (typeof record !== 'object' || record === null) return String(record);
  if (Array.isArray(record) && record.length === 2 && depth < 8) {
    return `(${recordText(record[0], limits, depth + 1)},${recordText(record[1], limits, depth + 1)})`;
  }
  return inspect(record, { ...limits, breakLength: Number.POSITIVE_INFINITY, compact: true });
}
