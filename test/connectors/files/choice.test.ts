import fs from 'node:fs';
import fsPromises from 'node:fs/promises';
import { syncBuiltinESMExports } from 'node:module';
import { pathToFileURL } from 'node:url';
import { gzipSync } from 'node:zlib';
import { expect, onTestFinished, test, vi } from 'vitest';
import { hours, StreamingContext } from '../../../src/index.js';
import { thrownBy } from '../../support/jobs.js';
import { watch } from '../../support/watch.js';

const TREE = ['a.log', 'b (1).csv', 'x/c.log', 'x/y/d.log', 'x/_temporary/e.log', '.git/f.log', 'z [1]/g.csv'];

test.each([
  ['', {}, 'ab'],
  ['', { recursive: true }, 'abcdg'],
  ['', { recursive: true, filter: (path) => path.startsWith('x/') }, 'cd'],
  ['*.log', {}, 'a'],
  ['* (1).*', {}, 'b'],
  ['*', {}, 'abcg'],
  ['[x]', {}, 'c'],
  ['[x]', { recursive: true }, 'cd'],
  ['**/*.log', {}, 'acd'],
  ['*/?/*.log', {}, 'd'],
  ['{x/y,q}/*', {}, 'd'],
  ['*/_temporary', {}, 'e'],
  ['z [1]', {}, 'g'],
  ['z [1]/*.csv', {}, 'g'],
  ['a.log', {}, 'a'],
])('the place %j with %j reads %s', async (place, files, expected) => {
  const { write, path, start } = watch();
  for (const name of TREE) write(name, `${name.split('/').at(-1)[0]}\n`);
  const job = await start({ folder: path(place), files });
  expect([(await job.tick()).sort().join(''), job.logs]).toEqual([expected, []]);
});

test('a glob finds folders that come later, a file may move between them, and a link back up is no loop', async () => {
  const { write, add, rename, path, start } = watch();
  const job = await start({ folder: pathToFileURL(path('day-*')), files: { recursive: true } });
  await job.tick();
  write('day-1/a', 'one\n');
  write('day-2/é/b', 'two\n');
  fs.writeFileSync(Buffer.concat([Buffer.from(path('day-2/é/')), Buffer.of(0xe9)]), 'odd\n');
  fs.symlinkSync(path('day-1'), path('day-1/loop'));
  expect((await job.tick()).sort()).toEqual(['odd', 'one', 'two']);
  rename('day-1/a', 'day-2/a');
  add('day-2/a', 'three\n');
  expect(await job.tick()).toEqual(['three']);
});

test('a sub-folder that cannot be listed makes us forget nothing, however long that lasts', async () => {
  const { write, path, start } = watch();
  write('sub/a', 'one\n');
  write('other', 'two\n');
  const job = await start({ files: { recursive: true }, batchInterval: hours(30) });
  await job.tick(hours(30));
  const { readdir } = fsPromises;
  const spy = vi.spyOn(fsPromises, 'readdir');
  const restore = () => [spy.mockRestore(), syncBuiltinESMExports()];
  onTestFinished(restore);
  spy.mockImplementation((dir, how) => (dir.endsWith('sub/') ? Promise.reject(new Error('EIO')) : readdir(dir, how)));
  syncBuiltinESMExports();
  await job.tick(hours(30));
  fs.rmSync(path('other'));
  await job.tick(hours(30));
  restore();
  expect([await job.tick(hours(30)), job.logs]).toEqual([[], [expect.stringMatching(/cannot read .*sub.*EIO/)]]);
});

test.each([0xef53, 0x6969])(
  'a link that leads nowhere or in a circle stops no scan, on file system type %i',
  async (type) => {
    const { write, path, start } = watch();
    const spy = vi.spyOn(fsPromises, 'statfs').mockResolvedValue({ type });
    syncBuiltinESMExports();
    onTestFinished(() => [spy.mockRestore(), syncBuiltinESMExports()]);
    write('z', 'one\n');
    fs.symlinkSync(path('none'), path('dangling'));
    fs.symlinkSync(path('circle'), path('circle'));
    const job = await start();
    expect([await job.tick(2000), job.logs]).toEqual([['one'], [expect.stringMatching(/circle.*ELOOP/)]]);
  },
);

test('newFilesOnly passes over what was there at the first start, and at no later one', async () => {
  const { write, add, start } = watch();
  const files = { format: 'csv', newFilesOnly: true };
  write('done', 'k\nold\n');
  write('growing', 'Title\nk;v\nold;"1\n2"\nha');
  write('packed', gzipSync('k\nold\n'));
  const first = await start({ files });
  await first.crash();
  write('new', 'k\nnew\n');
  add('growing', 'lf;3\n');
  add('packed', gzipSync('added\n'));
  const second = await start({ files, at: 9000 });
  expect((await second.tick(2000)).map(({ k }) => k).sort()).toEqual(['added', 'half', 'new']);
  add('growing', 'short\n');
  await second.tick();
  expect((await second.failure()).message).toMatch(/^Line 6 of/);
});

test('newFilesOnly on a folder that is not there yet reads all that comes', async () => {
  const { write, path, start } = watch();
  const options = { folder: path('later'), files: { newFilesOnly: true } };
  const first = await start(options);
  await first.crash();
  write('later/a', 'one\n');
  expect(await (await start(options)).tick()).toEqual(['one']);
});

test('a filter that throws stops the job', async () => {
  const { write, start } = watch();
  write('a', '1\n');
  const job = await start({ files: { filter: (path) => path.nothing() } });
  await job.tick();
  expect(await job.failure()).toMatchObject({
    code: 'USER_CODE_FAILED',
    message: expect.stringMatching(/filter, on 'a'/),
  });
});

test.each([
  ['in', undefined, /format .* 'csv', 'jsonl' or 'text'/],
  ['in', { format: 'csv', encoding: 'ansi' }, /encoding .* 'windows-1252'/],
  ['in', { format: 'csv', delimiter: '"' }, /one character/],
  ['in', { format: 'jsonl', delimiter: ';' }, /is for { format: 'csv' }/],
  ['ftp://host/in', { format: 'text' }, /starts with ftp:.*not supported/],
  ['file://in/x', { format: 'text' }, /absolute path/],
])('a wrong place or option is refused when the stream is defined: %#', (place, options, message) => {
  const error = thrownBy(() => new StreamingContext({ batchInterval: 1 }).fileStream(place, options));
  expect(error).toMatchObject({ code: 'INVALID_ARGUMENT', message: expect.stringMatching(message) });
});
