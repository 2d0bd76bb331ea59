import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, onTestFinished, test, vi } from 'vitest';
import { LocalFolder } from '../../../src/connectors/files/folders/local-folder.js';
import { SAVED_AS } from '../../support/saved-files.js';
import { failing, watch } from '../../support/watch.js';

const CSV = { format: 'csv' };
const latin1 = (text) => Buffer.from(text, 'latin1');

/** Runs the job to the end of its input, with every batch cut off once and run again by a new job. */
async function readThroughCrashes(start, options) {
  const records = [];
  for (let at = 0; ; at += 10_000) {
    let seen;
    const output = (rdd, _time, { idle }) => {
      seen = rdd.collect();
      if (!idle) return failing();
    };
    const first = await start({ ...options, at, output });
    await first.tick();
    if (first.batches[0]?.idle) return first.stop().then(() => records);
    expect(await first.failure()).toMatchObject({ code: 'USER_CODE_FAILED' });
    const second = await start({ ...options, at: at + 5000 });
    expect(second.batches.map((batch) => batch.records)).toEqual([seen]);
    records.push(...seen);
    await second.crash();
  }
}

/** Counts the bytes that are read from watched files. */
function meterReads() {
  const meter = { bytes: 0 };
  const { withFile } = LocalFolder.prototype;
  const spy = vi.spyOn(LocalFolder.prototype, 'withFile').mockImplementation(function (name, use) {
    const metered = (file) => async (from, until) => {
      const bytes = await file.read(from, until);
      meter.bytes += bytes.length;
      return bytes;
    };
    return withFile.call(this, name, (file) => use({ ...file, read: metered(file) }));
  });
  onTestFinished(() => spy.mockRestore());
  return meter;
}

