import type { Logger } from '../base/logger.js';
import { checkArgument, functionSchema, oneOf } from '../base/options.js';
import { type MillpondError, messageOf } from '../errors.js';

/** What `start()` found at the location. */
export interface RecoveryInfo {
  readonly location: string;
  /** True if no job has run there before. */
  readonly isNew: boolean;
  /** False after a crash, and after a failure. */
  readonly closedCleanly: boolean;
  /** True if an error stopped the last run. */
  readonly hadFailed: boolean;
  readonly version: number;
  /** The number of keys in each state. */
  readonly keys: Readonly<Record<string, number>>;
  /** Records that were logged and not yet processed. */
  readonly waitingRecords: number;
  /** The time of the batch that was cut off, and is now run again. */
  readonly unfinishedBatch: number | undefined;
  readonly durationMs: number;
}

/** How far one step has come in time. */
export interface WatermarkInfo {
  /** Epoch milliseconds. It is absent until the step has one. */
  readonly watermark?: number | undefined;
  /** The lane with input left, or the step, that keeps it from going further. */
  readonly heldBy?: string | undefined;
  /** The windows, timers or records that wait for it. */
  readonly open?: number | undefined;
  /** The late records since the step's state was new. */
  readonly late?: number | undefined;
}

/** What the event `batchCompleted` tells of a batch. */
export interface BatchInfo {
  readonly time: number;
  /** The input records, in all and by source. */
  readonly records: number;
  readonly inputs: Readonly<Record<string, number>>;
  /** Bad records that were left out, records behind the watermark, and keys that timed out. */
  readonly skipped: number;
  readonly late: number;
  readonly timeouts: number;
  /** The records that went to `deadLetters()`. */
  readonly deadLetters: number;
  /** By name, for `withEventTime` and the steps of `keyBy`. */
  readonly watermarks: Readonly<Record<string, WatermarkInfo>>;
  /** An idle batch has no input and changes nothing, so it is not recorded. */
  readonly idle: boolean;
  /** True for the batch that recovery runs again. */
  readonly replayed: boolean;
  /** The store's version after the batch. */
  readonly version: number;
  /** Milliseconds from the tick to the batch's start, from there to its end, and their sum. */
  readonly schedulingDelay: number;
  readonly processingDelay: number;
  readonly totalDelay: number;
}

/** One output, on one batch. */
export interface OutputInfo {
  readonly time: number;
  /** The output's rank in the job, from 0, and its name, such as `print-1`. */
  readonly id: number;
  readonly name: string;
}

/** How an output ended on a batch. */
export interface OutputResult extends OutputInfo {
  readonly durationMs: number;
  /** Set if it failed, which stops the job. */
  readonly error?: MillpondError;
  readonly failureReason?: string;
}

/** The source that an event is about, and what it reported. */
export interface ReceiverInfo {
  readonly name: string;
  readonly message?: string;
  readonly error?: unknown;
}

/** The events of `StreamingContext.on`, with what each listener is given. */
export interface StreamingEvents {
  recovered: RecoveryInfo;
  streamingStarted: { readonly time: number };
  /** `error` is what stopped the job, if it failed. */
  streamingStopped: { readonly error?: MillpondError };
  /** Batches never queue, so `batchStarted` follows at once. */
  batchSubmitted: { readonly time: number };
  batchStarted: { readonly time: number };
  outputOperationStarted: OutputInfo;
  outputOperationCompleted: OutputResult;
  /** The batch has been delivered and committed. */
  batchCompleted: BatchInfo;
  receiverStarted: ReceiverInfo;
  receiverError: ReceiverInfo;
  receiverStopped: ReceiverInfo;
}

/** The first argument of `StreamingContext.on`. */
export type EventName = keyof StreamingEvents;
/** Its second. A listener only watches: it is not awaited, and its failure is logged. */
export type Listener<E extends EventName> = (info: StreamingEvents[E]) => unknown;
export type Emit = <E extends EventName>(event: E, info: StreamingEvents[E]) => void;

export const EVENT_NAMES: readonly EventName[] = [
  'recovered',
  'streamingStarted',
  'streamingStopped',
  'batchSubmitted',
  'batchStarted',
  'outputOperationStarted',
  'outputOperationCompleted',
  'batchCompleted',
  'receiverStarted',
  'receiverError',
  'receiverStopped',
];

/** Listeners only watch: one that fails is logged, and the job goes on. */
export class Listeners<Events> {
  readonly #byEvent = new Map<keyof Events, readonly ((info: never) => unknown)[]>();
  readonly #names: readonly string[];

  constructor(names: readonly (keyof Events & string)[]) {
    this.#names = names;
  }

  add<E extends keyof Events>(event: E, listener: (info: Events[E]) => unknown): void {
    checkArgument('The first argument of on()', oneOf(...this.#names), event);
    checkArgument('The second argument of on()', functionSchema, listener);
    this.#byEvent.set(event, [...(this.#byEvent.get(event) ?? []), listener]);
  }

  remove<E extends keyof Events>(event: E, listener: (info: Events[E]) => unknown): void {
    this.#byEvent.set(event, this.#byEvent.get(event)?.filter((other) => other !== listener) ?? []);
  }

  emitter(logger: Logger): <E extends keyof Events & string>(event: E, info: Events[E]) => void {
    return (event, info) => {
      for (const listener of this.#byEvent.get(event) ?? []) {
        (async () => listener(info as never))().catch((error: unknown) => {
          logger.warn({ err: error }, `A listener for ${event} failed: ${messageOf(error)}.`);
        });
      }
    };
  }
}
