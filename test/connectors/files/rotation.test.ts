import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { failing, watch } from '../../support/watch.js';

function log() {
  const folder = watch();
  const { path, write } = folder;
  const copy = (from, to) => fs.copyFileSync(path(from), path(to));
  return {
    ...folder,
    copy,
    truncate: (name) => fs.truncateSync(path(name)),
    compress(name) {
      write(`${name}.gz`, gzipSync(fs.readFileSync(path(name))));
      fs.rmSync(path(name));
    },
  };
}
const sorted = async (ticked) => (await ticked).sort();

test.each([
  ['at once', false, false],
  ['with a batch between the copy and the truncation', true, false],
  ['compressed', false, true],
  ['compressed, with a batch between', true, true],
])('copytruncate %s counts each line once', async (_name, hasBatchBetween, isCompressed) => {
  const { write, add, copy, truncate, compress, start } = log();
  write('app.log', 'first line\n');
  const job = await start();
  await job.tick();
  add('app.log', 'second line\n');
  copy('app.log', 'app.log.1');
  const lines = hasBatchBetween ? await job.tick() : [];
  truncate('app.log');
  if (isCompressed) compress('app.log.1');
  add('app.log', 'third line\n');
  lines.push(...(await job.tick(3000)));
  expect([lines.sort(), job.logs]).toEqual([['second line', 'third line'], []]);
});

test('a copy that lacks lines which were read before the truncation gives nothing again', async () => {
  const { write, add, copy, truncate, start } = log();
  write('app.log', 'first line\n');
  const job = await start();
  copy('app.log', 'app.log.1');
  add('app.log', 'in the gap\n');
  expect(await job.tick()).toEqual(['first line', 'in the gap']);
  truncate('app.log');
  expect(await job.tick(3000)).toEqual([]);
});

test('the gzip of a file that was read in part or whole carries on from there, also after a stop', async () => {
  const { write, add, rename, compress, start } = log();
  write('app.log', 'one\n');
  write('whole.log', 'all\n');
  const first = await start();
  await first.tick();
  await first.stop();
  add('app.log', 'two\n');
  rename('app.log', 'app.log-20240304');
  compress('app.log-20240304');
  compress('whole.log');
  write('app.log', 'three\n');
  expect(await sorted((await start({ at: 9000 })).tick(3000))).toEqual(['three', 'two']);
});

test('a mirror that writes each rotation anew, in either order, adds only the new lines', async () => {
  for (const order of [1, -1]) {
    const { write, rename, start } = log();
    const mirror = (name, text) => write('.part', text) ?? rename('.part', name);
    mirror('app.log.1', 'oldest line\n');
    mirror('app.log', 'older line\n');
    const job = await start();
    await job.tick();
    const files = [
      ['app.log', 'newest line\n'],
      ['app.log.1', 'older line\nits last line\n'],
      ['app.log.2', 'oldest line\n'],
    ];
    const lines = [];
    for (const file of order > 0 ? files : files.reverse()) lines.push(...(mirror(...file) ?? (await job.tick())));
    lines.push(...(await job.tick(3000)));
    expect(lines.sort()).toEqual(['its last line', 'newest line']);
  }
});

test.each([false, true])('an unfinished batch is replayed from the rotated copy (gzip: %s)', async (isCompressed) => {
  const { write, add, copy, truncate, compress, start } = log();
  write('app.log', 'one\ntwo\n');
  const first = await start({ output: failing });
  await first.tick();
  await first.failure();
  add('app.log', 'three\n');
  copy('app.log', 'app.log.1');
  truncate('app.log');
  if (isCompressed) compress('app.log.1');
  add('app.log', 'four\n');
  const second = await start({ at: 9000, output() {} });
  await second.tick(3000);
  expect(second.batches[0]).toMatchObject({ time: 1000, records: ['one', 'two'] });
  expect(second.batches.flatMap(({ records }) => records).sort()).toEqual(['four', 'one', 'three', 'two']);
});

test('the last lines of a rotated file are read though its new name is not chosen', async () => {
  const { write, add, rename, start } = log();
  write('app.log', 'one\n');
  const job = await start({ files: { filter: (name) => name.endsWith('.log') } });
  await job.tick();
  add('app.log', 'two\n');
  rename('app.log', 'app.log.1');
  write('app.log', 'three\n');
  expect(await sorted(job.tick(2000))).toEqual(['three', 'two']);
});

test.skipIf(process.platform === 'win32')('behind a link, the last lines are read, or else missed aloud', async () => {
  const { write, add, rename, path, start } = log();
  write('pods/0.log', 'one\n');
  fs.mkdirSync(path('containers'));
  fs.symlinkSync(path('pods/0.log'), path('containers/web.log'));
  const job = await start({ folder: path('containers') });
  await job.tick();
  add('pods/0.log', 'two\n');
  rename('pods/0.log', 'pods/0.log.20240304-101500');
  write('pods/0.log', 'three\n');
  expect([await sorted(job.tick(2000)), job.logs]).toEqual([['three', 'two'], []]);
  rename('pods/0.log', 'elsewhere');
  write('pods/0.log', 'four\n');
  expect([await job.tick(2000), job.logs]).toEqual([['four'], [expect.stringMatching(/link .*web.log.* not read/)]]);
});

test('the zero bytes that a writer leaves after a truncation are no part of a line', async () => {
  const { write, add, start } = log();
  write('app.log', Buffer.alloc(3_000_000));
  const job = await start();
  expect(await job.tick()).toEqual([]);
  add('app.log', 'one\ntwo\n');
  expect([await job.tick(), job.logs]).toEqual([['one', 'two'], []]);
});

test('a file that is saved again in another way gives a warning', async () => {
  const { write, start } = log();
  write('sums.csv', 'k,v\nann,1\nbob,2\n');
  const job = await start({ files: { format: 'csv' } });
  await job.tick();
  write('sums.csv', '\ufeffk,v\r\nann,1\r\nbob,2\r\n');
  await job.tick();
  write('sums.csv', 'k,v\ncy,1\ndee,2\n');
  await job.tick();
  expect(job.logs).toEqual([expect.stringMatching(/sums.csv.* same records.* count twice/)]);
});

test('a line that grows after it was read gives a warning, and settleMs: Infinity waits for its end', async () => {
  for (const [settleMs, lines, logs] of [
    [1000, ['ann,12', '34'], [expect.stringMatching(/Line 1 .*settleMs: Infinity/)]],
    [Number.POSITIVE_INFINITY, ['ann,1234'], []],
  ]) {
    const { write, add, start } = log();
    write('app.log', 'ann,12');
    const job = await start({ settleMs });
    const early = await job.tick(100_000);
    add('app.log', '34\n');
    expect([[...early, ...(await job.tick())], job.logs]).toEqual([lines, logs]);
  }
});
