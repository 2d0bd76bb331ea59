import { once } from 'node:events';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { MIB } from '../../../src/base/limits.js';
import { readObjectFiles } from '../../../src/index.js';
import { hdfsFolder, hdfsProxy } from '../../support/hdfs.js';
import { failureOf, startJob, until } from '../../support/jobs.js';
import { checkSavesUnderKills } from '../../support/saved.js';
import { failing, watch } from '../../support/watch.js';

test('files under a glob are read once, through appends, renames and restarts', async () => {
  const { url, write, add, rename } = hdfsFolder();
  const { start } = watch();
  await write('day=1/a +é&%20.txt', 'one\nhal');
  await write('day=2/deep/b.txt', gzipSync('two\n'));
  for (const name of ['day=2/c.other', 'day=2/_temporary/d.txt']) await write(name, 'skipped\n');
  const folder = url('**/*.txt');
  const first = await start({ folder });
  expect((await first.tick()).sort()).toEqual(['one', 'two']);
  await add('day=1/a +é&%20.txt', 'f\n');
  await rename('day=2/deep/b.txt', 'day=2/moved.txt');
  expect(await first.tick()).toEqual(['half']);
  await first.stop();
  await write('day=2/moved.txt', 'new\n');
  const second = await start({ folder, at: 5000 });
  expect([await second.tick(2000), first.logs, second.logs]).toEqual([['new'], [], []]);
});

test('a URL that names one file reads it, as it grows', async () => {
  const { url, write, add } = hdfsFolder();
  await write('in/a.log', 'one\n');
  await write('in/a.log.1', 'other\n');
  const job = await watch().start({ folder: url('in/a.log') });
  expect(await job.tick()).toEqual(['one']);
  await add('in/a.log', 'two\n');
  expect([await job.tick(), job.logs]).toEqual([['two'], []]);
});

test('more files than a page holds are read, and read again the same after a crash', async () => {
  const { url, write } = hdfsFolder();
  const { start } = watch();
  const names = Array.from({ length: 23 }, (_, rank) => `${rank % 2 ? 'é' : 'e'}+${rank}`).sort();
  await Promise.all(names.map((name) => write(name, `${name}\n`)));
  const first = await start({ folder: url(''), output: failing });
  await first.tick().catch(() => {});
  await first.failure();
  const second = await start({ folder: url(''), output: () => {}, at: 5000 });
  await second.tick();
  expect(second.batches.flatMap(({ records }) => records).sort()).toEqual(names);
});

test('a file that is replaced between the list and the read is not mixed with the old one', async () => {
  const proxy = await hdfsProxy();
  await proxy.folder.write('in/a', 'old\n');
  proxy.inject({ kind: 'GET' }, async ({ apply, send }) => {
    await proxy.folder.write('in/a', 'a longer line\n');
    send(await apply());
  });
  const job = await watch().start({ folder: proxy.url('in'), settleMs: 0 });
  expect(await job.tick(2000)).toEqual(['a longer line']);
});

test('a line is not cut at the last full block of a file that is still open', async () => {
  const { url, writer, call } = hdfsFolder();
  const file = await writer('log', { blocksize: MIB });
  const line = 'x'.repeat(1.5 * MIB);
  file.write(`first\n${line}`);
  const length = () => call('GET', 'log', 'GETFILESTATUS').then((body) => JSON.parse(body).FileStatus.length);
  await until(async () => (await length().catch(() => 0)) === MIB);
  const job = await watch().start({ folder: url(''), settleMs: 1 });
  expect(await job.tick(2000)).toEqual(['first']);
  await once(file.end('\n'), 'response');
  expect((await job.tick()).map((text) => text.length)).toEqual([line.length]);
});

test('a missing folder and a closed sub-folder each give one warning, and hold up nothing else', async () => {
  const { url, write, call } = hdfsFolder();
  const job = await watch().start({ folder: `${url('')}?user=guest`, files: { recursive: true, newFilesOnly: true } });
  expect([await job.tick(2000), job.logs]).toEqual([[], [expect.stringContaining('does not exist')]]);
  await write('open/a', 'one\n');
  await call('PUT', 'closed', 'MKDIRS', { permission: 700 });
  expect([await job.tick(2000), job.logs.slice(1)]).toEqual([['one'], [expect.stringMatching(/closed.*permission/)]]);
});

test('under SIGKILL each batch is saved once, and no upload stays', async () => {
  const { url, paths, call } = hdfsFolder();
  await call('PUT', '', 'MKDIRS');
  const read = async () =>
    Object.fromEntries(
      await Promise.all((await paths()).map(async (path) => [path, String(await call('GET', path, 'OPEN'))])),
    );
  await checkSavesUnderKills(url('out'), read, { kills: 5, lines: 1200, appearsWhole: false });
  expect((await paths()).filter((path) => path.includes('/.'))).toEqual([]);
});

test("object files replace another job's, and come back", async () => {
  const { url, paths } = hdfsFolder();
  for (const partitions of [3, 1]) {
    const job = await startJob(undefined, (ssc) => {
      ssc
        .queueStream([[1n, new Date(5), partitions]])
        .repartition(partitions)
        .saveAsObjectFiles(url('a b/é'));
    });
    await job.tick();
    await job.stop();
  }
  expect(await paths()).toEqual(['a b/é-1000/_SUCCESS', 'a b/é-1000/part-00000']);
  const records = [];
  for await (const record of readObjectFiles(url('a b/é-1000'))) records.push(record);
  expect(records).toEqual([1n, new Date(5), 1]);
  expect(await failureOf(readObjectFiles(url('missing')).next())).toMatchObject({ code: 'NOT_FOUND' });
});
