import assert from 'node:assert/strict';
import { setTimeout } from 'node:timers/promises';
import { Receiver, StateSpec, StreamingContext } from 'millpond';
import { openStore } from 'millpond/state';
import { ManualClock } from 'millpond/testing';
import { startS3Fake } from '../test/support/s3-fake.mjs';
import { report, secondsOf } from './support/harness.mjs';

const LATENCY_MS = 50;
const LOG_OBJECTS = 2000;

/** Against the tests' fake S3 on loopback, in this process. */
export default async function s3() {
  const fake = await startS3Fake();
  Object.assign(process.env, fake.env);
  try {
    await receiverRate(fake);
    await logRecovery(fake);
    await putsPerBatch(fake);
  } finally {
    await fake.close();
  }
}

const sum = StateSpec.function((_key, amount, state) => state.update((state.getOption() ?? 0) + amount));

/** The receiver calls `store()` for each record, with a bounded number waiting for their acknowledgement. */
async function receiverRate(fake) {
  const [total, window] = [2_000_000, 5000];
  const done = {};
  done.promise = new Promise((resolve) => Object.assign(done, { resolve }));
  class Feed extends Receiver {
    async onStart() {
      const waiting = [];
      for (let n = 0; n < total; n++) {
        const logged = this.store(`user-${n % 10_000},${1 + (n % 100)}`);
        if (n % window < window - 1) continue;
        waiting.push(logged);
        await (waiting.length > 16 ? waiting.shift() : setTimeout(0));
      }
      done.resolve(Promise.all(waiting));
    }

    onStop() {}
  }
  fake.latencyMs = LATENCY_MS;
  const ssc = new StreamingContext({ batchInterval: 1000 }).checkpoint(fake.url('receiver'));
  ssc
    .receiverStream(new Feed())
    .map((line) => line.split(','))
    .map(([key, amount]) => [key, Number(amount)])
    .mapWithState(sum)
    .foreachRDD(() => {});
  await ssc.start();
  const rate = total / (await secondsOf(() => done.promise));
  await ssc.stop();
  report(
    `records logged a second, with ${LATENCY_MS} ms added to each request`,
    Math.round(rate).toLocaleString('en'),
    '100,000',
    rate >= 100_000,
  );
}

async function logRecovery(fake) {
  fake.latencyMs = 0;
  // No snapshot, so that the whole log is read.
  const writer = await openStore(fake.url('log'), { tuning: { snapshotBytes: Number.POSITIVE_INFINITY } });
  for (let n = 0; n < LOG_OBJECTS; n++) {
    writer.state('s').set(n, n);
    await writer.commit();
  }
  await writer.close();
  fake.latencyMs = LATENCY_MS;
  const keys = fake.keys(/^log\/pond\.log\.commits\./);
  const { GetObjectCommand, S3Client } = await import('@aws-sdk/client-s3');
  const client = new S3Client({ endpoint: fake.endpoint, forcePathStyle: true });
  const oneByOne = await secondsOf(async () => {
    for (const Key of keys)
      await (await client.send(new GetObjectCommand({ Bucket: 'bucket', Key }))).Body.transformToByteArray();
  });
  client.destroy();
  let store;
  const ours = await secondsOf(async () => {
    store = await openStore(fake.url('log'), { tuning: { snapshotBytes: Number.POSITIVE_INFINITY } });
  });
  assert.equal(store.state('s').size, LOG_OBJECTS);
  await store.close();
  const figure = `${(ours / oneByOne).toFixed(3)} of reading them one by one (${ours.toFixed(1)} s against ${oneByOne.toFixed(0)} s)`;
  report(`recovery of ${keys.length.toLocaleString('en')} log objects`, figure, 'under 0.1', ours / oneByOne < 0.1);
}

/** Snapshots and their clean-up are counted in. */
async function putsPerBatch(fake) {
  fake.latencyMs = 0;
  for (const [held, changed, batches] of [
    [100, 100, 400],
    [1_000_000, 1000, 400],
    [1_000_000, 200_000, 40],
  ]) {
    const clock = new ManualClock();
    const queue = [[held]];
    let next = 0;
    const ssc = new StreamingContext({ batchInterval: 1000, clock }).checkpoint(fake.url(`puts-${held}-${changed}`));
    ssc
      .queueStream(queue)
      .flatMap((count) => Array.from({ length: count }, () => [`user-${next++ % held}`, 1]))
      .mapWithState(sum)
      .foreachRDD(() => {});
    await ssc.start();
    await clock.advance(1000);
    const received = fake.inject(
      { kind: 'PUT', key: /log\.received/, times: Number.POSITIVE_INFINITY },
      ({ apply, send }) => send(apply()),
    );
    fake.resetCounts();
    queue.push(...Array(batches).fill([changed]));
    await clock.advance(batches * 1000);
    await setTimeout(3000);
    const steady = (fake.counts.PUT - received.hits) / batches;
    received.remove();
    fake.resetCounts();
    await clock.advance(100_000);
    const what = `PUTs a batch, changing ${changed.toLocaleString('en')} of ${held.toLocaleString('en')} keys`;
    report(
      what,
      `${steady.toFixed(2)}, and ${fake.counts.PUT} when idle`,
      'at most 3, and none',
      steady <= 3 && fake.counts.PUT === 0,
    );
    await ssc.stop();
  }
}
