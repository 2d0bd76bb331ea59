import { type Backoff, backoffMs } from '../../base/backoff.js';
import { MIB } from '../../base/limits.js';
import { isDueAgain } from '../../base/logger.js';
import { checkArgument, delaySchema } from '../../base/options.js';
import { formatBytes, preview } from '../../base/text.js';
import { handled, MillpondError, messageOf, systemCode } from '../../errors.js';
import { BlockBuilder } from '../../wal/block.js';
import type { BadRecord, OnBadRecord } from '../bad-records.js';
import { type DeadLetter, LOGGED_LETTERS, letterOf } from '../failures/dead-letters.js';
import { type Source, type SourceHost, withinStopLimit } from '../source.js';
import { Intake } from './intake.js';
import { LinkedReceiver } from './linked-receiver.js';
import { type Receiver, type Supervisor, supervisors } from './receiver.js';

export const RESTART_BACKOFF: Backoff = { firstMs: 200, maxMs: 5000 };
/** A receiver that stores on with this much held back is not awaiting `store()`, and is stopped for a while. */
const HELD_BYTES_TO_PAUSE = 16 * MIB;
/** One that stores on even then is refused. */
const HELD_BYTES_MAX = 64 * MIB;

/** Runs a receiver: starts it, restarts it with back-off, and pauses it if it will not slow down. */
export class ReceiverSource implements Source, Supervisor {
  isAttached = false;
  readonly #receiver: Receiver<unknown>;
  #host!: SourceHost;
  #intake!: Intake;
  #phase: 'running' | 'waiting' | 'paused' | 'ended' = 'waiting';
  /** Counts the calls of `onStart`, to tell an earlier one's late failure from the current one's. */
  #run = 0;
  #failures = 0;
  #hasFailed = false;
  #reports = { kind: '', count: 0 };
  #stopped: Promise<void> = Promise.resolve();
  #cancelRestart: (() => void) | undefined;
  #refusal: Promise<void> | undefined;

  constructor(receiver: Receiver<unknown>) {
    this.#receiver = receiver;
  }

  get subject(): readonly unknown[] {
    const receiver = this.#receiver;
    return [receiver.constructor.name, receiver instanceof LinkedReceiver && receiver.origin];
  }

  get isRunning(): boolean {
    return this.#phase === 'running';
  }

  get bookmark(): string | undefined {
    return this.#intake.bookmark;
  }

  set bookmark(bookmark: string | undefined) {
    this.#intake.bookmark = bookmark;
  }

