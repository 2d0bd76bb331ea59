import fs from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { readRecords } from '../../../src/connectors/files/decoding/read-file.js';
import { tempDir } from '../../support/cleanup.js';
import { failureOf } from '../../support/jobs.js';
import { startNode } from '../../support/processes.js';
import { SAVED_AS } from '../../support/saved-files.js';

async function read(bytes, format, options) {
  const path = join(tempDir(), 'file');
  fs.writeFileSync(path, bytes);
  const all = { records: [], lines: [] };
  for await (const { records, lines } of readRecords(path, { format, ...options })) {
    all.records.push(...records);
    all.lines.push(...lines);
  }
  return all;
}

const rowsOf = async (text, options) => (await read(text, 'csv', options)).records;
const latin1 = (text) => Buffer.from(text, 'latin1');

test.each(Object.keys(SAVED_AS))('a file gives the same records and line numbers when saved as %s', async (way) => {
  const save = SAVED_AS[way];
  expect(await read(save('名前 ਊ😀\n\nlast\n'), 'text')).toEqual({
    records: ['名前 ਊ😀', '', 'last'],
    lines: [1, 2, 3],
  });
  expect(await read(save('{"é":1}\n \n[2]\n'), 'jsonl')).toEqual({ records: [{ é: 1 }, [2]], lines: [1, 3] });
  expect(await read(save('{"é":1}\n\n[2\n'), 'jsonl-text')).toEqual({ records: ['{"é":1}', '[2'], lines: [1, 3] });
  expect(await read(save('k,v\né,"a\n\n""b"", c"\n5" nail,\n'), 'csv')).toEqual({
    records: [
      { k: 'é', v: 'a\n\n"b", c' },
      { k: '5" nail', v: '' },
    ],
    lines: [2, 5],
  });
});

test.each([
  'name;sum\nann;1,5\nbob;2\n',
  'name\tsum\nann\t1,5\nbob\t2\n',
  'name|sum\nann|1,5\nbob|2\n',
  'sep=;\nname;sum\nann;1,5\nbob;2\n',
  '\n,\nname,sum\n\nann,"1,5"\n,\n  \n"",""\nbob,2\n,,,\n',
  'Sales\nname,sum\nann,"1,5"\nbob,2\n',
  'Sales,\n,\nname,sum\nann,"1,5"\nbob,2\n',
  '"Sales, March";\nname;sum\nann;1,5\nbob;2\n',
  'Sales, March\n\nname,sum\nann,"1,5"\nbob,2\n',
  'Sales, March, north\nBy Ann\nname,sum\nann,"1,5"\nbob,2\n',
  'name, sum\nann, "1,5"\nbob , 2\n',
  'name,sum,\nann,"1,5",\nbob,2,\n',
  'name,sum\nann,"1,5",\nbob,2,\n',
  '"name "," sum"\n"ann","1,5"\n"bob","2"\n',
])('the table is found in %j', async (text) => {
  expect(await rowsOf(text)).toEqual([
    { name: 'ann', sum: '1,5' },
    { name: 'bob', sum: '2' },
  ]);
});

test('no cell or row is lost to an odd header', async () => {
  const [row] = await rowsOf(',a,a,__proto__\n0, 1,2,3\n');
  expect(JSON.stringify(row)).toBe('{"_c0":"0","a":" 1","a_2":"2","__proto__":"3"}');
  expect(await rowsOf('word\nx;y\nb\nc\n')).toEqual([{ word: 'x;y' }, { word: 'b' }, { word: 'c' }]);
  expect(await rowsOf('a,b\nx,\n\ny,z\n')).toEqual([
    { a: 'x', b: '' },
    { a: 'y', b: 'z' },
  ]);
  expect(await rowsOf('a, b\n\nx,y\n')).toEqual([{ a: 'x', b: 'y' }]);
  expect(await rowsOf('a,,c\nx,y,z\nu,v,w\n')).toHaveLength(2);
  expect(await rowsOf('by,ann\na:b\n1:2', { headerLine: 2, delimiter: ':' })).toEqual([{ a: '1', b: '2' }]);
  expect([await rowsOf(''), await rowsOf('Title\na,b\n')]).toEqual([[], []]);
});

