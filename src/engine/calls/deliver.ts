import { RECORD_BYTES_MAX } from '../../base/limits.js';
import { checkOptions, delaySchema, durationSchema, nameSchema, wholeNumber } from '../../base/options.js';
import { asBuffer } from '../../codec/bytes.js';
import { decodeValue } from '../../codec/decode.js';
import { encodeValue } from '../../codec/encode.js';
import { hashBytes } from '../../codec/hash.js';
import { Unstorable } from '../../codec/unstorable.js';
import { MillpondError } from '../../errors.js';
import type { KeyedState } from '../../state/keyed-state.js';
import { checkFunction } from '../arguments.js';
import { originAt } from '../marks.js';
import type { Batch, Outlet, Step, StepHost, StepRun } from '../step.js';
import { concurrencySchema } from './attempts.js';
import { Courier, type CourierRules } from './courier.js';

/** The kind of its state: `[id, record]` under each record's number, and `HEAD` unless it is empty. */
export const QUEUE = 'queue';
/** `[first, end]`: the numbers in use lie from the one to before the other. */
const HEAD = 'head';
const RECORDS_BETWEEN_PAUSES = 2048;

/** The options of `deliver`. */
export interface DeliverOptions {
  /** What the queue is stored under. Name it in any job that will change. */
  readonly name?: string;
  /** How many records may be tried at once. With 1, the default, they are delivered in order. */
  readonly concurrency?: number;
  /** A call that takes longer than this many milliseconds fails, and its `signal` aborts. */
  readonly timeout?: number;
  /** A record that has failed for this many milliseconds is a dead letter, or stops the job. By default, never. */
  readonly giveUpAfter?: number;
  /** No batch starts while this many records wait. 100,000 by default. */
  readonly maxWaiting?: number;
}

const optionsShape = {
  name: nameSchema.optional(),
  concurrency: concurrencySchema.default(1),
  timeout: durationSchema.optional(),
  giveUpAfter: delaySchema.optional(),
  maxWaiting: wholeNumber('a whole number above 0', 1).default(100_000),
};

type Row = [id: string, record: unknown];

/** Commits records to a queue with their batch. They leave it with the first commit after their delivery. */
export class DeliverStep implements Step {
  readonly operator = 'deliver';
  readonly keeps = QUEUE;
  readonly isOutput = true;
  readonly parents: readonly Step[];
  readonly name: string | undefined;
  readonly traits: readonly unknown[];
  readonly queue: Courier;
  #state!: KeyedState;
  #idPrefix!: string;
  #first = 0;
  #end = 0;

  constructor(parent: Step, given: unknown, options: unknown) {
    const fn = checkFunction('deliver', given) as CourierRules['fn'];
    const { name, ...rules } = checkOptions('deliver()', optionsShape, options);
    this.parents = [parent];
    this.name = name;
    this.traits = [fn];
    this.queue = new Courier({ fn, ...rules }, (number) => {
      const row = this.#state.peek(number, true)?.[1] as Row | undefined;
      return row && { id: row[0], record: row[1] };
    });
  }

  open(host: StepHost): void {
    const { state, storeId, name, task } = host;
    const own = encodeValue([storeId, name, task?.id]);
    this.#state = state;
    this.#idPrefix = `${storeId.slice(0, 12)}-${(hashBytes(0, own, 0, own.length) >>> 0).toString(16)}`;
    [this.#first, this.#end] = (state.peek(HEAD, true)?.[1] as [number, number] | undefined) ?? [0, 0];
    this.queue.host = host;
    this.queue.offer(this.#first, this.#end, Math.max(0, state.size - 1));
  }

  leave(): void {
    for (const number of this.queue.delivered.splice(0)) this.#remove(number);
    this.#writeHead();
  }

  begin(batch: Batch, name: string, out: Outlet): StepRun {
    const state = this.#state;
    let added = 0;
    return {
      start: async () => this.#bury(batch, name, out),
      push: async (records, _side, marks) => {
        for (let at = 0; at < records.length; at++) {
          try {
            const row: Row = [`${this.#idPrefix}-${batch.time}-${added}`, copyOf(records[at])];
            state.set(state.open(this.#end++), row);
            added++;
          } catch (error) {
            out.reject({ record: records[at], error, origin: originAt(marks, at) });
          }
          if (at % RECORDS_BETWEEN_PAUSES === RECORDS_BETWEEN_PAUSES - 1) await batch.pause();
        }
      },
      finish: async () => this.leave(),
      committed: async () => this.queue.offer(this.#first, this.#end, added),
    };
  }

  /** What was given up goes into the plan, so that a batch which is run again has the same dead letters. */
  #bury(batch: Batch, name: string, out: Outlet): void {
    const logged = batch.logged(name);
    // Without dead letters they stay in the queue, to be tried again.
    if (!out.catches || !(logged || this.queue.hasGivenUp)) return;
    const givenUp = logged ? (decodeValue(asBuffer(logged)) as Courier['givenUp']) : this.queue.givenUp.splice(0);
    if (logged) this.queue.waiting -= givenUp.length;
    else batch.log(name, encodeValue(givenUp));
    for (const [number, { code, message }] of givenUp) {
      const [, record] = this.#state.peek(number, true)![1] as Row;
      out.reject({ record, error: new MillpondError(code, message), isEarlier: true });
      this.#remove(number);
    }
  }

  #remove(number: number): void {
    this.#state.remove(this.#state.open(number));
  }

  #writeHead(): void {
    const state = this.#state;
    while (this.#first < this.#end && !state.peek(this.#first, false)) this.#first++;
    if (this.#first === this.#end) state.remove(state.open(HEAD));
    else state.set(state.open(HEAD), [this.#first, this.#end]);
  }
}

function copyOf(record: unknown): unknown {
  try {
    return decodeValue(encodeValue(record, RECORD_BYTES_MAX));
  } catch (error) {
    throw error instanceof Unstorable ? error.explain('It', 'record', 'BAD_RECORD') : error;
  }
}
