import { once } from 'node:events';
import { expect, test } from 'vitest';
import { newLocation, startJob, until } from '../../support/jobs.js';
import { serve } from '../../support/tcp.js';

const linesOf = (job) => job.batches.flatMap(({ records }) => records);
const listen = (port, options) => startJob(newLocation(), (ssc) => ssc.socketTextStream('127.0.0.1', port), options);

test('it waits for its server, reads whole lines, and connects again', async () => {
  const { server, port } = await serve(() => {});
  await once(server.close(), 'close');
  const job = await listen(port);
  await until(() => job.logs.length > 0);
  expect(job.logs[0]).toMatch(/127\.0\.0\.1.*ECONNREFUSED/);
  const replies = [
    (socket) =>
      socket.write(Buffer.from('one\r\ncaf\xc3', 'latin1'), () =>
        setTimeout(() => socket.end(Buffer.from('\xa9\nlast', 'latin1')), 20),
      ),
    (socket) =>
      socket.write('whole\nhal', () =>
        until(() => linesOf(job).includes('whole')).then(() => socket.resetAndDestroy()),
      ),
    (socket) => socket.write('again\n'),
  ];
  await serve((socket) => replies.shift()(socket), port);
  await until(() => job.tick().then(() => linesOf(job).includes('again')));
  expect(linesOf(job)).toEqual(['one', 'café', 'last', 'whole', 'again']);
});

test('a sender that never ends its line does not fill memory', async () => {
  const megabyte = Buffer.alloc(2 ** 20, 'x');
  let growthMax = 0;
  const { port } = await serve(async (socket) => {
    const before = process.memoryUsage.rss();
    for (let sent = 0; sent < 600; sent++) {
      if (!socket.write(megabyte)) await once(socket, 'drain');
      growthMax = Math.max(growthMax, process.memoryUsage.rss() - before);
    }
    socket.write('\nshort\n');
  });
  const job = await listen(port);
  await until(() => job.tick().then(() => linesOf(job).length > 0));
  expect(linesOf(job)).toEqual(['short']);
  expect(job.logs).toEqual([expect.stringContaining('longer than the limit of 32 MiB')]);
  expect(growthMax).toBeLessThan(300 * 2 ** 20);
});

test('a fast sender is slowed down through TCP, and every line arrives', async () => {
  const block = `${'x'.repeat(999)}\n`.repeat(100);
  const progress = { sent: 0, stillFor: 0 };
  const { port } = await serve(async (socket) => {
    for (; progress.sent < 600; progress.sent++, progress.stillFor = 0)
      if (!socket.write(block)) await once(socket, 'drain');
  });
  let count = 0;
  const define = (ssc) => ssc.socketTextStream('127.0.0.1', port).foreachRDD((rdd) => (count += rdd.count()));
  const job = await startJob(undefined, define, { maxBacklogBytes: 1_000_000 });
  await until(() => progress.sent > 0 && ++progress.stillFor > 20);
  expect(progress.sent).toBeLessThan(600);
  await until(() => job.tick().then(() => count === 60_000));
  expect(job.logs).toEqual([]);
});

test('onBadRecord gets a bad line, which is counted, or has it stop the job', async () => {
  const { port } = await serve((socket) => socket.write(Buffer.from('one\ncaf\xe9\nthree\n', 'latin1')));
  const start = (onBadRecord) =>
    startJob(newLocation(), (ssc) => ssc.socketTextStream('127.0.0.1', port, { onBadRecord }));
  const bad = [];
  let skipped = 0;
  const job = await start((each) => bad.push(each));
  job.ssc.on('batchCompleted', (batch) => (skipped += batch.skipped));
  await until(() => job.tick().then(() => linesOf(job).length === 2));
  expect([bad, skipped]).toMatchObject([[{ step: 'socketTextStream-1', line: 2, record: 'caf\ufffd' }], 1]);
  const error = await (await start('fail')).failure();
  expect(error).toMatchObject({ code: 'BAD_RECORD', message: expect.stringMatching(/Line 2 from 127\.0\.0\.1/) });
});
