// Where Spark's sources and receivers go wrong, by the class at fault.
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { diskStorage } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, TestReceiver } from '../support/jobs.js';
import { committed, watched } from '../support/stores.js';
import { watch } from '../support/watch.js';

const summing = (receiver) => (ssc) => ssc.receiverStream(receiver).mapWithState(sumSpec({ name: 'sums' }));

async function receiving(location, options) {
  const receiver = new TestReceiver();
  return { receiver, job: await startJob(location, summing(receiver), options) };
}

test('FileInputDStream: an old file is read, a touched one is not read again, and half a line waits', async () => {
  const { write, add, date, start } = watch();
  const job = await start({ settleMs: 1e9 });
  write('old', 'a\n');
  date('old', 0);
  write('slow', 'b\nha');
  expect(await job.tick(70_000)).toEqual(['a', 'b']);
  date('old', Date.now());
  add('slow', 'lf\n');
  expect(await job.tick()).toEqual(['half']);
});

test('FileInputDStream: no name fails the batch, and no deleted file fails recovery', async () => {
  const { write, path, start } = watch();
  write('_hidden', 'x\n');
  write('a,b', 'a\n');
  const first = await start();
  expect(await first.tick()).toEqual(['a']);
  await first.crash();
  fs.rmSync(path('a,b'));
  write('c', 'c\n');
  expect(await (await start({ at: 9000 })).tick()).toEqual(['c']);
});

test('ReceiverInputDStream: with no option set, neither a stop nor a crash loses state or records', async () => {
  const location = newLocation();
  for (const end of ['stop', 'crash']) {
    const { receiver, job } = await receiving(location);
    await receiver.store(['a', 1]);
    await job.tick();
    await receiver.store(['a', 10]);
    await job[end]();
  }
  expect(await (await receiving(location)).job.tick()).toEqual([['a', 22]]);
});

test('ReceiverTracker: a receiver that crashes is not launched again without a wait', async () => {
  const receiver = new TestReceiver();
  receiver.onStart = () => Promise.reject(new Error(`crash ${++receiver.starts}`));
  const job = await startJob(undefined, summing(receiver));
  await job.tick(99);
  expect(receiver.starts).toBe(1);
  await job.tick(101);
  expect(receiver.starts).toBe(2);
});

test('ReceiverTracker, ReceiverSupervisorImpl: a graceful stop counts the last buffered records in this run', async () => {
  const location = newLocation();
  const { receiver, job } = await receiving(location);
  receiver.onStop = () => void receiver.store(['a', 2]);
  void receiver.store(['a', 1]);
  await job.stop();
  expect(await committed(location, 'sums')).toEqual(new Map([['a', 3]]));
});

test.each([
  ['a folder', (ssc) => ssc.textFileStream(tempDir())],
  [
    'a replayable source',
    (ssc) =>
      ssc.sourceStream({ initialPosition: () => 0, read: (until) => ({ records: [], until }), replay: () => [] }),
  ],
])('the last batch of a stop times no key out, since its record may wait in %s', async (_source, define) => {
  const receiver = new TestReceiver();
  const job = await startJob(undefined, (ssc) =>
    ssc
      .receiverStream(receiver)
      .union(define(ssc))
      .mapWithState(sumSpec({ timeout: 1000 })),
  );
  await receiver.store(['a', 1]);
  await job.tick(2000);
  await receiver.store(['b', 1]);
  await job.stop();
  expect(job.batches.at(-1)).toMatchObject({ time: 2001, records: [['b', 1]] });
});

test('ReceiverSupervisorImpl: storing in bulk does not evade back-pressure', async () => {
  const { receiver, job } = await receiving(newLocation(), { maxBacklogBytes: 100 });
  const bulk = Array(100).fill(['a', 1]);
  await receiver.storeAll(bulk);
  const held = receiver.storeAll(bulk).then(() => 'stored');
  expect(await Promise.race([held, setTimeout(50, 'held')])).toBe('held');
  await job.tick();
  expect(await held).toBe('stored');
});

test('BlockGenerator: a failed write stops the job and the receiver, and nothing piles up', async () => {
  const location = watched(newLocation(), ({ name }) => name === 'received' && Promise.reject(new Error('down')));
  const { receiver, job } = await receiving(location);
  await failureOf(receiver.store(['a', 1]));
  expect([(await job.failure()).code, receiver.isStopped()]).toEqual(['STORAGE_FAILED', true]);
  expect(await failureOf(receiver.store(['a', 1]))).toMatchObject({ code: 'CLOSED' });
});

test('FileBasedWriteAheadLogWriter: store() waits for a sync, and a changed record is found', async () => {
  const dir = tempDir();
  let synced = Promise.resolve();
  const open = async (...args) => {
    const handle = await fs.promises.open(...args);
    const { datasync } = handle;
    return Object.assign(handle, { datasync: () => synced.then(() => datasync.call(handle)) });
  };
  const { receiver, job } = await receiving(diskStorage(dir, { fs: { promises: { ...fs.promises, open } } }));
  await receiver.store(['precious', 1]);
  let release;
  synced = new Promise((resolve) => (release = resolve));
  const stored = receiver.store(['next', 1]).then(() => 'stored');
  expect(await Promise.race([stored, setTimeout(50, 'waiting')])).toBe('waiting');
  release();
  await stored;
  await job.crash();
  const log = fs.readdirSync(dir).find((name) => name.startsWith('received'));
  const bytes = fs.readFileSync(join(dir, log));
  bytes[bytes.indexOf('precious')] ^= 1;
  fs.writeFileSync(join(dir, log), bytes);
  expect(await failureOf(receiving(dir))).toMatchObject({ code: 'DAMAGED' });
});