  open(host: SourceHost): void {
    if (supervisors.get(this.#receiver)?.isAttached) {
      throw new MillpondError(
        'INVALID_JOB',
        `The receiver of ${host.name} already feeds a stream. Create one for each.`,
      );
    }
    this.#host = host;
    this.#intake = new Intake(host);
    this.isAttached = true;
    supervisors.set(this.#receiver, this);
  }

  start(): void {
    if (this.#phase !== 'waiting') return;
    this.#phase = 'running';
    const run = ++this.#run;
    this.#host.emit('receiverStarted', { name: this.#host.name });
    (async () => this.#receiver.onStart())().catch((error: unknown) => {
      if (run === this.#run) this.restart('its onStart() failed', error, undefined);
    });
  }

  store(records: Iterable<unknown>): Promise<void> {
    try {
      if (!this.isAttached) throw new MillpondError('CLOSED', 'The job has stopped, so these records were not stored.');
      if (typeof records !== 'object' || !records?.[Symbol.iterator]) {
        throw new MillpondError('INVALID_ARGUMENT', `storeAll() takes an array, not ${preview(records)}. Use store().`);
      }
      const { heldBytes } = this.#intake;
      if (heldBytes >= HELD_BYTES_MAX) return this.#refuse();
      if (heldBytes >= HELD_BYTES_TO_PAUSE && this.isRunning) this.#pause();
      const logged = this.#intake.add(records);
      this.#failures = 0;
      return logged;
    } catch (error) {
      // The receiver may ignore the promise, so the loss is reported here too.
      this.report('records were refused', error);
      return handled(Promise.reject(error));
    }
  }

  offer(records: readonly unknown[]): Promise<void> {
    const logged = this.#intake.add(records, true);
    this.#failures = 0;
    return logged;
  }

  room(): Promise<void> | undefined {
    return this.#intake.room();
  }

  skip(policy: OnBadRecord, bad: Omit<BadRecord, 'step'>): boolean | Promise<void> {
    const { name: step, hasDeadLetters, onBad } = this.#host;
    if (policy === 'fail' && hasDeadLetters) return this.#logLetter(letterOf({ step, ...bad }));
    try {
      onBad(policy, { step, ...bad });
    } catch (error) {
      this.fail(error);
      return false;
    }
    if (policy === 'skip') this.report('skipped a record', bad.error);
    return true;
  }

  /** No batch is under way, so it waits in the log as a record would. */
  #logLetter(letter: DeadLetter): Promise<void> {
    const block = new BlockBuilder(LOGGED_LETTERS);
    try {
      block.add([letter]);
    } catch {
      block.add([{ ...letter, record: preview(letter.record) }]);
    }
    const logged = this.#host.received.append(block.build());
    logged.catch((error: unknown) => this.#host.fail(error));
    return logged;
  }

  fail(error: unknown): void {
    if (this.#hasFailed) return;
    this.#hasFailed = true;
    this.#host.emit('receiverError', { name: this.#host.name, message: 'stopped the job', error });
    this.#host.fail(error);
    this.end(undefined, undefined);
  }

  flush(): boolean {
    this.#intake.flush();
    return this.#intake.heldBytes > 0;
  }

  committed(): void {
    this.#intake.refill();
    if (this.#intake.heldBytes > 0) return;
    this.#refusal = undefined;
    if (this.#phase !== 'paused') return;
    this.#phase = 'waiting';
    void this.#stopped.then(() => this.start());
  }

  restart(message: string, error: unknown, delayMs: number | undefined): void {
    checkArgument('The delay of restart()', delaySchema.optional(), delayMs);
    if (!this.isRunning) return;
    this.report(`restarting, since ${message}`, error);
    this.#halt('waiting');
    const waitMs = delayMs ?? backoffMs(RESTART_BACKOFF, ++this.#failures, this.#host.random);
    this.#cancelRestart = this.#host.clock.schedule(waitMs, () => this.#stopped.then(() => this.start()));
  }

  end(message: string | undefined, error: unknown): void {
    if (error !== undefined) this.report(`stopped, since ${message ?? 'it failed'}`, error);
    this.#cancelRestart?.();
    this.#halt('ended', message);
  }

  report(message: string, error: unknown): void {
    const { name, emit, logger } = this.#host;
    emit('receiverError', { name, message, error });
    const kind = `${message} ${systemCode(error)}`;
    const count = kind === this.#reports.kind ? this.#reports.count + 1 : 1;
    this.#reports = { kind, count };
    // A problem that repeats is logged the 1st, 2nd, 4th, 8th... time.
    if (!isDueAgain(count)) return;
    logger.warn({ source: name, count }, `${name}: ${message}${error === undefined ? '' : `: ${messageOf(error)}`}.`);
  }

  async stop(): Promise<void> {
    // First, since `onStop` may be waiting for a `store()` that back-pressure holds.
    this.#intake.liftLimit();
    this.end(undefined, undefined);
    await this.#stopped;
    this.#intake.flush();
    this.isAttached = false;
  }

  #pause(): void {
    this.report('paused until the job catches up, since it does not await store()', undefined);
    this.#halt('paused');
  }

  /** One rejected promise serves every refusal until there is room, so that refusing costs no memory. */
  #refuse(): Promise<void> {
    if (this.#refusal) return this.#refusal;
    const error = new MillpondError(
      'BACKLOG_FULL',
      `${this.#host.name} has ${formatBytes(HELD_BYTES_MAX)} waiting to be logged, so further records are refused. Await store(), or stop storing once isStopped() is true.`,
    );
    this.report('records are being refused', error);
    this.#refusal = handled(Promise.reject(error));
    return this.#refusal;
  }

  #halt(phase: 'waiting' | 'paused' | 'ended', message?: string): void {
    const wasRunning = this.isRunning;
    this.#phase = phase;
    if (wasRunning) this.#stopped = this.#callOnStop(message);
  }

  async #callOnStop(message: string | undefined): Promise<void> {
    const { name, clock, emit } = this.#host;
    // Not at once: the receiver may be in the middle of the call that led here.
    const stopping = Promise.resolve().then(() => this.#receiver.onStop?.());
    await withinStopLimit(clock, stopping).catch((error: unknown) => this.report('its onStop() failed', error));
    emit('receiverStopped', { name, message });
  }
}
