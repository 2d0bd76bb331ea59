import { yieldToEventLoop } from '../base/async.js';
import type { Clock } from '../base/clock.js';
import { checkArgument, delaySchema } from '../base/options.js';

interface Timer {
  dueMs: number;
  readonly task: () => void | Promise<void>;
}

/** A clock that moves only when told to, so that a test runs hours of batches in milliseconds. */
export class ManualClock implements Clock {
  #nowMs: number;
  /** In order of creation, which breaks ties. */
  readonly #timers = new Set<Timer>();
  #advancing: Promise<unknown> = Promise.resolve();

  /** `startMs` is in epoch milliseconds. */
  constructor(startMs = 0) {
    this.#nowMs = checkArgument('The start of a ManualClock', delaySchema, startMs);
  }

  now(): number {
    return this.#nowMs;
  }

  schedule(delayMs: number, task: () => void | Promise<void>): () => void {
    const timer = { dueMs: this.#nowMs + Math.max(0, delayMs), task };
    this.#timers.add(timer);
    return () => this.#timers.delete(timer);
  }

  /** Steps through each tick in the next `ms`, and resolves when the batches due have committed or failed. */
  async advance(ms: number): Promise<void> {
    checkArgument('The argument of advance()', delaySchema, ms);
    const advanced = this.#advancing.then(() => this.#advance(ms));
    this.#advancing = advanced.catch(() => {});
    await advanced;
  }

  /** Makes the time jump, forwards or back, as when a system's clock is set. Timers keep their remaining delay. */
  set(timeMs: number): void {
    checkArgument('The argument of set()', delaySchema, timeMs);
    for (const timer of this.#timers) timer.dueMs += timeMs - this.#nowMs;
    this.#nowMs = timeMs;
  }

  async #advance(ms: number): Promise<void> {
    let leftMs = ms;
    for (;;) {
      // What is under way, such as a receiver's reply to the last batch, goes first.
      await yieldToEventLoop();
      let next: Timer | undefined;
      for (const timer of this.#timers) if (!next || timer.dueMs < next.dueMs) next = timer;
      if (!next || next.dueMs > this.#nowMs + leftMs) break;
      leftMs -= next.dueMs - this.#nowMs;
      this.#nowMs = next.dueMs;
      this.#timers.delete(next);
      await next.task();
    }
    this.#nowMs += leftMs;
  }
}
