import { mkdirSync, readdirSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { parse } from 'csv-parse/sync';
import { memfs } from 'memfs';
import { expect, test } from 'vitest';
import { diskOutput, readObjectFiles } from '../../../src/connectors/outputs/index.js';
import { StreamingContext } from '../../../src/index.js';
import { s3Fake } from '../../storage/support.js';
import { tempDir } from '../../support/cleanup.js';
import { failureOf, newLocation, startJob, sumValues, thrownBy } from '../../support/jobs.js';
import { faults } from '../../support/s3-fake.mjs';
import { filesUnder } from '../../support/saved.js';

/** Runs a job over `batches` to its end, and gives its error, if any. */
async function run(batches, save, { location = undefined, at = 0 } = {}) {
  const ticks = Math.max(1, batches.length);
  const job = await startJob(location, (ssc) => void save(ssc.queueStream(batches)), { at });
  await job.tick(ticks * 1000);
  await job.stop().catch(() => {});
  return job.ssc.awaitTermination().catch((error) => error);
}

async function savedAs(records, options) {
  const dir = tempDir();
  const error = await run([records], (stream) => stream.saveAsFiles(join(dir, 'out'), options));
  return error ?? filesUnder(dir)['out-1000/part-00000'];
}

async function readAll(folder) {
  const records = [];
  for await (const record of readObjectFiles(folder)) records.push(record);
  return records;
}

const textsIn = (fake) => Object.fromEntries([...fake.objects].map(([key, body]) => [key, String(body)]));

test("text files have Spark's layout, and an empty batch has a folder only if asked", async () => {
  const dir = tempDir();
  await run([[['a', 1], 'b', 3], []], (stream) => {
    stream.repartition(2).saveAsTextFiles(join(dir, 'new', 'out'), 'txt');
    stream.saveAsTextFiles(pathToFileURL(join(dir, 'all é')), '', { saveEmpty: true });
  });
  expect(filesUnder(dir)).toEqual({
    'new/out-1000.txt/part-00000': '(a,1)\nb\n',
    'new/out-1000.txt/part-00001': '3\n',
    'new/out-1000.txt/_SUCCESS': '',
    'all é-1000/part-00000': '(a,1)\nb\n3\n',
    'all é-1000/_SUCCESS': '',
    'all é-2000/part-00000': '',
    'all é-2000/_SUCCESS': '',
  });
});

test('an empty prefix drops its dash', async () => {
  const { fs } = memfs();
  await run([['a']], (stream) => stream.saveAsTextFiles(diskOutput('', { fs }), 'txt'));
  expect(fs.readdirSync(process.cwd())).toEqual(['1000.txt']);
});

test('text is never cut short, and a null has none', async () => {
  const text = await savedAs([{ list: Array(200).fill(7), text: 'x'.repeat(20_000) }], { format: 'text' });
  expect(text).toBe(`{ list: [ ${Array(200).fill(7).join(', ')} ], text: '${'x'.repeat(20_000)}' }\n`);
  expect(await savedAs([null], { format: 'text' })).toMatchObject({
    code: 'BAD_RECORD',
    message: expect.stringContaining('saveAsFiles-1 failed on the batch of time 1000. The record null'),
  });
});

test('JSON Lines are plain JSON', async () => {
  const records = [
    { n: 7n, at: new Date(0), m: new Map([['a', new Set([1])]]) },
    ['k', [1, undefined]],
    'a\nb',
    Number.NaN,
  ];
  expect(await savedAs(records, { format: 'jsonl' })).toBe(
    '{"n":"7","at":"1970-01-01T00:00:00.000Z","m":[["a",[1]]]}\n["k",[1,null]]\n"a\\nb"\n"NaN"\n',
  );
});

test('CSV has a header for objects, and takes pairs and single values', async () => {
  const objects = [
    { a: 1, b: 'x,"y"\nz' },
    { a: -2n, constructor: [true] },
  ];
  expect(parse(await savedAs(objects, { format: 'csv' }))).toEqual([
    ['a', 'b', 'constructor'],
    ['1', 'x,"y"\nz', ''],
    ['-2', '', '[true]'],
  ]);
  expect(await savedAs([['k', false], 'v', ''], { format: 'csv' })).toBe('k,false\nv\n""\n');
  const columns = ['word', 'count'];
  expect(await savedAs([['k', 1], { count: 2, word: 'l', more: 3 }], { format: 'csv', columns })).toBe(
    'word,count\nk,1\nl,2\n',
  );
  expect(await savedAs([[1, 2, 3]], { format: 'csv', columns })).toMatchObject({ code: 'BAD_RECORD' });
});

test('no CSV cell can be a formula, in the header either, and numbers stay numbers', async () => {
  const formulas = ['=1+1', '+A1', '-2+3', '@SUM(A1)', '\t=1', '\r=1', '  =1', '\n=1', '＝1'];
  const text = await savedAs(
    [...formulas, -5].map((cell) => ({ '=name': cell })),
    { format: 'csv' },
  );
  expect(parse(text).flat()).toEqual(["'=name", ...formulas.map((cell) => `'${cell}`), '-5']);
});

test('object files come back exactly, and damage is named', async () => {
  const dir = tempDir();
  const records = [undefined, -0, 7n, new Map([[1, new Date(5)]]), '\ud800', Uint16Array.of(1)];
  await run([records], (stream) => stream.repartition(3).saveAsObjectFiles(join(dir, 'out')));
  const folder = join(dir, 'out-1000');
  expect(await readAll(folder)).toEqual(records);
  expect(await readAll(`${folder}/`)).toEqual(records);
  rmSync(join(folder, 'part-00002'));
  expect(await failureOf(readAll(folder))).toMatchObject({ code: 'DAMAGED', object: join(folder, 'part-00002') });
  writeFileSync(join(folder, 'part-00000'), 'some other text');
  expect((await failureOf(readAll(folder))).message).toContain('part-00000 cannot be read: it fails its checksum');
  expect(await failureOf(readAll(dir))).toMatchObject({ code: 'NOT_FOUND' });
});

test('a batch without input that saves something is recorded, so its time cannot come again', async () => {
  const [dir, location] = [tempDir(), newLocation()];
  const save = (stream) => stream.updateStateByKey(sumValues).saveAsTextFiles(join(dir, 'out'));
  await run([[['a', 1]], []], save, { location });
  await run([[['a', 1]]], save, { location, at: 1000 });
  expect(filesUnder(dir)).toMatchObject({ 'out-2000/part-00000': '(a,1)\n', 'out-2001/part-00000': '(a,2)\n' });
});

test('a folder that holds anything else is refused and left as it is', async () => {
  const dir = tempDir();
  mkdirSync(join(dir, 'out-1000'));
  writeFileSync(join(dir, 'out-1000', 'thesis.txt'), 'mine');
  const error = await run([['a']], (stream) => stream.saveAsTextFiles(join(dir, 'out')));
  expect(error).toMatchObject({ code: 'ALREADY_EXISTS', message: expect.stringContaining('thesis.txt') });
  expect(filesUnder(dir)).toEqual({ 'out-1000/thesis.txt': 'mine' });
});

/** memfs, until its call of rank `failsAt`. That and all later ones fail. */
function dying(fs, failsAt) {
  let calls = 0;
  const wrap = (target) =>
    new Proxy(target, {
      get: (_, name) =>
        typeof target[name] !== 'function'
          ? target[name]
          : async (...args) => {
              if (calls++ >= failsAt) throw Object.assign(new Error('disk full'), { code: 'ENOSPC' });
              const result = await target[name](...args);
              return name === 'open' ? wrap(result) : result;
            },
    });
  return { promises: wrap(fs.promises) };
}

const OLD = { 'out-1000/_SUCCESS': '', 'out-1000/part-00000': 'old', 'out-1000/part-00007': 'old' };

test.each([[{}], [OLD]])('a save that fails at any call leaves no stale or mixed part, over %j', async (before) => {
  const whole = (tag) => ({
    'out-1000/_SUCCESS': '',
    'out-1000/part-00000': `a${tag}\n`,
    'out-1000/part-00001': `b${tag}\n`,
  });
  for (let failsAt = 0; ; failsAt++) {
    const { fs } = memfs({ '/data': null, ...before }, '/data');
    const location = newLocation();
    const save = (tag, over) => (stream) =>
      stream
        .map((text) => text + tag)
        .repartition(2)
        .saveAsTextFiles(diskOutput('/data/out', { fs: over }));
    const error = await run([['a', 'b']], save(1, dying(fs, failsAt)), { location });
    if (!error) return expect(failsAt).toBeGreaterThan(20);
    expect(error.code).toBe('STORAGE_FULL');
    const visible = Object.fromEntries(Object.entries(filesUnder('/data', fs)).filter(([path]) => path[0] !== '.'));
    expect([{}, before, whole(1)]).toContainEqual(visible);
    expect(await run([], save(2, fs), { location })).toBeUndefined();
    const isKept = before !== OLD && 'out-1000/_SUCCESS' in visible;
    expect(filesUnder('/data', fs)).toEqual(whole(isKept ? 1 : 2));
  }
});

test('on S3 a lost reply is harmless, _SUCCESS comes last, and a replay leaves no stale part', async () => {
  const [fake, location] = [await s3Fake(), newLocation()];
  const save = (partitions) => (stream) => stream.repartition(partitions).saveAsTextFiles(fake.url('logs/out'));
  fake.inject({ kind: 'PUT', key: /part-00001/ }, faults.loseReply);
  fake.inject({ kind: 'PUT', key: /_SUCCESS/ }, faults.reject(403, 'AccessDenied'));
  expect(await run([['a', 'b', 'c']], save(3), { location })).toMatchObject({ code: 'ACCESS_DENIED' });
  expect(fake.keys()).toEqual([0, 1, 2].map((rank) => `logs/out-1000/part-0000${rank}`));
  await run([], save(1), { location, at: 1000 });
  expect(textsIn(fake)).toEqual({ 'logs/out-1000/part-00000': 'a\nb\nc\n', 'logs/out-1000/_SUCCESS': '' });
});

test("on S3 a replay keeps the crashed attempt's part if only the order differs", async () => {
  const [fake, location] = [await s3Fake(), newLocation()];
  fake.inject({ kind: 'PUT', key: /_SUCCESS/ }, faults.reject(403, 'AccessDenied'));
  await run([['a', 'b']], (stream) => stream.saveAsTextFiles(fake.url('out')), { location });
  await run([], (stream) => stream.mapPartitions((all) => all.reverse()).saveAsTextFiles(fake.url('out')), {
    location,
  });
  expect(textsIn(fake)).toEqual({ 'out-1000/part-00000': 'a\nb\n', 'out-1000/_SUCCESS': '' });
  expect(fake.counts.DELETE).toBe(0);
});

test('on S3 a batch that is whole is not written again, and an idle one makes no request', async () => {
  const [fake, location] = [await s3Fake(), newLocation()];
  const save = (stream) => stream.saveAsObjectFiles(fake.url('out'));
  const failAfter = (stream) => [save(stream), stream.foreachRDD(() => Promise.reject(new Error('down')))];
  expect(await run([[1n]], failAfter, { location })).toMatchObject({ code: 'USER_CODE_FAILED' });
  fake.resetCounts();
  await run([[], []], save, { location, at: 1000 });
  expect(fake.counts).toEqual({ PUT: 0, GET: 0, LIST: 1, DELETE: 0 });
  expect(await readAll(fake.url('out-1000'))).toEqual([1n]);
});

test('bad arguments are refused when the output is defined', () => {
  const dir = tempDir();
  const out = join(dir, 'out');
  const stream = new StreamingContext({ batchInterval: 1000 }).queueStream([]);
  stream.saveAsTextFiles(out);
  for (const [define, message] of [
    [() => stream.saveAsObjectFiles(out), 'Two outputs save to'],
    [() => stream.saveAsTextFiles(), 'The prefix of saveAsTextFiles() must be a path'],
    [() => stream.saveAsTextFiles('level://out'), 'starts with level://, which is not supported'],
    [() => stream.saveAsTextFiles(out, '../x'), 'without a slash'],
    [() => stream.saveAsFiles(out, { format: 'xml' }), "'jsonl', 'csv' or 'text'"],
    [() => stream.saveAsFiles(out, { format: 'jsonl', columns: ['a'] }), "is for format 'csv'"],
  ]) {
    expect(thrownBy(define)).toMatchObject({ name: 'MillpondError', message: expect.stringContaining(message) });
  }
  expect(readdirSync(dir)).toEqual([]);
});
