import assert from 'node:assert/strict';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { hours, Receiver, StateSpec, StreamingContext, seconds } from 'millpond';
import { openStore } from 'millpond/state';
import { ManualClock } from 'millpond/testing';
import { sumJob } from './jobs/sum.mjs';
import { checkSums, inScratch, median, secondsOf, storeWith } from './support/harness.mjs';
import { count, digits, reportRatio } from './support/report.mjs';
import { ROUNDS, scaled } from './support/settings.mjs';
import { snapshotsIn } from './support/snapshots.mjs';
import { writeWorkload } from './support/workload.mjs';

/** Turns for what takes milliseconds. */
const QUICK_ROUNDS = 15;
const PARTS = { keys, records, files, timeouts };

export const parts = Object.keys(PARTS);

/** What ten times the keys, records or watched files cost. */
export default async function growth(asked) {
  for (const part of asked) await inScratch(PARTS[part]);
}

/** A side of `size` and one of ten times that, each with a folder of its own. */
async function sidesOf(dir, size, prepare) {
  const sides = [];
  for (const own of [scaled(size), scaled(size) * 10]) {
    const side = { size: own, input: join(dir, `input-${own}`), location: join(dir, `checkpoint-${own}`) };
    sides.push({ ...side, ...(await prepare(side)) });
  }
  return sides;
}

/** The two sides take turns at `measure`, which returns seconds. */
async function compare(what, sides, measure, { rounds = ROUNDS, atMost = 12 } = {}) {
  const times = sides.map(() => []);
  for (let round = 0; round < rounds; round++) {
    for (const [index, side] of sides.entries()) times[index].push(await measure(side));
  }
  const [small, large] = times.map((all) => median(all) * 1000);
  const sizes = `${count(sides[1].size)} against ${count(sides[0].size)}`;
  reportRatio(`${what}, ${sizes}`, large / small, { atMost }, `${digits(large)} against ${digits(small)} ms`);
}

async function keys(dir) {
  const reopen = async ({ location, size }) => {
    let store;
    const time = await secondsOf(async () => {
      store = await openStore(location);
    });
    assert.equal(store.state('s').size, size);
    await store.close();
    return time;
  };
  const stores = await sidesOf(dir, 200_000, async ({ location, size }) => (await storeWith(location, size)).close());
  await compare('Recovery from the log, by keys', stores, reopen);
  await compare('A snapshot, by keys', stores, timeSnapshot);
  await compare('Recovery from a snapshot, by keys', stores, reopen);
  await compare('A scan of the state, by keys', stores, async ({ location, size }) => {
    const store = await openStore(location);
    let seen = 0;
    const time = await secondsOf(async () => {
      for await (const _ of store.state('s').entries()) seen++;
    });
    assert.equal(seen, size);
    await store.close();
    return time;
  });
}

/** Changes every key until a commit sets off a snapshot. It is timed from that commit to the store's word that it is written. */
async function timeSnapshot({ location, size }) {
  let onWritten;
  const written = new Promise((resolve) => {
    onWritten = resolve;
  });
  const debug = ({ version }, message) =>
    message === 'Wrote a snapshot' && onWritten({ version, at: performance.now() });
  const store = await openStore(location, { logger: { debug, info() {}, warn: console.warn, error: console.error } });
  const [map, earlier, committedAt] = [store.state('s'), snapshotsIn(location).begun, new Map()];
  while (snapshotsIn(location).begun.every((snapshot) => earlier.includes(snapshot))) {
    for (let n = 0; n < size; n++) map.set(`user-${n}`, n + store.version);
    committedAt.set(await store.commit(), performance.now());
    await Promise.race([written, setTimeout(250)]);
  }
  const { version, at } = await Promise.race([written, setTimeout(60_000, {}, { ref: false })]);
  assert.ok(committedAt.has(version), 'The store did not log the snapshot of any of these commits.');
  await store.close();
  return (at - committedAt.get(version)) / 1000;
}

/** Runs the sum over a new workload to its end. */
async function consume({ input, location }, workload) {
  const sums = writeWorkload(input, workload);
  const { ssc } = sumJob(input, location);
  await ssc.start({ once: true });
  await ssc.awaitTermination();
  await checkSums(location, sums);
}

