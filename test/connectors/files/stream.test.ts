import fs from 'node:fs';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { hours } from '../../../src/index.js';
import { newLocation, until } from '../../support/jobs.js';
import { bytesOf, committed, watched } from '../../support/stores.js';
import { failing, watch } from '../../support/watch.js';

test('each line is read once, whatever its file is called or dated, and only names and ranges are logged', async () => {
  const storage = watched(newLocation());
  const { write, date, path, dir, start } = watch(storage);
  write('old, "odd" é', `${'a'.repeat(50_000)}\n`);
  date('old, "odd" é', 0);
  write('future', 'b\n');
  date('future', Date.now() + hours(999));
  fs.writeFileSync(Buffer.from(`${dir}/caf\xe9`, 'latin1'), 'c\n');
  for (const name of ['.hidden', '_SUCCESS', 'upload.tmp']) write(name, 'skipped\n');
  fs.mkdirSync(path('sub'));
  const first = await start();
  expect((await first.tick()).map((line) => line[0])).toEqual(['a', 'c', 'b']);
  expect(bytesOf(storage.writes)).toBeLessThan(3000);
  storage.writes.length = 0;
  date('future', Date.now());
  expect([await first.tick(5000), storage.writes]).toEqual([[], []]);
  await first.crash();
  expect(await (await start({ at: 9000 })).tick()).toEqual([]);
});

test('a last line without an end waits until it is complete, old, or at rest', async () => {
  const { write, add, date, start } = watch();
  const job = await start();
  write('log', 'whole\nha');
  expect(await job.tick(50_000)).toEqual(['whole']);
  add('log', 'lf\nrest');
  expect(await job.tick(60_000)).toEqual(['half']);
  expect(await job.tick()).toEqual(['rest']);
  add('log', '\r\nnext\n');
  write('old', 'aged');
  date('old', Date.now() - 61_000);
  expect(await job.tick()).toEqual(['aged', 'next']);
});

test('a job that runs once reads what was there at its start, and waits only for an unfinished line', async () => {
  const { write, add, start } = watch();
  write('done', 'a\n');
  await (await start({ once: true })).ssc.awaitTermination();
  write('slow', 'b\nha');
  write('stuck', 'rest');
  const job = await start({ once: true });
  await until(() => job.batches.length === 1);
  add('slow', 'lf\nlater\n');
  write('new', 'later\n');
  await job.tick(61_000);
  await job.ssc.awaitTermination();
  expect(job.batches.flatMap(({ records }) => records)).toEqual(['b', 'half', 'rest']);
});

test('rotation is followed, a replaced file is new, and so is a copy', async () => {
  const { write, add, rename, path, start } = watch();
  write('app.log', 'one\n');
  let job = await start();
  await job.tick();
  add('app.log', 'two\n');
  rename('app.log', 'app.log.1');
  write('app.log', 'one\n');
  expect((await job.tick()).sort()).toEqual(['one', 'two']);
  await job.stop();
  rename('app.log.1', 'app.log.2');
  rename('app.log', 'app.log.1');
  job = await start({ at: 9000 });
  expect(await job.tick()).toEqual([]);
  write('app.log.1', 'new\n');
  expect(await job.tick()).toEqual(['new']);
  fs.copyFileSync(path('app.log.1'), path('copy'));
  expect(await job.tick()).toEqual(['new']);
  fs.rmSync(path('copy'));
  await job.tick();
  write('copy', 'new\n');
  expect(await job.tick()).toEqual(['new']);
});

test('the folder may be copied elsewhere, and a folder that is away for a while makes us forget nothing', async () => {
  const { write, dir, start } = watch();
  write('a', 'one\n');
  const first = await start();
  await first.tick();
  fs.renameSync(dir, `${dir}-away`);
  await first.tick(3000);
  expect(first.logs).toEqual([expect.stringContaining('cannot read the folder')]);
  fs.mkdirSync(dir);
  await first.tick();
  fs.renameSync(`${dir}-away`, dir);
  expect(await first.tick()).toEqual([]);
  await first.stop();
  fs.cpSync(dir, `${dir}-copy`, { recursive: true });
  fs.appendFileSync(`${dir}-copy/a`, 'two\n');
  expect(await (await start({ folder: `${dir}-copy`, at: 9000 })).tick()).toEqual(['two']);
});

