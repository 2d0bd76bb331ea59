import { relative } from 'node:path';
import { expect, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { StateSpec, StreamingContext, seconds } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, TestReceiver, thrownBy, until } from '../support/jobs.js';

function newContext(batchInterval = 20) {
  const ssc = new StreamingContext({ batchInterval });
  ssc.queueStream([]).foreachRDD(() => {});
  return ssc;
}

test('getActiveOrCreate returns the context that is active on that location, and several may run', async () => {
  const [here, there] = [tempDir(), newLocation()];
  const [first, twin] = await Promise.all(
    [1, 2].map(() => StreamingContext.getActiveOrCreate(here, async () => newContext())),
  );
  expect(twin).toBe(first);
  expect([first.getState(), StreamingContext.getActive()]).toEqual(['INITIALIZED', undefined]);
  await first.start();
  const second = await StreamingContext.getActiveOrCreate(there, newContext);
  await second.start();
  expect(await StreamingContext.getActiveOrCreate(relative('.', here), newContext)).toBe(first);
  expect(await StreamingContext.getActiveOrCreate(newContext)).toBe(second);
  await second.stop();
  expect(StreamingContext.getActive()).toBe(first);
  await first.stop();
  expect(StreamingContext.getActive()).toBeUndefined();
  expect(await StreamingContext.getActiveOrCreate(here, newContext)).not.toBe(first);
});

test('a context goes from INITIALIZED to ACTIVE to STOPPED, and no further', async () => {
  const ssc = newContext();
  const times = [];
  ssc.on('batchCompleted', ({ time }) => times.push(time));
  await Promise.all([ssc.start(), ssc.start()]);
  expect([ssc.getState(), await ssc.awaitTerminationOrTimeout(1)]).toEqual(['ACTIVE', false]);
  expect(thrownBy(() => ssc.queueStream([])).code).toBe('INVALID_CALL');
  await until(() => times.length >= 3);
  await Promise.all([ssc.stop(), ssc.stop()]);
  expect([ssc.getState(), await ssc.awaitTerminationOrTimeout(1000)]).toEqual(['STOPPED', true]);
  expect(times.map((time) => time % 20)).toEqual(times.map(() => 0));
  expect((await failureOf(ssc.start())).code).toBe('INVALID_CALL');
});

test('a job without an output is refused at start', async () => {
  const ssc = new StreamingContext({ batchInterval: 1000 });
  ssc.queueStream([]).map(String);
  expect(await failureOf(ssc.start())).toMatchObject({
    code: 'INVALID_JOB',
    message: expect.stringContaining('no output'),
  });
  expect(ssc.getState()).toBe('STOPPED');
});

test('a stop during start gives up the location', async () => {
  const dir = tempDir();
  const ssc = newContext().checkpoint(dir);
  await Promise.all([ssc.start(), ssc.stop()]);
  expect((await startJob(dir, (next) => next.queueStream([]))).recovery.closedCleanly).toBe(true);
});

test('a graceful stop finishes the batch in flight, runs one more, and leaves the rest in the log', async () => {
  const location = newLocation();
  const [entered, gate] = [deferred(), deferred()];
  const receiver = new TestReceiver();
  const define = (ssc) => {
    const input = ssc.receiverStream(receiver);
    input.foreachRDD(() => Promise.all([entered.resolve(), gate.promise]));
    return input;
  };
  const job = await startJob(location, define, { maxBatchBytes: 1 });
  for (const n of [1, 2, 3]) await receiver.store(n);
  void job.tick();
  await entered.promise;
  const stopped = job.stop();
  setTimeout(gate.resolve, 10);
  await stopped;
  expect([job.batches.map(({ records }) => records), receiver.stops]).toEqual([[[1], [2]], 1]);
  expect(await (await startJob(location, define, { at: 5000 })).tick()).toEqual([3]);
});