async function timeStart(ssc) {
  const time = await secondsOf(() => ssc.start());
  await ssc.stop({ graceful: false });
  return time;
}

const restartSum = ({ input, location }) => timeStart(sumJob(input, location).ssc);

async function records(dir) {
  const done = await sidesOf(join(dir, 'done'), 1_000_000, (side) =>
    consume(side, { keys: 10_000, files: 10, lines: Math.ceil(side.size / 10) }),
  );
  await compare('Recovery, by records processed', done, restartSum);

  class Quiet extends Receiver {
    onStart() {}
    onStop() {}
  }
  // The clock stands still, so no batch takes the records.
  const receiving = (location, receiver) => {
    const ssc = new StreamingContext({ batchInterval: seconds(1), clock: new ManualClock() }).checkpoint(location);
    ssc.receiverStream(receiver).foreachRDD(() => {});
    return ssc;
  };
  const waiting = await sidesOf(join(dir, 'waiting'), 200_000, async ({ location, size }) => {
    const receiver = new Quiet();
    const ssc = receiving(location, receiver);
    await ssc.start();
    for (let from = 0; from < size; from += 1000) {
      await receiver.storeAll(Array.from({ length: Math.min(1000, size - from) }, (_, n) => `user-${from + n},1`));
    }
    await ssc.stop({ graceful: false });
  });
  await compare('Recovery, by records waiting in the log', waiting, async ({ location, size }) => {
    const ssc = receiving(location, new Quiet());
    let found;
    ssc.on('recovered', ({ waitingRecords }) => {
      found = waitingRecords;
    });
    const time = await timeStart(ssc);
    assert.equal(found, size);
    return time;
  });
}

async function files(dir) {
  const sides = await sidesOf(dir, 1000, (side) => consume(side, { keys: 100, files: side.size, lines: 10 }));
  await compare('Recovery, by watched files', sides, restartSum);
  for (const side of sides) {
    side.clock = new ManualClock(Date.now());
    Object.assign(side, sumJob(side.input, side.location, side));
    await side.ssc.start();
  }
  const scan = ({ clock }) => secondsOf(() => clock.advance(seconds(1)));
  await compare('A scan of the folder, by watched files', sides, scan, { rounds: QUICK_ROUNDS });
  for (const { ssc, seen } of sides) {
    await ssc.stop();
    assert.equal(seen.records, 0);
  }
}

/** A job that holds `held` keys, of which `expiring`, scattered among the rest, time out at each of the next ticks. */
async function startExpiring(location, held, expiring) {
  const clock = new ManualClock();
  const ssc = new StreamingContext({ batchInterval: seconds(1), clock }).checkpoint(location);
  const timeoutOf = (turn) => (turn < QUICK_ROUNDS ? seconds(turn + 0.5) : hours(1));
  const keep = (_key, timeout, state) => {
    if (state.isTimingOut()) return;
    state.update(1);
    state.setTimeout(timeout);
  };
  ssc
    .queueStream([[held]])
    .flatMap((length) => Array.from({ length }, (_, n) => [`user-${n}`, timeoutOf(n % (held / expiring))]))
    .mapWithState(StateSpec.function(keep))
    .foreachRDD(() => {});
  let fired;
  ssc.on('batchCompleted', (batch) => {
    fired = batch.timeouts;
  });
  await ssc.start();
  await clock.advance(seconds(1));
  const tick = async () => {
    const time = await secondsOf(() => clock.advance(seconds(1)));
    assert.equal(fired, expiring);
    return time;
  };
  return { ssc, tick };
}

async function timeouts(dir) {
  const few = scaled(1000);
  const cases = [
    [`A batch in which ${count(few)} keys time out, by keys held`, 100_000, (size) => [size, few], 1.5],
    [`A batch with ${count(few * 1000)} keys held, by keys that time out`, 1000, (size) => [few * 1000, size], 12],
  ];
  for (const [what, smallest, shape, atMost] of cases) {
    const sides = await sidesOf(join(dir, `${smallest}`), smallest, ({ location, size }) =>
      startExpiring(location, ...shape(size)),
    );
    await compare(what, sides, ({ tick }) => tick(), { rounds: QUICK_ROUNDS, atMost });
    for (const { ssc } of sides) await ssc.stop();
  }
}