test('a row of words above numbers is neither header nor record until headerLine says which', async () => {
  const text = 'Who,Sales\nname,sum\nann,1\nbob,2\n';
  expect((await failureOf(rowsOf(text))).message).toMatch(
    /Line 2 .*headerLine to 2 if it names.* to 1 if it is a record/,
  );
  expect((await failureOf(rowsOf('name,sum\n,€\nann,1\nbob,2\n'))).message).toMatch(/Line 2 .*row of units/);
  expect((await rowsOf(text, { headerLine: 2 }))[0]).toEqual({ name: 'ann', sum: '1' });
  expect(await rowsOf(text, { headerLine: 1 })).toHaveLength(3);
  for (const cell of ['', '-', 'N/A', 'NaN', '#DIV/0!', '\\N', '$5', '１２']) {
    expect(await rowsOf(`name,sum\ncy,${cell}\nann,1\nbob,2\n`)).toHaveLength(3);
  }
});

test('a code page is read when it is named, and a byte-order mark wins over the name', async () => {
  const textOf = async (bytes, encoding) => (await read(bytes, 'text', { encoding })).records;
  expect(await textOf(latin1('\x80 \x93caf\xe9\x94 \x96\x9f'), 'windows-1252')).toEqual(['€ “café” –Ÿ']);
  expect(await textOf(latin1('\xd6\xd0\xce\xc4\r\n\x81\x5c\x81\x30\x81\x30'), 'GBK')).toEqual(['中文', '乗\x80']);
  expect(await textOf('\ufeffcafé', 'gbk')).toEqual(['café']);
  expect(await rowsOf(latin1('a|b\n\x83\x7c|\x95\x5c\n'), { encoding: 'shift_jis' })).toEqual([{ a: 'ポ', b: '表' }]);
});

test.each([
  [latin1('ok\ncaf\xe9\n'), 'text', /Line 2 of .*file.* is not valid UTF-8.*encoding option/],
  [latin1('ok\n\xff\n'), 'text', /Line 2 .* is not valid GBK/, { encoding: 'gbk' }],
  [latin1('\xff\xfea\0\n\0\0\xd8\n\0'), 'text', /Line 2 .* is not valid UTF-16LE/],
  [latin1('caf\xe9,b\n1,2\n'), 'csv', /file.* has a header, on line 1, that is not valid UTF-8.*encoding option/],
  [latin1('a,b\n1,"x\n\xe9"\n'), 'csv', /Line 3 .* is not valid UTF-8/],
  ['1\n{"a":\n', 'jsonl', /Line 2 .* is not valid JSON/],
  ['[\n  1\n]', 'jsonl', /Line 1 .* opens JSON that spans lines/],
  ['[\n  1\n]', 'jsonl-text', /Line 1 .* opens JSON that spans lines/],
  ['a,b\n1,2\n3\n', 'csv', /Line 3 .* has 1 cell, but the header on line 1 has 2/],
  ['a,b\nx,y,z\nu,v,w\n', 'csv', /Line 2 .* has 3 cells/],
  ['sum\n1,5\n2,5\n', 'csv', /Line 2 .* has 2 cells/],
  ['a,b\n1,"2\n3,4\n', 'csv', /Line 2 .* opens a quote/],
  [`a,b\n1,2\n${'1","2\n'.repeat(100_000)}`, 'csv', /Line 3 .* opens a quote/],
  ['a,b\n1,"2"3\n', 'csv', /Line 2 .* text after a closing quote/],
  [gzipSync('a\n').subarray(0, -1), 'text', /ends too soon/],
  [gzipSync('a\n').fill(1, 14, 16), 'text', /damaged gzip/],
  ['PK\x03\x04....', 'csv', /Excel workbook/],
])('what cannot be read is named: %#', async (bytes, format, message, options) => {
  const error = await failureOf(read(bytes, format, options));
  expect(error).toMatchObject({ code: 'BAD_RECORD', message: expect.stringMatching(message) });
});

test('a missing file and an unknown encoding are refused', async () => {
  const missing = readRecords(join(tempDir(), 'none'), { format: 'text' });
  expect(await failureOf(missing.next())).toMatchObject({ code: 'NOT_FOUND' });
  expect(await failureOf(read('', 'text', { encoding: 'ansi' }))).toMatchObject({ code: 'INVALID_ARGUMENT' });
});

test('stdin is read in pieces, also in gzip', async () => {
  const script = `import { readRecords } from '${new URL('../../../dist/connectors/files/decoding/read-file.js', import.meta.url)}';
    let [count, last] = [0];
    for await (const { records, lines } of readRecords('-', { format: 'csv' })) [count, last] = [count + records.length, lines.at(-1)];
    console.log(count, last);`;
  const node = startNode(['--input-type=module', '--eval', script]);
  node.child.stdin.end(gzipSync(`k,v\n${`a,"${'b'.repeat(50)}\nc"\n`.repeat(20_000)}`));
  expect(await node.ended).toMatchObject({ code: 0, stdout: '20000 40000\n' });
});
