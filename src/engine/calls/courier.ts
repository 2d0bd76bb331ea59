import { type Deferred, deferred, sharedAbortController, yieldToEventLoop } from '../../base/async.js';
import { backoffMs } from '../../base/backoff.js';
import { sleep } from '../../base/clock.js';
import { isDueAgain } from '../../base/logger.js';
import { counted, formatDuration, preview, shortened } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { type DeadLetter, faultOf } from '../failures/dead-letters.js';
import type { Queue, QueueStatus, StepHost } from '../step.js';
import { attempt, CALL_BACKOFF } from './attempts.js';

/** How long a clean stop waits for the calls in flight. */
const STOP_MS = 10_000;
/** A record's failure is logged at this attempt, and whenever that has doubled. */
const FIRST_WARNING = 8;
const CALLS_PER_TURN = 256;

/** What the function of `deliver` is told of one call. */
export interface Delivery {
  /** The same in every attempt and after every restart, and for no other record. It is safe in a header. */
  readonly id: string;
  /** From 1, and from 1 again after a restart. */
  readonly attempt: number;
  /** Aborts at the `timeout`, or when the job gives the call up. */
  readonly signal: AbortSignal;
}

export interface CourierRules {
  readonly fn: (record: unknown, delivery: Delivery) => unknown;
  readonly concurrency: number;
  readonly timeout?: number | undefined;
  readonly giveUpAfter?: number | undefined;
  readonly maxWaiting: number;
}

/** The committed record of that number, as a new copy, unless it has left the queue. */
export type ReadRecord = (number: number) => { readonly id: string; readonly record: unknown } | undefined;

/** Calls the user's function on committed records, in their order, until each call resolves. It changes no state. */
export class Courier implements Queue {
  waiting = 0;
  /** What has become of records that are still in the state. Whoever removes them there takes them out here. */
  readonly delivered: number[] = [];
  readonly givenUp: [number: number, fault: DeadLetter['error']][] = [];
  readonly #rules: CourierRules;
  readonly #read: ReadRecord;
  readonly #counts = { delivered: 0, failedCalls: 0, givenUp: 0 };
  /** The records in hand, oldest first. */
  readonly #trying = new Set<{ readonly since: number; error?: string }>();
  readonly #workers = new Set<Promise<void>>();
  readonly #stopping = sharedAbortController();
  readonly #abandon = sharedAbortController();
  host!: StepHost;
  #settled: Deferred<void> | undefined;
  #isStarted = false;
  #next = 0;
  #end = 0;

  constructor(rules: CourierRules, read: ReadRecord) {
    this.#rules = rules;
    this.#read = read;
  }

  get isFull(): boolean {
    return this.waiting >= this.#rules.maxWaiting;
  }

  get hasGivenUp(): boolean {
    return this.givenUp.length > 0;
  }

  status(): QueueStatus {
    const [oldest] = this.#trying;
    const tryingMs = oldest ? Math.max(0, this.host.timers.now() - oldest.since) : 0;
    const { waiting } = this;
    return { waiting, maxWaiting: this.#rules.maxWaiting, ...this.#counts, tryingMs, lastError: oldest?.error };
  }

  /** The records from `first` to before `end` have committed, and `count` of them are new to it. */
  offer(first: number, end: number, count: number): void {
    this.#next = Math.max(this.#next, first);
    this.#end = end;
    this.waiting += count;
    this.#hire();
  }

  start(): void {
    this.#isStarted = true;
    this.#hire();
  }

  settled(): Promise<void> {
    this.#settled ??= deferred();
    return this.#settled.promise;
  }

  async stop(signal: AbortSignal): Promise<void> {
    this.#stopping.abort();
    if (this.#workers.size === 0) return;
    const abandon = (): void => this.#abandon.abort(new MillpondError('CLOSED', 'The job has stopped.'));
    const cancel = this.host.timers.schedule(STOP_MS, abandon);
    signal.addEventListener('abort', abandon);
    if (signal.aborted) abandon();
    await Promise.all(this.#workers);
    signal.removeEventListener('abort', abandon);
    cancel();
  }

  get #hasWork(): boolean {
    return this.#isStarted && this.#next < this.#end && !this.#stopping.signal.aborted;
  }

  #hire(): void {
    while (this.#hasWork && this.#workers.size < Math.min(this.#rules.concurrency, this.waiting)) {
      const worker: Promise<void> = this.#work()
        .catch((error: unknown) => {
          this.#stopping.abort();
          this.host.fail(error);
        })
        .finally(() => {
          this.#workers.delete(worker);
          this.#hire();
        });
      this.#workers.add(worker);
    }
  }

  async #work(): Promise<void> {
    for (let calls = 1; this.#hasWork; calls++) {
      await this.#deliver(this.#next++);
      if (calls % CALLS_PER_TURN === 0) await yieldToEventLoop();
    }
  }

  async #deliver(number: number): Promise<void> {
    const { fn, timeout, giveUpAfter = Number.POSITIVE_INFINITY } = this.#rules;
    const { timers, random } = this.host;
    const trying: { since: number; error?: string } = { since: timers.now() };
    this.#trying.add(trying);
    try {
      // Waits are added up too, since a test's clock may stand still.
      for (let count = 1, waitedMs = 0; !this.#stopping.signal.aborted; count++) {
        const stored = this.#read(number);
        if (!stored) return;
        const { id, record } = stored;
        try {
          await attempt((signal) => fn(record, { id, attempt: count, signal }), timeout, timers, this.#abandon.signal);
          this.delivered.push(number);
          return this.#settle('delivered');
        } catch (error) {
          if (this.#stopping.signal.aborted) return;
          this.#counts.failedCalls++;
          trying.error = shortened(faultOf(error).message, 300);
          const triedMs = Math.max(waitedMs, timers.now() - trying.since);
          if (triedMs >= giveUpAfter) return this.#giveUp(number, record, count, error);
          if (count >= FIRST_WARNING && isDueAgain(count)) this.#warn(id, count, trying.error);
          const waitMs = Math.min(backoffMs(CALL_BACKOFF, count, random), giveUpAfter - triedMs);
          await sleep(timers, waitMs, this.#stopping.signal);
          waitedMs = triedMs + waitMs;
        }
      }
    } finally {
      this.#trying.delete(trying);
    }
  }

  #warn(id: string, count: number, error: string): void {
    const { name, logger } = this.host;
    logger.warn(
      { step: name, id, attempt: count, waiting: this.waiting },
      `${name} has failed ${count} times on one record, and goes on trying: ${error}. Its queue holds ${counted(this.waiting, 'record')}${this.isFull ? ' and is full, so no batch runs' : ''}.`,
    );
  }

  #giveUp(number: number, record: unknown, count: number, error: unknown): void {
    const { name, catches } = this.host;
    const fault = faultOf(error);
    if (!catches) {
      const problem = `${name} has given up on the record ${preview(record)} after ${counted(count, 'attempt')} in ${formatDuration(this.#rules.giveUpAfter!)}: ${fault.message}`;
      const advice =
        'It stays in the queue for the next start. To set it aside and go on, add --dead-letters PREFIX, or ssc.deadLetters() in code';
      throw new MillpondError(fault.code, `${problem}. ${advice}.`, { cause: error });
    }
    this.givenUp.push([number, fault]);
    this.#settle('givenUp');
  }

  #settle(outcome: 'delivered' | 'givenUp'): void {
    this.#counts[outcome]++;
    this.waiting--;
    this.#settled?.resolve();
    this.#settled = undefined;
  }
}
