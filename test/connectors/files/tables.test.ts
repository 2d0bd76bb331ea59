import fs from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readRecords } from '../../../src/connectors/files/decoding/read-file.js';
import { tempDir } from '../../support/cleanup.js';
import { failureOf } from '../../support/jobs.js';
import { fixture } from '../../support/processes.js';
import { SAVED_AS } from '../../support/saved-files.js';
import { watch } from '../../support/watch.js';

async function read(bytes, options, path = join(tempDir(), 'file')) {
  fs.writeFileSync(path, bytes);
  const [rows, warnings] = [[], []];
  const onWarning = (message) => warnings.push(message);
  for await (const { records } of readRecords(path, { format: 'csv', onWarning, ...options })) rows.push(...records);
  return { rows, warnings };
}

const ANN = { name: 'ann', sum: '1' };
const BOB = { name: 'bob', sum: '2' };

test.each([
  ['ann,1\nbob,2\n', { columns: ['name', 'sum'] }, [ANN, BOB]],
  ['ann,1\n', { columns: ['name', 'sum'] }, [ANN]],
  ['Title\nWho,How much\nann,1\n', { columns: ['name', 'sum'], headerLine: 2 }, [ANN]],
  ['name,sum\ntext,EUR\nann,1\nbob,2\n', { skipRows: 1 }, [ANN, BOB]],
  [`${'# a remark, of many\n'.repeat(150)}name,sum\nann,1\nbob,2\n`, {}, [ANN, BOB]],
  [
    'a\tb\n"x\t1\ny"\t2\n',
    { quote: false },
    [
      { a: '"x', b: '1' },
      { a: 'y"', b: '2' },
    ],
  ],
  ["a,b\n'x,''y',1\n", { quote: "'" }, [{ a: "x,'y", b: '1' }]],
  ['a,b\n"x\\",\\\\",1\n', { escape: '\\' }, [{ a: 'x",\\', b: '1' }]],
  ['tags\nred|green\nblue\n', {}, [{ tags: 'red|green' }, { tags: 'blue' }]],
  [
    'name,\nann,x\nbob,y\n',
    {},
    [
      { name: 'ann', _c1: 'x' },
      { name: 'bob', _c1: 'y' },
    ],
  ],
  [
    '2023,2024\n5,6\n7,8\n',
    {},
    [
      { 2023: '5', 2024: '6' },
      { 2023: '7', 2024: '8' },
    ],
  ],
])('%j with %j is read without a warning', async (text, options, rows) => {
  expect(await read(text, options)).toEqual({ rows, warnings: [] });
});

test.each([
  ['04/03/2024,Shop,-12.50\n05/03/2024,Rent,-700.00\n', 1, /may have no header.*columns option/],
  ['tags\nred|green\nblue|black\n', 2, /line 1 as its header/],
  ['Names\n\nname\nann\n', 2, /line 1 as its header.*line 3 the header/],
  ['name\nDoe,Ann\n', 0, /no row below line 2/],
  ['ann,5\n', 0, /may have no header/],
  ['Who,,Sums\na,b,c\nx,y,1\n', 2, /line 1 as its header.*line 2 the header/],
  ['a\tb\n"x\t1\ny\t2\nz"\t3\n', 1, /Line 2 .*quote: false/],
])('%j is read, with a warning', async (text, count, warning) => {
  const { rows, warnings } = await read(text);
  expect([rows.length, warnings]).toEqual([count, [expect.stringMatching(warning)]]);
});

test('below rows of names and values, the table is read or its line is asked for', async () => {
  const table = 'day,name,sum\nmon,ann,1\ntue,bob,2\nwed,cy,3\n';
  expect((await read(`Account,123\nOwner,Ann\n\n${table}`)).rows).toHaveLength(3);
  expect((await failureOf(read(`Account,123\nOwner,Ann\n${table}`))).message).toMatch(/headerLine/);
});