test('files that have gone are forgotten in time', async () => {
  const { write, path, start, location } = watch();
  const job = await start({ batchInterval: hours(5) });
  for (let n = 0; n < 30; n++) {
    write(`file-${n}`, 'x\n');
    fs.rmSync(path(`file-${n - 1}`), { force: true });
    expect(await job.tick(hours(5))).toEqual(['x']);
  }
  expect((await committed(location, 'files')).size).toBe(6);
});

test('an unfinished batch gets the same lines again, although its file has grown and been rotated', async () => {
  const { write, add, rename, start } = watch();
  write('app.log', 'one\n');
  const first = await start({ output: failing });
  await first.tick().then(first.failure);
  add('app.log', 'two\n');
  rename('app.log', 'app.log.1');
  const second = await start({ at: 9000 });
  await second.tick();
  expect(second.batches.map(({ time, records }) => [time, records])).toEqual([
    [1000, ['one']],
    [10_000, ['two']],
  ]);
});

test('an unfinished batch whose input has changed stops the job, until the file is put back', async () => {
  const { write, path, start } = watch();
  write('a', 'one\n');
  const first = await start({ output: failing });
  await first.tick().then(first.failure);
  write('a', 'owe\n');
  const second = await start();
  expect([await second.failure(), second.batches]).toMatchObject([{ code: 'INPUT_CHANGED', object: path('a') }, []]);
  write('a', 'one\n');
  expect((await start()).batches).toMatchObject([{ records: ['one'] }]);
});

test.each([
  [Buffer.from('ok\ncaf\xe9\n', 'latin1'), 'BAD_RECORD', /Line 2 of .*bad.* is not valid UTF-8/],
  [Buffer.alloc(40 * 2 ** 20, 'x'), 'LIMIT_EXCEEDED', /Line 1 of .*bad.* is longer than/],
])('a line that cannot be read stops the job and is named: %#', async (bytes, code, message) => {
  const { write, start } = watch();
  write('bad', bytes);
  const job = await start();
  await job.tick();
  expect(await job.failure()).toMatchObject({ code, message: expect.stringMatching(message) });
});

test('random writes, rotations, caps and restarts give each line once', async () => {
  const step = fc.oneof(fc.nat(25), fc.nat(3000), fc.constantFrom('rotate', 'tick', 'tick', 'restart'));
  await fc.assert(
    fc.asyncProperty(
      fc.array(step, { minLength: 10, maxLength: 30 }),
      fc.constantFrom(1, 700, 1e6),
      async (steps, maxBatchBytes) => {
        const { add, rename, start } = watch();
        const lineOf = (n) => `${n} é${'.'.repeat(n % 90)}`;
        let [written, rotations, pending] = [0, 0, Buffer.alloc(0)];
        const put = (bytes) => {
          while (pending.length < bytes)
            pending = Buffer.concat([pending, Buffer.from(lineOf(written) + ['\n', '\r\n', '\r'][written++ % 3])]);
          add('log', pending.subarray(0, bytes));
          pending = pending.subarray(bytes);
        };
        const read = [];
        let job = await start({ maxBatchBytes });
        for (const action of steps) {
          if (action === 'tick') read.push(...(await job.tick()));
          else if (action === 'restart') job = await job.crash().then(() => start({ maxBatchBytes }));
          else put(action === 'rotate' ? pending.length : action);
          if (action === 'rotate') rename('log', `log.${rotations++}`);
        }
        put(pending.length);
        read.push(...(await job.tick()));
        expect(read.sort((a, b) => Number.parseInt(a, 10) - Number.parseInt(b, 10))).toEqual(
          Array.from({ length: written }, (_, n) => lineOf(n)),
        );
        await job.stop();
      },
    ),
    { numRuns: 25 },
  );
});
