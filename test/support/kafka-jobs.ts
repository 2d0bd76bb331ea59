import { expect } from 'vitest';
import { kafkaStream } from '../../src/connectors/kafka/index.js';
import { failureOf, newLocation, startJob } from './jobs.js';
import { testBrokers } from './kafka.js';

/** A stream of `topic` from its earliest offsets. */
export const streamOf = (ssc, topic, options = {}) =>
  kafkaStream(ssc, {
    brokers: options.brokers ?? testBrokers(),
    topics: [topic].flat(),
    startingOffsets: 'earliest',
    ...options,
  });

export const startReading = (location, topic, options, jobOptions) =>
  startJob(location, (ssc) => streamOf(ssc, topic, options), jobOptions);

/** The records of one run, in its batches. */
export async function batchesOnce(topic, options, { location = newLocation(), ...jobOptions } = {}) {
  const job = await startReading(location, topic, options, { once: true, ...jobOptions });
  await job.ssc.awaitTermination();
  return job.batches.map(({ records }) => records);
}

export const readOnce = async (...args) => (await batchesOnce(...args)).flat();
export const valuesOf = (records) => records.map(({ value }) => value);
export const numbered = (count, prefix = '') => Array.from({ length: count }, (_, n) => `${prefix}${n}`);

/** Leaves a batch with a plan and no commit. Resolves to what `see` made of it. */
export async function leaveUnfinished(location, topic, options, see = (rdd) => rdd.collect()) {
  let seen;
  const define = (ssc) =>
    streamOf(ssc, topic, options).foreachRDD((rdd, time) => {
      seen = see(rdd, time);
      throw new Error('cut off');
    });
  const job = await startJob(location, define, { once: true, maxBatchBytes: 2000 });
  expect((await failureOf(job.ssc.awaitTermination())).message).toContain('cut off');
  return seen;
}
