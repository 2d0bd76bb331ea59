import assert from 'node:assert/strict';
import { appendFileSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { aggregators, listState, StreamingContext, seconds, sliding, tumbling } from 'millpond';
import { ManualClock } from 'millpond/testing';
import { inScratch, median, pathOf, secondsOf } from './support/harness.mjs';
import { runNode } from './support/processes.mjs';
import { count, digits, reportRatio } from './support/report.mjs';
import { scaled } from './support/settings.mjs';

export const parts = ['list', 'sliding', 'timers', 'backfill'];

const DAY = 86_400_000;
const numbers = (length, from = 0) => Array.from({ length }, (_, n) => from + n);

/** `define` is given a stream of numbers, each of which is its own time. */
async function startJob(dir, name, define, options) {
  const [clock, queue] = [new ManualClock(), []];
  const ssc = new StreamingContext({ batchInterval: seconds(1), clock, ...options }).checkpoint(join(dir, name));
  const job = { ssc, results: [], ms: [] };
  define(ssc.queueStream(queue)).foreachRDD((rdd) => Object.assign(job, { results: rdd.collect() }));
  await ssc.start();
  job.run = async (records) => {
    queue.push(records);
    return 1000 * (await secondsOf(() => clock.advance(seconds(1))));
  };
  return job;
}

/** The median batch of the second job over that of the first, once the first half has warmed them up. */
async function race(what, jobs, batches, recordsOf) {
  for (let batch = 0; batch < batches; batch++) for (const job of jobs) job.ms.push(await job.run(recordsOf(batch)));
  const results = jobs.map((job) => job.results);
  for (const { ssc } of jobs) await ssc.stop().then(() => ssc.awaitTermination());
  const [small, large] = jobs.map(({ ms }) => median(ms.slice(batches / 2)));
  reportRatio(what, large / small, { atMost: 2 }, `${digits(large)} against ${digits(small)} ms a batch`);
  return results;
}

async function fill(job, items) {
  for (let from = 0; from < items; from += 100_000) await job.run(numbers(Math.min(100_000, items - from), from));
  return job;
}

async function list(dir) {
  const lengths = [1000, scaled(1_000_000)];
  const queued = (length) => (input) =>
    input
      .keyBy(() => 'one key')
      .transformWithState({
        state: { items: listState() },
        onRecord(item, { state: { items } }) {
          if (items.push(`item ${item}`) > length) items.shift();
          return item === 0 ? [items.length] : undefined;
        },
      });
  const jobs = [];
  for (const length of lengths) jobs.push(await fill(await startJob(dir, `list-${length}`, queued(length)), length));
  const results = await race(`appends to a list of ${count(lengths[1])}, against 1,000`, jobs, 400, () =>
    numbers(1000),
  );
  assert.deepEqual(results.flat(), lengths);
}

async function slides(dir) {
  const [RECORDS, KEYS] = [20_000, 100];
  const counted = (window) => (input) =>
    input
      .withEventTime((time) => time)
      .keyBy((time) => `key ${time % KEYS}`)
      .aggregate(window, aggregators.count())
      .map(({ value }) => value);
  const jobs = [
    await startJob(dir, 'tumbling', counted(tumbling(RECORDS))),
    await startJob(dir, 'sliding', counted(sliding(100 * RECORDS, RECORDS))),
  ];
  const recordsOf = (batch) => numbers(RECORDS, batch * RECORDS);
  const results = await race('a sliding window of 100 slides, against a tumbling one', jobs, 400, recordsOf);
  assert.deepEqual(results, [Array(KEYS).fill(RECORDS / KEYS), Array(KEYS).fill((100 * RECORDS) / KEYS)]);
}

async function timers(dir) {
  const sizes = [100_000, Math.max(100_000, scaled(10_000_000))];
  // A negative record only moves the watermark.
  const timed = (input) =>
    input
      .withEventTime((record) => (record < 0 ? -record : -1))
      .keyBy((record) => `key ${record}`)
      .transformWithState({
        onRecord: (record, context) => (record < 0 ? undefined : context.timers.set(record + 1)),
        onTimer: ({ time }) => [time],
      });
  const jobs = [];
  for (const size of sizes) {
    const options = { stateBackend: 'leveldb', stateDir: join(dir, `state-${size}`) };
    jobs.push(await fill(await startJob(dir, `timers-${size}`, timed, options), size));
  }
  const what = `firing 1,000 of ${count(sizes[1])} timers, against 1,000 of 100,000`;
  const results = await race(what, jobs, 100, (batch) => [-1000 * (batch + 1)]);
  assert.deepEqual(results, [numbers(1000, 99_001), numbers(1000, 99_001)]);
}

async function backfill(dir) {
  const peaks = [];
  for (const days of [3, 30]) {
    const logs = join(dir, `logs-${days}`);
    mkdirSync(logs);
    let records = 0;
    for (const gapMs of [500, 2000, 5000]) {
      for (const day of numbers(days)) {
        const lines = numbers(DAY / gapMs).map((n) => `${day * DAY + n * gapMs} /route-${n % 10}\n`);
        appendFileSync(join(logs, `${gapMs}.log`), lines.join(''));
        records += lines.length;
      }
    }
    const { messages, peakBytes } = await runNode([pathOf('jobs/per-minute.mjs'), logs, join(dir, `days-${days}`)]);
    assert.equal(messages.at(-1).hits, records);
    peaks.push(peakBytes / 1e6);
  }
  const detail = `${count(peaks[1])} against ${count(peaks[0])} MB`;
  reportRatio('peak memory for 30 days of logs, against 3', peaks[1] / peaks[0], { atMost: 1.25 }, detail);
}

/** The cost of a batch follows what it touches, and not what is held. */
export default async function eventTime(asked) {
  for (const part of asked) await inScratch({ list, sliding: slides, timers, backfill }[part]);
}
