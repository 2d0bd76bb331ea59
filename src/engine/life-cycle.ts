import { deferred } from '../base/async.js';
import type { Logger } from '../base/logger.js';
import { checkOptions, delaySchema, flagSchema } from '../base/options.js';
import { asMillpondError, MillpondError } from '../errors.js';

/** Before `start()`, from then until the job has ended, and after that. */
export type ContextState = 'INITIALIZED' | 'ACTIVE' | 'STOPPED';

/** The options of `start()`. */
export interface StartOptions {
  /** Starts no receiver, processes the input that is waiting, and stops. */
  readonly once?: boolean;
  /** With `once`: ends with a batch in which every open window closes and every timer fires. */
  readonly flush?: boolean;
}

/** The options of `stop()`. */
export interface StopOptions {
  /** `false` gives up the batch in flight, which the next start runs again. */
  readonly graceful?: boolean;
  /** Ends with a batch in which every open window closes and every timer fires. */
  readonly flush?: boolean;
  /** After this many milliseconds, it gives up whatever it still waits for, with a warning that names it. */
  readonly timeout?: number;
}

export type Stop = StopOptions & { readonly graceful: boolean };

const flushSchema = flagSchema.default(false);

/** What `start()` sets going: a job, or a membership of a cluster. */
export interface Run {
  readonly started: Promise<void>;
  /** Resolves to the error that stopped it, if any. */
  readonly ended: Promise<MillpondError | undefined>;
  readonly failure: MillpondError | undefined;
  /** Whether the caller is an output of a batch in flight, which a stop must wait for. */
  readonly isInsideOutput: boolean;
  readonly logger: Logger;
  stop(how: Stop): void;
}

/** What `start()`, `stop()` and `awaitTermination()` mean, for a context and for a member alike. It runs only once. */
export class LifeCycle<R extends Run> {
  state: ContextState = 'INITIALIZED';
  run: R | undefined;
  readonly #what: string;
  readonly #onEnd: ((error: MillpondError | undefined) => void) | undefined;
  readonly #ended = deferred();
  #waiters = 0;

  constructor(what: 'context' | 'member', onEnd?: (error: MillpondError | undefined) => void) {
    this.#what = what;
    this.#onEnd = onEnd;
  }

  async start(options: StartOptions | undefined, begin: (once: boolean, flush: boolean) => R): Promise<void> {
    const { once, flush } = checkOptions('start()', { once: flagSchema.default(false), flush: flushSchema }, options);
    if (flush && !once) {
      throw new MillpondError(
        'INVALID_ARGUMENT',
        'A flush ends a run, so start() takes it only with { once: true }. Add that, or call stop({ flush: true }) later.',
      );
    }
    if (this.state === 'STOPPED') {
      const message = `This ${this.#what} has stopped, and cannot start again. Create a new one.`;
      throw new MillpondError('INVALID_CALL', message);
    }
    if (this.run) return this.run.started;
    try {
      this.run = begin(once, flush);
    } catch (error) {
      this.#end(asMillpondError(error));
      throw error;
    }
    const { run } = this;
    this.state = 'ACTIVE';
    let hasStarted = false;
    void run.ended.then((error) => {
      // Whoever awaits the end gets the error. If nobody does, it must still be seen.
      if (error && hasStarted && this.#waiters === 0) run.logger.error({ code: error.code }, error.message);
      this.#end(error);
    });
    await run.started;
    hasStarted = true;
  }

  async stop(options: StopOptions | undefined): Promise<void> {
    const { graceful, flush, timeout } = checkOptions(
      'stop()',
      { graceful: flagSchema.default(true), flush: flushSchema, timeout: delaySchema.optional() },
      options,
    );
    if (flush && !graceful)
      throw new MillpondError('INVALID_ARGUMENT', 'stop() cannot flush with { graceful: false }. Give one of them.');
    const { run } = this;
    if (!run) return this.#end(undefined);
    const hadFailed = run.failure !== undefined;
    run.stop({ graceful, flush, timeout });
    if (!run.isInsideOutput) await (hadFailed ? this.#ended.promise.catch(() => {}) : this.awaitEnd());
  }

  /** Resolves to true at the end, or to false if `timeout` comes first. It rejects with the error that ended the run. */
  async awaitEnd(timeout?: Promise<void>): Promise<boolean> {
    const ended = this.#ended.promise.then(() => true);
    this.#waiters++;
    try {
      return await (timeout ? Promise.race([ended, timeout.then(() => false)]) : ended);
    } finally {
      this.#waiters--;
    }
  }

  #end(error: MillpondError | undefined): void {
    this.state = 'STOPPED';
    if (error) this.#ended.reject(error);
    else this.#ended.resolve();
    this.#onEnd?.(error);
  }
}
