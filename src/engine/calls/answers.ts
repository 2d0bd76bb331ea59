import { BLOCK_BYTES_MAX, RECORD_BYTES_MAX } from '../../base/limits.js';
import { formatBytes } from '../../base/text.js';
import { ByteReader, ByteWriter } from '../../codec/bytes.js';
import { readValue } from '../../codec/decode.js';
import { encodeValue, writeValue } from '../../codec/encode.js';
import { hashBytes } from '../../codec/hash.js';
import { Unstorable } from '../../codec/unstorable.js';
import { MillpondError } from '../../errors.js';
import { type DeadLetter, faultOf } from '../failures/dead-letters.js';
import type { Batch } from '../step.js';
import { Fatal } from '../step-errors.js';

/** What a call resolved to, or what it threw. */
export type Answer = { readonly result: unknown } | { readonly error: unknown };

/** `print` is a hash of the record, so that new code in front of the step cannot shift the answers to other records. */
type Logged = [print: number, result: unknown, fault?: DeadLetter['error']];

/** The answers of a durable `mapAsync` in one batch. They go into its plan, and come from there when it is run again. */
export class Answers {
  readonly #batch: Batch;
  readonly #step: string;
  readonly #bytes = new ByteWriter();
  /** By print, the first last. */
  readonly #recalled = new Map<number, Answer[]>();

  /** Unless the step `catches`, a call that failed is made again. */
  constructor(batch: Batch, step: string, catches: boolean) {
    this.#batch = batch;
    this.#step = step;
    for (const reader = new ByteReader(batch.logged(step) ?? Buffer.alloc(0)); reader.remaining > 0; ) {
      const [print, result, fault] = readValue(reader) as Logged;
      if (fault && !catches) continue;
      if (!this.#recalled.has(print)) this.#recalled.set(print, []);
      this.#recalled.get(print)!.push(fault ? { error: new MillpondError(fault.code, fault.message) } : { result });
    }
    for (const answers of this.#recalled.values()) answers.reverse();
  }

  /** Records that cannot be encoded all have one print, and so go by their order. */
  printOf(record: unknown): number {
    try {
      const bytes = encodeValue(record);
      return hashBytes(0, bytes, 0, bytes.length);
    } catch {
      return 0;
    }
  }

  recall(print: number): Answer | undefined {
    return this.#recalled.get(print)?.pop();
  }

  /** In the records' order. Returns the answer, or the refusal of a result that cannot be logged. */
  log(print: number, answer: Answer): Answer {
    const { length } = this.#bytes;
    const logged: Logged = 'error' in answer ? [print, undefined, faultOf(answer.error)] : [print, answer.result];
    try {
      writeValue(this.#bytes, logged, RECORD_BYTES_MAX);
    } catch (error) {
      this.#bytes.length = length;
      if (!(error instanceof Unstorable)) throw error;
      return this.log(print, { error: error.explain('Its result, which is to be logged,', 'result', 'INVALID_VALUE') });
    }
    if (this.#bytes.length <= BLOCK_BYTES_MAX) return answer;
    const problem = `The results of ${this.#step} in one batch exceed the limit of ${formatBytes(BLOCK_BYTES_MAX)}`;
    throw new Fatal('LIMIT_EXCEEDED', `${problem}. Return only what the job needs, or lower maxBatchBytes.`);
  }

  finish(): void {
    if (this.#bytes.length === 0) return;
    this.#batch.record();
    this.#batch.log(this.#step, this.#bytes.view());
  }
}