test('with no location, a graceful stop drains every logged record', async () => {
  const receiver = new TestReceiver();
  const job = await startJob(undefined, (ssc) => ssc.receiverStream(receiver), { maxBatchBytes: 1 });
  for (const n of [1, 2, 3]) await receiver.store(n);
  await job.stop();
  expect(job.batches.map(({ records }) => records)).toEqual([[1], [2], [3]]);
  expect(job.logs).toEqual([]);
});

test('a stop that is not graceful leaves a hung output behind, and its batch never commits', async () => {
  const location = newLocation();
  const [entered, gate] = [deferred(), deferred()];
  const job = await startJob(location, (ssc) =>
    ssc.queueStream([[1]]).foreachRDD(() => Promise.all([entered.resolve(), gate.promise])),
  );
  const ticked = job.tick();
  await entered.promise;
  await job.crash();
  gate.resolve();
  await ticked;
  await job.ssc.awaitTermination();
  expect((await startJob(location, (ssc) => ssc.queueStream([]))).batches).toEqual([
    { time: 1000, idle: false, records: [1] },
  ]);
});

test('an output may await stop()', async () => {
  const location = newLocation();
  const job = await startJob(location, (ssc) => {
    ssc.queueStream([[1], [2]]).foreachRDD(() => new Promise((done) => setTimeout(done, 1)).then(() => ssc.stop()));
  });
  await job.tick();
  await job.ssc.awaitTermination();
  expect((await startJob(location, (ssc) => ssc.queueStream([]))).recovery).toMatchObject({
    version: 2,
    unfinishedBatch: undefined,
  });
});

test('a failure that nobody awaits is logged, and a failing listener is only a warning', async () => {
  const job = await startJob(newLocation(), (ssc) => {
    ssc.on('batchStarted', () => Promise.reject(new Error('bad listener')));
    return ssc.queueStream([['{}'], ['{']]).map(JSON.parse);
  });
  expect(await job.tick(2000)).toEqual([{}]);
  await until(() => job.ssc.getState() === 'STOPPED');
  expect(job.logs).toEqual([
    expect.stringContaining('bad listener'),
    expect.stringContaining('bad listener'),
    expect.stringContaining('map-1 failed'),
  ]);
  await job.stop();
});

test.each([
  [() => new StreamingContext({}), 'option batchInterval of StreamingContext must be'],
  [() => new StreamingContext(1000), 'must be an object such as { batchInterval'],
  [() => new StreamingContext({ batchInterval: 0.5 }), 'but is 0.5'],
  [() => new StreamingContext({ batchInterval: 1, batchIntervl: 1 }), "no option 'batchIntervl'"],
  [() => new StreamingContext({ batchInterval: 1, stateBackend: 'rocks' }), 'option stateBackend'],
  [() => seconds('1'), 'argument of seconds()'],
  [() => newContext().checkpoint('ftp://host/x'), 'ftp://'],
  [() => newContext().socketTextStream('127.0.0.1', '9999'), 'port of socketTextStream()'],
  [() => newContext().textFileStream('in', { settleMs: -1 }), 'option settleMs'],
  [() => newContext().receiverStream({}), 'extends Receiver'],
  [() => newContext().queueStream([]).map(), 'argument of map()'],
  [
    () =>
      newContext()
        .queueStream([])
        .mapWithState(() => 1),
    'StateSpec.function(fn)',
  ],
  [() => StateSpec.function(String).timeout(-1), 'option timeout'],
  [() => StateSpec.function(String, { name: 'a\nb' }), 'option name'],
  [() => newContext().on('batchDone', String), 'batchCompleted'],
])('a wrong argument is named: %#', (call, message) => {
  expect(thrownBy(call)).toMatchObject({
    name: 'MillpondError',
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining(message),
  });
});

test('a factory must return a context that has not started', async () => {
  expect((await failureOf(StreamingContext.getOrCreate(newLocation(), () => {}))).message).toContain('return ssc');
  const ssc = newContext();
  const error = await failureOf(StreamingContext.getOrCreate(newLocation(), () => ssc.start().then(() => ssc)));
  expect([error.code, ssc.getState()]).toEqual(['INVALID_JOB', 'STOPPED']);
});
