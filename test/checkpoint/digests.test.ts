import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { copy, repair, verify } from '../../src/admin/index.js';
import { KeyPrints } from '../../src/checkpoint/key-prints.js';
import { decodePieces, encodePieces, RowReader, RowWriter } from '../../src/checkpoint/rows.js';
import { faultyStorage } from '../../src/testing/index.js';
import { seal } from '../../src/wal/envelope.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, until } from '../support/jobs.js';
import { open } from '../support/library.js';
import { BACKENDS, committed, openStore, recordingLogger, SMALL, set } from '../support/stores.js';

const filesOf = (location, type) => readdirSync(location).filter((name) => name.startsWith(`${type}-`));

/** A hundred keys that only the two snapshots hold by now. */
async function snapshotted(options = {}) {
  const location = tempDir();
  const store = await openStore(location, { tuning: SMALL, ...options });
  for (let key = 0; key < 100; key++) set(store, 's', key, `value ${key}`);
  const churn = async (commits) => {
    for (let n = 0; n < commits; n++) await store.commit(set(store, 'other', 0, `${n}`.padEnd(200)));
  };
  await until(() => churn(5).then(() => filesOf(location, 'snapshot')[0] > 'snapshot-0000000000000030'));
  return { location, store, churn };
}

/** Writes the part that holds the first keys again, with a sound checksum, as a faulty writer would have. */
function falsify(location, id, snapshot, edit) {
  const name = snapshot.replace('snapshot', 'part').replace('.pond', '-0');
  const path = join(location, `${name}.pond`);
  const pieces = decodePieces(readFileSync(path).subarray(8)).map(({ state, rows }) => {
    const out = new RowWriter();
    for (let row = new RowReader(rows), rank = 0; row.next(); rank++) {
      if (rank > 0 || state !== 's' || edit(row))
        out.add(rows.subarray(row.keyStart, row.keyStart + row.keyLength), row);
    }
    return { state, rows: out.take() };
  });
  writeFileSync(path, seal(`${id}/${name}`, encodePieces(pieces)));
}

const EDITS = [
  ['lacks keys', () => false, /has \d+ keys where 100 were committed/],
  ['has a wrong value', (row) => row.buffer[row.valueStart + 3]++, /not those that were committed/],
  ['has a wrong time', (row) => Object.assign(row, { time: 5 }), /not those that were committed/],
];

test.each(EDITS)('a snapshot that %s is found by verify and passed over by recovery', async (_, edit, problem) => {
  const { location, store } = await snapshotted();
  await store.close();
  const [older, newer] = filesOf(location, 'snapshot');
  const whole = await committed(location, 's');
  falsify(location, store.archive.id, newer, edit);
  expect((await verify(location)).damage).toEqual([
    { object: join(location, newer), problem: expect.stringMatching(problem) },
  ]);
  for (const [, backend] of BACKENDS) expect(await committed(location, 's', backend)).toEqual(whole);

  falsify(location, store.archive.id, older, edit);
  for (const [, backend] of BACKENDS) expect((await failureOf(openStore(location, backend))).code).toBe('DAMAGED');
  const { salvage } = await repair(location, { yes: true });
  expect(salvage).toMatchObject({ alteredStates: ['s'], lostVersions: 0 });
  expect((await committed(location, 's')).size).toBe(salvage.savedKeys.s);
  expect((await verify(location)).ok).toBe(true);
});

test('a row that goes wrong in memory stops the store, and reaches no snapshot', async () => {
  const logger = recordingLogger();
  const { location, store, churn } = await snapshotted({ logger });
  const { rows } = store.state('s').table;
  rows.bufferOf(7)[rows.valueStart(7) + 3] ^= 1;
  expect(await failureOf(churn(2000))).toMatchObject({ code: 'INTERNAL', message: expect.stringMatching(/state 's'/) });
  await store.close();
  expect((await committed(location, 's')).get(7)).toBe('value 7');
  expect((await verify(location)).ok).toBe(true);
});

test('no flipped bit or zeroed page in the local copy is silent, or harms the checkpoint', () => {
  const script = join(import.meta.dirname, '../../simulation/flips/flips.mjs');
  const counts = JSON.parse(execFileSync(process.execPath, [script, '12'], { encoding: 'utf8' }));
  expect(Object.keys(counts)).toEqual(expect.arrayContaining(['closed: rebuilt with a warning', 'open: an error']));
});

test('a savepoint that is deleted during a copy is left out of it', async () => {
  const store = await open(newLocation());
  await store.transaction(() => store.state('m').set('a', 1));
  for (const name of ['nightly', 'kept']) await store.createSavepoint(name);
  let deleted;
  const fault = async ({ method }) => {
    if (method === 'put') deleted ??= store.deleteSavepoint('nightly').then(() => store.close());
    await deleted;
  };
  const target = faultyStorage({ fault });
  expect(await copy(store.inner.location, target)).toMatchObject({ keys: 1, savepoints: 1 });
  expect((await open(target)).savepoints.map(({ name }) => name)).toEqual(['kept']);
});

test('key prints follow a Map as they grow and shrink', () => {
  const [prints, model] = [new KeyPrints(1), new Map()];
  const draws = fc.sample(fc.noBias(fc.nat(29_999)), { seed: 1, numRuns: 150_000 });
  for (const [rank, number] of draws.entries()) {
    const key = Buffer.from(`k${number}`);
    const isThere = prints.seek(key, 0, key.length);
    if ((isThere ? prints.get(0) : undefined) !== model.get(number)) expect.fail(`key ${number}, at step ${rank}`);
    if (rank % 100_000 > 40_000) {
      if (model.delete(number)) prints.remove();
      continue;
    }
    if (!isThere) prints.add();
    prints.set(0, model.set(number, rank).get(number));
  }
  expect(model.size).toBeGreaterThan(10_000);
});
