import { randomUUID } from 'node:crypto';
import { setTimeout } from 'node:timers/promises';
import { onTestFinished } from 'vitest';
import { Receiver, StateSpec, StreamingContext } from '../../src/index.js';
import { ManualClock } from '../../src/testing/index.js';
import { recordingLogger } from './stores.js';

export const newLocation = () => `memory://${randomUUID()}`;

/**
 * Starts a job on a manual clock with one-second batches. If `define` returns a stream, its batches are collected.
 */
export async function startJob(location, define, { at = 0, once = false, ...options } = {}) {
  const clock = new ManualClock(at);
  const logger = recordingLogger();
  const batches = [];
  const job = { clock, logs: logger.lines, batches, recovery: undefined };
  const ssc = new StreamingContext({ batchInterval: 1000, clock, logger, ...options });
  if (location) ssc.checkpoint(location);
  define(ssc)?.foreachRDD((rdd, time, { idle }) => batches.push({ time, idle, records: rdd.collect() }));
  ssc.on('recovered', (info) => Object.assign(job, { recovery: info }));
  onTestFinished(() => ssc.stop({ graceful: false }).catch(() => {}));
  await ssc.start({ once });
  return Object.assign(job, {
    ssc,
    /** The records of the batches in the next `ms`. */
    async tick(ms = 1000) {
      const from = batches.length;
      await clock.advance(ms);
      return batches.slice(from).flatMap(({ records }) => records);
    },
    failure: () => failureOf(ssc.awaitTermination()),
    stop: () => ssc.stop(),
    crash: () => ssc.stop({ graceful: false }),
  });
}

export async function failureOf(promise) {
  const result = await promise.then(
    () => undefined,
    (error) => ({ error }),
  );
  if (!result) throw new Error('Expected a rejection');
  return result.error;
}

export function thrownBy(call) {
  try {
    call();
  } catch (error) {
    return error;
  }
  throw new Error('Expected an error');
}

/** A running sum, which emits `[key, sum]`, and `[key, 'timeout', sum]` when the key times out. */
export function sumSpec(options) {
  return StateSpec.function((key, value, state) => {
    if (state.isTimingOut()) return [key, 'timeout', state.get()];
    state.update((state.getOption() ?? 0) + value);
    return [key, state.get()];
  }, options);
}

export const sumValues = (values, previous = 0) => values.reduce((a, b) => a + b, previous);

/** A receiver that the test drives from outside. */
export class TestReceiver extends Receiver {
  starts = 0;
  stops = 0;

  onStart() {
    this.starts++;
  }

  onStop() {
    this.stops++;
  }
}

export async function until(isDone, what = 'the condition') {
  for (const deadline = Date.now() + 30_000; !(await isDone()); await setTimeout(10)) {
    if (Date.now() > deadline) throw new Error(`Gave up waiting for ${what}`);
  }
}
