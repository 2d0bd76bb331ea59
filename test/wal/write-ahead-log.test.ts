import { expect, test } from 'vitest';
import { seal, unseal } from '../../src/wal/envelope.js';
import { WriteAheadLog } from '../../src/wal/write-ahead-log.js';
import { failureOf, newLocation, thrownBy } from '../support/jobs.js';
import { watched } from '../support/stores.js';

const text = { encode: (record) => [Buffer.from(record)], decode: String };

async function newLog(before) {
  const storage = watched(newLocation(), before);
  const entries = await (await storage.open({ readOnly: false })).openLog('log');
  return { log: new WriteAheadLog(entries, 'id', text), entries, writes: storage.writes };
}

async function recordsOf(log, from = 1) {
  const records = [];
  for await (const group of log.read(from)) records.push(...group.records);
  return records;
}

test('records that arrive together share a write, and stay in order', async () => {
  const { log, writes } = await newLog();
  const records = Array.from({ length: 1000 }, (_, rank) => `record ${rank}`);
  await Promise.all(records.map((record) => log.append(record)));
  expect(writes).toHaveLength(1);
  await log.append('');
  expect(await recordsOf(log)).toEqual([...records, '']);
});

test('an append resolves only after its write', async () => {
  const order = [];
  const { log } = await newLog(() => new Promise((done) => setTimeout(() => done(order.push('written')), 5)));
  await log.append('a');
  order.push('resolved');
  expect(order).toEqual(['written', 'resolved']);
});

test('after one failed write, no later record is written', async () => {
  let failures = 1;
  const { log, writes } = await newLog(() => failures-- > 0 && Promise.reject(new Error('broken')));
  const error = await failureOf(log.append('a'));
  expect(await failureOf(log.append('b'))).toBe(error);
  expect(writes).toEqual([]);
});

test('a gap is an error that names the entry', async () => {
  const { log, entries } = await newLog();
  for (const record of ['a', 'b', 'c']) await log.append(record);
  await entries.trim(3);
  expect(await recordsOf(log, 3)).toEqual(['c']);
  expect(await failureOf(recordsOf(log, 2))).toMatchObject({ code: 'DAMAGED', object: entries.describe(2) });
});

test('every bit of an envelope, and its address, is under the checksum', () => {
  const sealed = seal('id/1', [Buffer.from('payload')]);
  expect(unseal('id/1', sealed, 'x', String)).toBe('payload');
  expect(thrownBy(() => unseal('id/2', sealed, 'x', String)).code).toBe('DAMAGED');
  for (let bit = 0; bit < sealed.length * 8; bit++) {
    const flipped = Buffer.from(sealed);
    flipped[bit >> 3] ^= 1 << (bit & 7);
    expect(thrownBy(() => unseal('id/1', flipped, 'x', String))).toMatchObject({ code: 'DAMAGED', object: 'x' });
  }
});
