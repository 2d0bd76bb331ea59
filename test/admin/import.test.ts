import { existsSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { dumpState, getState, importState, inspect } from '../../src/admin/index.js';
import { fromTaggedJson } from '../../src/codec/from-tagged-json.js';
import { toTaggedJson } from '../../src/codec/tagged-json.js';
import { anyValue } from '../support/arbitraries.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation } from '../support/jobs.js';
import { collect, commitTo, read } from '../support/library.js';
import { expectSame } from '../support/same.js';
import { SMALL } from '../support/stores.js';

function fileWith(name, contents) {
  const path = join(tempDir(), name);
  writeFileSync(path, contents);
  return path;
}

test('every value comes back exactly from its tagged JSON, also one that looks like a tag', () => {
  const lookalikes = [
    { $bigint: '7' },
    { $object: { $date: null } },
    [{ $hole: true }],
    { $undefined: true, more: 1 },
    { $ref: 1 },
    2 ** 60,
    1e300,
  ];
  fc.assert(
    fc.property(anyValue, (value) => expectSame(fromTaggedJson(toTaggedJson(value)), value)),
    { numRuns: 1500, examples: lookalikes.map((each) => [each]) },
  );
});

test('an import creates the store, merges into a state, and sets the schemaVersion of a new one', async () => {
  const location = join(tempDir(), 'new');
  const first = fileWith(
    'a.jsonl',
    '{"key":"a","value":1}\n\n{"key":[1],"value":{"$bigint":"2"}}\n{"key":"a","value":3}',
  );
  expect(await importState(location, 's', first, { schemaVersion: 2 })).toEqual({ version: 1, imported: 3, keys: 2 });
  await importState(location, 's', fileWith('b.jsonl.gz', gzipSync('{"key":"b","value":null}\n')));
  expect(new Map(await collect(dumpState(location, 's')))).toEqual(
    new Map([
      ['a', 3],
      [[1], 2n],
      ['b', null],
    ]),
  );
  expect([await getState(location, 's', [1]), await getState(location, 's', 'b', { version: 1 })]).toEqual([
    { value: 2n, version: 2 },
    undefined,
  ]);
  expect((await inspect(location)).states).toMatchObject([{ schemaVersion: 2 }]);
});

test.each([
  [
    'Value;Key\r\n5;007\r\n"[1,2]";"a;b"\r\n',
    {},
    [
      ['007', 5],
      ['a;b', [1, 2]],
    ],
  ],
  [
    'key,value\na,red\nb,007\n',
    {},
    [
      ['a', 'red'],
      ['b', '007'],
    ],
  ],
  [
    'key,value\n1,5\n2,red\n',
    { values: 'text', jsonKey: true },
    [
      [1, '5'],
      [2, 'red'],
    ],
  ],
])('CSV has text keys, and values that are all JSON or all text: %#', async (text, options, entries) => {
  const location = newLocation();
  await importState(location, 's', fileWith('in.csv', text), options);
  expect(await read(location, 's')).toEqual(new Map(entries));
});

test.each([
  ['in.jsonl', '{"key":"x","value":', /Line 301 of .* is not JSON/],
  ['in.jsonl', '{"key":"x"}', /Line 301 .* is not of the form/],
  ['in.jsonl', '{"key":null,"value":1}', /Line 301 .* is null/],
  ['in.jsonl', '{"key":"x","value":{"$bigint":"1.5"}}', /Line 301 .* no valid tag/],
  ['in.jsonl', '{"key":"x","value":12345678901234567891}', /Line 301 .* cannot hold/],
  ['in.jsonl', `{"key":"x","value":${'['.repeat(9000)}${']'.repeat(9000)}}`, /Line 301 .* 500 levels/],
  ['in.csv', 'x,"1,234"', /Line 302 .*'1,234'.*first value, '0'.*--values text/],
  ['in.csv', 'Total,44850', /Line 302 .* is a row of totals/],
  ['in.csv', ',7', /Line 302 .* has no key/],
])('a bad line is named, and nothing changes: %#', async (name, bad, message) => {
  const isCsv = name.endsWith('csv');
  const good = Array.from({ length: 300 }, (_, n) => (isCsv ? `k${n},${n}\n` : `{"key":"k${n}","value":${n}}\n`));
  const file = fileWith(name, `${isCsv ? 'key,value\n' : ''}${good.join('')}${bad}\n`);
  const [existing, fresh] = [newLocation(), join(tempDir(), 'new')];
  await commitTo(existing, (store) => store.state('s').set('k1', 'old'));
  for (const location of [existing, fresh]) {
    expect(
      (await failureOf(importState(location, 's', file, { tuning: { ...SMALL, draftBytes: 1 } }))).message,
    ).toMatch(message);
  }
  expect([await read(existing, 's'), existsSync(fresh)]).toEqual([new Map([['k1', 'old']]), false]);
});

test('the header is the row that names key and value, and only a sum makes a key named total a row of totals', async () => {
  const location = newLocation();
  await importState(location, 's', fileWith('in.csv', 'Words,Counts\nKey,Value\na,1\nb,2\nc,3\ntotal,4\n'));
  expect(Object.fromEntries(await read(location, 's'))).toEqual({ a: 1, b: 2, c: 3, total: 4 });
});

test('between semicolons, a point that may part thousands needs a word from the user', async () => {
  const [location, file] = [newLocation(), fileWith('in.csv', 'key;value\na;12\nb;1.200\n')];
  expect((await failureOf(importState(location, 's', file))).message).toMatch(/Line 3 .*thousands.*--values json/);
  await importState(location, 's', file, { values: 'json' });
  expect((await read(location, 's')).get('b')).toBe(1.2);
});

test.each(['04/03/2024', '2024-02-30', 'item 7', '2024', '2024-03-04T25:00:00Z'])('%s is no date', (text) => {
  expect(() => fromTaggedJson(`{"$date":"${text}"}`)).toThrow(/no valid date in the form/);
});

test('a file with no header is refused until its columns are named, and numbers kept as text give a warning', async () => {
  const location = newLocation();
  const bare = fileWith('bare.csv', 'ann,5\n');
  expect((await failureOf(importState(location, 's', bare))).message).toMatch(/--columns/);
  await importState(location, 's', bare, { columns: ['key', 'value'] });
  expect(await collect(dumpState(location, 's'))).toEqual([['ann', 5]]);
  const { warnings } = await importState(location, 't', fileWith('comma.csv', 'key;value\nann;1,50\n'));
  expect(warnings).toEqual([expect.stringMatching(/1,50.* imported as text/)]);
});