test('a table gives the same rows however it is saved, wherever batches end, through a crash in each', async () => {
  const cell = fc.string({ unit: fc.constantFrom('a', 'é', '😀', '\n', '"', ',', ';', ' ', 'ਊ'), maxLength: 6 });
  const table = fc.array(fc.tuple(cell, cell), { minLength: 1, maxLength: 6 });
  const [ways, delimiters] = [fc.constantFrom(...Object.keys(SAVED_AS)), fc.constantFrom(',', ';', '\t')];
  await fc.assert(
    fc.asyncProperty(table, ways, delimiters, fc.integer({ min: 1, max: 60 }), async (cells, way, delimiter, cap) => {
      const rows = cells.map(([a, b], id) => ({ id: String(id), a, b }));
      const quote = (text) => (/["\n,;]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text);
      const lines = [['Title'], ['id', 'a', 'b'], ['', '', ''], ...rows.map(Object.values)];
      const { write, start } = watch();
      write('table', SAVED_AS[way](lines.map((line) => `${line.map(quote).join(delimiter)}\n`).join('')));
      expect(await readThroughCrashes(start, { files: CSV, settleMs: 0, maxBatchBytes: cap })).toEqual(rows);
    }),
    { numRuns: 50 },
  );
});

test('misplaced quotes cost the same rows wherever batches end', async () => {
  const body = fc.string({ unit: fc.constantFrom('1,2\n', '1,2\n', '"', ',"', '"\n', 'x', '\r\n'), maxLength: 14 });
  await fc.assert(
    fc.asyncProperty(body, fc.integer({ min: 1, max: 20 }), async (text, cap) => {
      const files = { ...CSV, headerLine: 1, delimiter: ',', onBadRecord: 'skip' };
      const [whole, cut] = [watch(), watch()];
      for (const { write } of [whole, cut]) write('table', `a,b\n${text}`);
      const expected = await (await whole.start({ files, settleMs: 0 })).tick();
      expect(await readThroughCrashes(cut.start, { files, settleMs: 0, maxBatchBytes: cap })).toEqual(expected);
    }),
    { numRuns: 40 },
  );
});

test('a table that is written byte by byte gives each row once, and keeps what was found across restarts', async () => {
  const { add, start } = watch();
  const rows = [];
  let job = await start({ files: CSV });
  for (const [rank, byte] of SAVED_AS['UTF-16LE with CRLF']('Title\nk;v\n1;"a\nb"\n2;x,y,z\n').entries()) {
    add('table', Buffer.of(byte));
    rows.push(...(await job.tick()));
    if (rank % 7 === 0) job = await job.crash().then(() => start({ files: CSV }));
  }
  expect(rows).toEqual([
    { k: '1', v: 'a\nb' },
    { k: '2', v: 'x,y,z' },
  ]);
});

test('an unfinished batch is decoded as it was, although the options have changed', async () => {
  const { write, start } = watch();
  write('a', latin1('k;v\n\x80;1\n'));
  const first = await start({ files: { ...CSV, encoding: 'windows-1252' }, output: failing });
  await first.tick().then(first.failure);
  expect((await start({ files: { encoding: 'koi8-r' } })).batches[0].records).toEqual([{ k: '€', v: '1' }]);
});

test('a file that stopped the job goes on from where it was once its encoding is named', async () => {
  const { write, add, start } = watch();
  write('a', 'plain\n');
  const first = await start();
  await first.tick();
  add('a', latin1('caf\xe9\n'));
  await first.tick();
  expect((await first.failure()).message).toMatch(/Line 2 of .*encoding option/);
  expect(await (await start({ files: { encoding: 'windows-1252' } })).tick()).toEqual(['café']);
});

test('bad rows and files are handed over with their places and counted, and the rest is read', async () => {
  const { write, add, path, start } = watch();
  write('a', latin1('k,v\n1,"open\n2,b\n3\n4,\xff\n5,"x\ny"\n'));
  write('b', 'PK\x03\x04');
  const bad = [];
  const job = await start({ files: { ...CSV, onBadRecord: (each) => bad.push(each) } });
  let skipped = 0;
  job.ssc.on('batchCompleted', (batch) => (skipped += batch.skipped));
  expect((await job.tick()).map(({ k }) => k)).toEqual(['2', '5']);
  add('b', 'k,v\n6,7\n');
  expect(await job.tick()).toEqual([]);
  expect(bad).toMatchObject([
    { step: 'files', file: path('a'), line: 2, record: '1,"open', error: { code: 'BAD_RECORD' } },
    { line: 4, record: '3' },
    { line: 5, record: '4,\ufffd' },
    { file: path('b'), error: { message: expect.stringContaining('zip') } },
  ]);
  expect(skipped).toBe(4);
});

test('an overlong line is skipped across batches and restarts', async () => {
  const { write, add, start } = watch();
  const bad = [];
  const files = { format: 'jsonl', onBadRecord: ({ line, error }) => bad.push([line, error.code]) };
  write('a', `1\n${'x'.repeat(34 * 2 ** 20)}`);
  const first = await start({ files });
  expect(await first.tick()).toEqual([1]);
  await first.crash();
  add('a', '7\n3\n{\n');
  expect(await (await start({ files })).tick()).toEqual([3]);
  expect(bad.flat()).toEqual([2, 'LIMIT_EXCEEDED', 4, 'BAD_RECORD']);
});

test('a large gzip file goes through in bounded batches, is unpacked only twice, and resumes in the middle', async () => {
  const lines = randomBytes(3_000_000)
    .toString('base64')
    .match(/.{100}/g);
  const { write, path, start } = watch();
  write('big.gz', gzipSync(`${lines.join('\n')}\n`, { level: 1 }));
  const meter = meterReads();
  let batches = 0;
  const first = await start({ maxBatchBytes: 100_000, output: () => ++batches === 35 && failing() });
  const before = await first.tick();
  await first.failure();
  expect(meter.bytes).toBeLessThan(2.1 * fs.statSync(path('big.gz')).size);
  expect(Math.max(...first.batches.map(({ records }) => records.length))).toBeLessThan(1000);
  const second = await start({ at: 9000 });
  await second.tick();
  expect([...before, ...second.batches.flatMap(({ records }) => records)].join()).toBe(lines.join());
});

test('a gzip file waits while it is being written, and gives the members that are added', async () => {
  const { add, rename, start } = watch();
  const [one, two] = [gzipSync('a\nb'), gzipSync('c\nd\n')];
  let job = await start();
  add('log', one.subarray(0, -3));
  expect([await job.tick(), job.logs]).toEqual([[], []]);
  expect([await job.tick(70_000), job.logs]).toEqual([[], [expect.stringContaining('ends too soon')]]);
  add('log', one.subarray(-3));
  expect(await job.tick()).toEqual(['a']);
  add('log', two.subarray(0, 12));
  expect(await job.tick()).toEqual([]);
  job = await job.crash().then(() => start({ at: 99_000 }));
  add('log', two.subarray(12));
  expect(await job.tick()).toEqual(['bc', 'd']);
  rename('log', 'log.1');
  add('log.1', gzipSync('e\n'));
  expect(await job.tick(3000)).toEqual(['e']);
});

test('a large gzip file that arrives slowly is not unpacked again at every batch', async () => {
  const packed = gzipSync(Buffer.alloc(24_000_000, `${'x'.repeat(9999)}\n`), { level: 0 });
  const { add, start } = watch();
  const meter = meterReads();
  const job = await start();
  for (let at = 0; at < 20_000_000; at += 1_000_000) {
    add('big.gz', packed.subarray(at, at + 1_000_000));
    await job.tick();
  }
  expect(meter.bytes).toBeLessThan(3 * 20_000_000);
  add('big.gz', packed.subarray(20_000_000));
  expect(await job.tick(2000)).toHaveLength(2400);
});

test.each([
  [gzipSync('a\nb\n').fill(1, 17, 19), /damaged gzip/],
  [gzipSync('a\nb\n').subarray(0, -1), /ends too soon/],
])('a job that runs once counts nothing of a broken gzip file, and names it: %#', async (bytes, message) => {
  const { write, path, start } = watch();
  write('a.gz', bytes);
  const job = await start({ once: true, settleMs: 0 });
  expect([await job.failure(), job.batches]).toMatchObject([
    { code: 'BAD_RECORD', object: path('a.gz'), message: expect.stringMatching(message) },
    [],
  ]);
});

test('an unfinished batch whose gzip file has changed stops the job', async () => {
  const { write, start } = watch();
  write('a.gz', gzipSync('one\n'));
  const first = await start({ output: failing });
  await first.tick().then(first.failure);
  write('a.gz', gzipSync('owe\n'));
  expect(await (await start()).failure()).toMatchObject({ code: 'INPUT_CHANGED' });
});

test('what was read ahead is dropped if the file changes before its batch', async () => {
  const { write, start } = watch();
  write('a', 'one\ntwo\n');
  const change = async (rdd) => {
    await new Promise((resolve) => setTimeout(resolve, 30));
    if (rdd.collect()[0] === 'one') write('a', 'one\nTWO\n');
  };
  expect(await (await start({ maxBatchBytes: 4, output: change })).tick()).toEqual(['one', 'TWO']);
});

test('what was read ahead is not read again', async () => {
  const { write, start } = watch();
  write('a', `${'x'.repeat(998)}\n`.repeat(8000));
  const meter = meterReads();
  expect(await (await start({ maxBatchBytes: 1_000_000 })).tick()).toHaveLength(8000);
  expect(meter.bytes).toBeLessThan(1.3 * 8_000_000);
});
