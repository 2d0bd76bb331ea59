import { syncBuiltinESMExports } from 'node:module';
import timers from 'node:timers/promises';
import { crc32 } from 'node:zlib';
import { Random } from './random.mjs';

const EVENTS_MAX = 300_000;
const realYield = timers.setImmediate;

/** A broken guarantee. */
export class Violation extends Error {}

/** Virtual time, and one queue of all that is going to happen. It runs one event at a time, to its last microtask. */
export class World {
  now = 0;
  random;
  /** A checksum of the trace. */
  digest = 0;
  /** How often each thing happened. */
  counts = {};
  violation;
  /** Latest first. */
  #events = [];
  #print;

  constructor(seed, print) {
    this.random = new Random(seed);
    this.#print = print;
  }

  /** Returns a function that cancels the task. */
  after(delayMs, task) {
    const event = { at: this.now + delayMs, task };
    const events = this.#events;
    let rank = events.length;
    for (; rank > 0 && events[rank - 1].at <= event.at; rank--) events[rank] = events[rank - 1];
    events[rank] = event;
    return () => {
      const found = events.indexOf(event);
      if (found >= 0) events.splice(found, 1);
    };
  }

  sleep(delayMs) {
    return new Promise((resolve) => this.after(delayMs, resolve));
  }

  trace(line) {
    this.digest = crc32(line, (this.digest + this.now * 1000) >>> 0);
    this.#print?.(`${this.now.toFixed(3).padStart(12)}  ${line}`);
  }

  count(what, times = 1) {
    this.counts[what] = (this.counts[what] ?? 0) + times;
  }

  /** Noted rather than thrown, since the product would catch what a job's own function throws. */
  check(holds, describe) {
    if (holds || this.violation) return holds;
    this.violation = new Violation(typeof describe === 'string' ? describe : describe());
    this.trace(`VIOLATION ${this.violation.message}`);
    return false;
  }

  /** Lets `work` run beside the scenario. If it fails, so does the run. */
  background(work) {
    return work.catch((error) => {
      this.violation ??= error;
    });
  }

  /** Runs `scenario` to its end or to the first violation, and then `finish` and whatever that sets off. */
  async run(scenario, finish) {
    const onRejection = (error) => this.check(false, `A rejection was not handled: ${error?.stack}`);
    process.on('unhandledRejection', onRejection);
    // The product's turns of the event loop become events too, which may overtake a quick reply or be overtaken.
    setYield(() => this.sleep(this.random.next() * (this.random.chance(0.05) ? 5 : 0.05)));
    try {
      let isDone = false;
      this.background(scenario()).then(() => {
        isDone = true;
      });
      await this.#runUntil(() => isDone || this.violation);
      this.check(isDone, 'The run hangs, or never ends');
      finish();
      await this.#runUntil(() => false);
    } finally {
      setYield(realYield);
      await realYield();
      process.off('unhandledRejection', onRejection);
    }
  }

  async #runUntil(isOver) {
    for (let left = EVENTS_MAX; left > 0; left--) {
      // A tick that a microtask asks for comes after every microtask.
      await new Promise(process.nextTick);
      const event = isOver() ? undefined : this.#events.pop();
      if (!event) return;
      this.now = event.at;
      event.task();
    }
  }
}

function setYield(replacement) {
  timers.setImmediate = replacement;
  syncBuiltinESMExports();
}
