import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { s3Fake } from '../../storage/support.js';
import { faults } from '../../support/s3-fake.mjs';
import { failing, watch } from '../../support/watch.js';

async function bucket(prefix = 'in') {
  const fake = await s3Fake({ pageSize: 2 });
  const { start } = watch();
  return {
    fake,
    put: (key, body) => fake.objects.set(key, Buffer.from(body)),
    start: (options) => start({ folder: fake.url(prefix), ...options }),
  };
}

test('objects are read once, at once, and an idle job only lists them, also after a restart', async () => {
  const { fake, put, start } = await bucket();
  const objects = { '': '', a: 'one\nno end', 'b +é.gz': gzipSync('two\n'), _SUCCESS: 'x', 'sub/c': 'x', empty: '' };
  for (const [name, body] of Object.entries(objects)) put(`in/${name}`, body);
  put('input', 'x');
  const first = await start();
  expect((await first.tick()).sort()).toEqual(['no end', 'one', 'two']);
  await first.crash();
  fake.resetCounts();
  const second = await start({ at: 9000 });
  expect([await second.tick(2000), fake.counts.GET]).toEqual([[], 0]);
  put('in/a', 'one\nno end\nmore\n');
  put('in/b +é.gz', gzipSync('other\n'));
  put('in/copy', 'one\n');
  expect((await second.tick()).sort()).toEqual(['more', 'one', 'other']);
  put('in/copy', 'one\n');
  expect([await second.tick(), second.logs]).toEqual([[], []]);
});

test.each([
  ['in', { recursive: true }, 'abc'],
  ['in/day=*', {}, 'b'],
  ['in/**/*.log', {}, 'ac'],
])('the prefix %s with %j reads %s', async (prefix, files, expected) => {
  const { put, start } = await bucket(prefix);
  for (const key of ['a.log', 'day=1/b', 'day=1/x/c.log', 'day=1/_tmp/d.log'])
    put(`in/${key}`, key.split('/').at(-1)[0]);
  put('in/day=1/', '');
  expect((await (await start({ files })).tick()).sort().join('')).toBe(expected);
});

test('a large object is read by range through faults, and an unfinished batch needs it unchanged', async () => {
  const { fake, put, start } = await bucket();
  const lines = Array.from({ length: 3000 }, (_, rank) => String(rank).padEnd(99));
  put('in/a', lines.join('\n'));
  fake.inject({ kind: 'GET', skip: 1 }, faults.cutBody);
  fake.inject({ kind: 'LIST' }, faults.reject(503, 'SlowDown'));
  let batches = 0;
  const first = await start({ maxBatchBytes: 100_000, output: () => ++batches === 2 && failing() });
  expect(await first.tick()).toEqual(lines.slice(0, 1000));
  await first.failure();
  put('in/a', lines.toReversed().join('\n'));
  expect(await (await start()).failure()).toMatchObject({ code: 'INPUT_CHANGED', object: 's3://bucket/in/a' });
  put('in/a', lines.join('\n'));
  const last = await start({ at: 9000 });
  await last.tick();
  expect(last.batches.flatMap(({ records }) => records)).toEqual(lines.slice(1000));
});

test('an object that is replaced between its listing and its reading gives only its new lines', async () => {
  const { fake, put, start } = await bucket();
  put('in/a', 'old\n');
  fake.inject({ kind: 'GET' }, ({ apply, send }) => send(put('in/a', 'newer\nlines\n') && apply()));
  expect(await (await start()).tick()).toEqual(['newer', 'lines']);
});

test('a refusal is a warning and nothing is forgotten, but an object that ends too soon stops the job', async () => {
  const { fake, put, start } = await bucket();
  put('in/a', 'one\n');
  const job = await start();
  await job.tick();
  fake.inject({ kind: 'LIST', times: 2 }, faults.reject(403, 'AccessDenied'));
  expect([await job.tick(3000), job.logs]).toEqual([[], [expect.stringMatching(/s3:\/\/bucket\/in.*s3:ListBucket/)]]);
  put('in/b', gzipSync('two\n').subarray(0, -2));
  await job.tick();
  expect(await job.failure()).toMatchObject({ code: 'BAD_RECORD', object: 's3://bucket/in/b' });
});

test('an object that is listed but never given is tried once a batch, with a warning', async () => {
  const { fake, put, start } = await bucket();
  put('in/a', 'one\n');
  const rule = fake.inject({ kind: 'GET', times: 100 }, faults.reject(412, 'PreconditionFailed'));
  const job = await start();
  expect([await job.tick(3000), rule.hits, job.logs]).toEqual([[], 4, [expect.stringContaining('s3://bucket/in/a')]]);
  rule.remove();
  expect(await job.tick()).toEqual(['one']);
});

test('a URL that names one object reads it once, also if it comes later or its batch is unfinished', async () => {
  const { put, start } = await bucket('in/a.log');
  for (const other of ['in/a', 'in/a.log.1', 'in/b']) put(other, 'other\n');
  const first = await start({ output: (rdd) => rdd.isEmpty() || failing() });
  expect(await first.tick()).toEqual([]);
  put('in/a.log', 'one\n');
  await first.tick();
  await first.failure();
  const second = await start({ at: 9000 });
  put('in/a.log', 'one\ntwo\n');
  await second.tick(2000);
  expect([second.batches.flatMap(({ records }) => records), second.logs]).toEqual([['one', 'two'], []]);
});

test('an empty folder whose parent may not be listed gives no warning', async () => {
  const { fake, start } = await bucket();
  const rule = fake.inject({ kind: 'LIST', skip: 1 }, faults.reject(403, 'AccessDenied'));
  const job = await start();
  expect([await job.tick(), rule.hits, job.logs]).toEqual([[], 1, []]);
});

test('a folder URL that names one object says so', async () => {
  const { put, start } = await bucket('in/day.log/');
  put('in/day.log', 'one\n');
  const job = await start();
  expect([await job.tick(), job.logs]).toEqual([[], [expect.stringMatching(/an object of that name/)]]);
});
