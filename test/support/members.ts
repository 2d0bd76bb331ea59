// Members in this process, from the built package, whose heartbeat thread needs a file of its own.
import * as millpond from 'millpond';
import { ClusterMember } from 'millpond/cluster';
import { kafkaStream } from 'millpond/kafka';
import { onTestFinished } from 'vitest';
import { until } from './jobs.js';
import { testBrokers } from './kafka.js';
import { recordingLogger } from './stores.js';

let members = 0;

/** A factory whose job reads `topic` from its start. `define` gets the records' values, and the context. */
export function jobOn(topic, define, { source = {}, ...options } = {}) {
  return () => {
    const ssc = new millpond.StreamingContext({ batchInterval: 100, ...options });
    const settings = {
      brokers: source.brokers ?? testBrokers(),
      topics: [topic],
      startingOffsets: 'earliest',
      ...source,
    };
    define(
      kafkaStream(ssc, settings).map(({ value }) => value),
      ssc,
    );
    return ssc;
  };
}

/** Counts each word in the state `name`, and emits `[word, count]`, or `[word, 'timeout', count]`. */
export function counting(words, options = {}) {
  const count = (word, one, state) => {
    if (state.isTimingOut()) return [word, 'timeout', state.get()];
    state.update((state.getOption() ?? 0) + one);
    return [word, state.get()];
  };
  return words
    .map((word) => [word, 1])
    .mapWithState(millpond.StateSpec.function(count, { name: 'counts', ...options }));
}

/** It is stopped when the test ends. `own` is the tasks that it runs, and `stopped` those that it has stopped. */
export function newMember(location, factory, options = {}) {
  const logger = recordingLogger();
  const settings = { oneMachine: true, sessionTimeout: 2000, name: `member-${++members}`, logger, ...options };
  const member = new ClusterMember(location, factory, settings);
  const [own, stopped] = [new Set(), []];
  member.on('taskStarted', ({ task }) => own.add(task));
  member.on('taskStopped', (info) => own.delete(info.task) + stopped.push(info));
  onTestFinished(() => member.stop({ graceful: false }).catch(() => {}));
  return Object.assign(member, { own, stopped, logs: logger.lines });
}

export async function runOnce(location, factory, options) {
  const member = newMember(location, factory, options);
  await Promise.all([member.awaitTermination(), member.start({ once: true })]);
  return member;
}

export const untilSharing = (all, counts) =>
  until(() => `${all.map(({ own }) => own.size).sort()}` === `${counts}`, `the members to run ${counts} tasks`);