test('a table in any dialect comes back as it was written, or a warning or an error says what to set', async () => {
  const path = join(tempDir(), 'file');
  const word = fc.stringMatching(/^[a-zé]{1,6}$/);
  const odd = fc.string({ unit: fc.constantFrom(...'ab 1,;|\t"\'\\\n#'), maxLength: 6 }).map((text) => `x${text}x`);
  const tables = fc.integer({ min: 1, max: 4 }).chain((width) =>
    fc.record({
      names: fc.uniqueArray(word, { minLength: width, maxLength: width }),
      rows: fc.array(fc.array(fc.oneof(word, fc.nat(999).map(String), odd), { minLength: width, maxLength: width }), {
        minLength: 1,
        maxLength: 6,
      }),
      delimiter: fc.constantFrom(...',;\t|'),
      quote: fc.constantFrom('"', '"', "'"),
      escaper: fc.constantFrom(undefined, undefined, '\\'),
      quotesAll: fc.boolean(),
      title: fc.constantFrom('', '', 'Sales in March\n\n', '# made by a tool\n# second line\n'),
      hasHeader: fc.boolean(),
      saveAs: fc.constantFrom(...Object.keys(SAVED_AS)),
    }),
  );
  let found = 0;
  const property = fc.asyncProperty(tables, async ({ names, rows, delimiter, quote, escaper, ...table }) => {
    const escaped = (cell) =>
      [...cell].map((unit) => ([quote, escaper].includes(unit) ? (escaper ?? quote) + unit : unit));
    // One column shows no delimiter, and bare commas or tabs in it are a table below a title.
    const special = names.length === 1 ? [delimiter, ',', '\t'] : [delimiter];
    const needsQuotes = (cell) => table.quotesAll || [...special, quote, '\n'].some((unit) => cell.includes(unit));
    const lineOf = (cells) =>
      `${cells.map((cell) => (needsQuotes(cell) ? quote + escaped(cell).join('') + quote : cell)).join(delimiter)}\n`;
    const top = table.hasHeader ? table.title + lineOf(names) : '';
    const bytes = SAVED_AS[table.saveAs](top + rows.map(lineOf).join(''));
    const expected = rows.map((cells) => Object.fromEntries(names.map((name, rank) => [name, cells[rank]])));
    const quoting = { quote, escape: escaper, ...(!table.hasHeader && { columns: names }) };
    const headerLine = table.hasHeader ? table.title.split('\n').length : undefined;
    expect((await read(bytes, { ...quoting, delimiter, headerLine }, path)).rows).toEqual(expected);

    const guessed = await read(bytes, quoting, path).catch((error) => ({ warnings: [error.message] }));
    if (guessed.warnings.length > 0) return void expect(guessed.warnings[0]).toMatch(/headerLine|delimiter|quote|cell/);
    expect(guessed.rows).toEqual(expected);
    found++;
  });
  await fc.assert(property, { numRuns: Number(process.env.RUNS ?? 300), seed: 19 });
  expect(found).toBeGreaterThan(200);
});

test('a checkpoint of the first release, in the middle of a file, carries on with the columns that it had', async () => {
  const location = tempDir();
  fs.cpSync(fixture('released-mid-table'), location, { recursive: true });
  const { write, start } = watch(location);
  write('t.csv', 'Who,,Sums\na,b,c\nx,y,1\nu,v,2\n');
  expect(await (await start({ files: { format: 'csv' }, at: 9000 })).tick()).toEqual([{ a: 'u', b: 'v', c: '2' }]);
});

test.each([
  [undefined, [9007199254740992, 7], [expect.stringMatching(/Line 1 .*9007199254740993.*bigIntegers/)]],
  ['bigint', [9007199254740993n, 7], []],
  ['string', ['9007199254740993', 7], []],
])('a 64-bit id in JSON Lines with bigIntegers: %s', async (bigIntegers, ids, logs) => {
  const { write, start } = watch();
  write('ids', '{"id":9007199254740993,"text":"\\"9007199254740993"}\n{"id":7}\n');
  const job = await start({ files: { format: 'jsonl', bigIntegers } });
  const records = await job.tick();
  expect([records.map(({ id }) => id), records[0].text, job.logs]).toEqual([ids, '"9007199254740993', logs]);
});
