import { durationSchema, expecting, flagSchema, wholeNumber } from '../base/options.js';

/** What a job under test is given. */
export interface JobInput<T> {
  /** The records, as one array for each batch. */
  readonly input: readonly (readonly T[])[];
  /** 1 second by default. No real time passes. */
  readonly batchInterval?: number;
  /** Batches to run after the input, so that timeouts fire and windows slide. 0 by default. */
  readonly extraBatches?: number;
  /** Ends with `stop({ flush: true })`, so that open windows and timers come out in one more batch. */
  readonly flush?: boolean;
}

export interface Script {
  readonly batchInterval: number;
  readonly batches: readonly (readonly unknown[])[];
  readonly flush: boolean;
}

export function jobInputShape(batchesMax: number) {
  return {
    input: expecting<readonly (readonly unknown[])[]>(
      `an array of 1 to ${batchesMax} arrays, one for each batch, such as [['a'], ['a', 'b']]`,
      (value) => Array.isArray(value) && value.length > 0 && value.length <= batchesMax && value.every(Array.isArray),
    ),
    batchInterval: durationSchema.default(1000),
    extraBatches: wholeNumber(`a whole number from 0 to ${batchesMax}`, 0, batchesMax).default(0),
    flush: flagSchema.default(false),
  };
}

export function scriptOf({ input, batchInterval, extraBatches, flush }: Required<JobInput<unknown>>): Script {
  return { batchInterval, flush, batches: [...input, ...Array.from({ length: extraBatches }, () => [])] };
}
