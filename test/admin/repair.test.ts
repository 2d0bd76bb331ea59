import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { copy, createSavepoint, inspect, repair, verify } from '../../src/admin/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, startJob, sumSpec, TestReceiver } from '../support/jobs.js';
import { commitTo, open, read } from '../support/library.js';
import { SMALL } from '../support/stores.js';

const filesOf = (dir) => new Map(readdirSync(dir).map((name) => [name, readFileSync(join(dir, name))]));
const pathIn = (dir, start) =>
  join(
    dir,
    readdirSync(dir).findLast((name) => name.startsWith(start) && !name.endsWith('tip')),
  );

/** Flips a bit in the stored text `marker`, or else in the middle of the file. */
function harm(path, marker) {
  const bytes = readFileSync(path);
  bytes[marker ? bytes.indexOf(marker) : bytes.length >> 1] ^= 1;
  writeFileSync(path, bytes);
}

async function storeOf(commits, options) {
  const dir = tempDir();
  const store = await open(dir, options);
  for (let n = 1; n <= commits; n++) {
    store.state('s').set('n', `value-${n}.`);
    await store.commit();
    if (n === 2) await store.createSavepoint('two');
  }
  await store.close();
  return dir;
}

test('damage in the log: it says what is lost, acts only when told, and keeps the damaged bytes', async () => {
  const dir = await storeOf(9);
  harm(pathIn(dir, 'commits'), 'value-6.');
  const before = filesOf(dir);
  const salvage = {
    savedVersion: 5,
    lostVersions: 4,
    unreadableEntries: 0,
    savedKeys: { s: 1 },
    savedSavepoints: ['two'],
  };
  expect(await repair(dir)).toMatchObject({
    salvage,
    version: undefined,
    damage: [{ object: pathIn(dir, 'commits') }],
  });
  expect(filesOf(dir)).toEqual(before);
  expect((await failureOf(open(dir))).message).toContain('millpond repair');

  expect(await repair(dir, { yes: true })).toMatchObject({ salvage, version: 10 });
  for (const [name, bytes] of before) expect(readFileSync(join(dir, name))).toEqual(bytes);
  expect([
    (await verify(dir)).ok,
    (await read(dir, 's')).get('n'),
    (await read(dir, 's', { savepoint: 'two' })).get('n'),
  ]).toEqual([true, 'value-5.', 'value-2.']);

  rmSync(join(dir, 'g1-store.pond'));
  expect(await failureOf(open(dir))).toMatchObject({ code: 'DAMAGED', object: join(dir, 'g1-store.pond') });
});

test.each([
  ['store', {}],
  ['mark', {}],
  ['snapshot', {}],
  ['part', {}],
  ['saved', { lostSavepoints: ['two'], savedSavepoints: [] }],
])('a damaged %s object costs no state', async (start, losses) => {
  const dir = await storeOf(40, { tuning: SMALL });
  harm(pathIn(dir, `${start}${start === 'store' ? '' : '-'}`));
  const expected = {
    savedVersion: 40,
    lostVersions: 0,
    unreadableEntries: 0,
    lostSavepoints: [],
    savedSavepoints: ['two'],
    ...losses,
  };
  expect((await repair(dir, { yes: true })).salvage).toMatchObject(expected);
  expect([(await verify(dir)).ok, (await read(dir, 's')).get('n')]).toEqual([true, 'value-40.']);
});

test('in a copy, a savepoint from the old logs is not preferred to later commits', async () => {
  const dir = tempDir();
  const original = await storeOf(30);
  await createSavepoint(original, 'late');
  await copy(original, dir);
  await commitTo(dir, (store) => store.state('s').set('n', 'newest'));
  harm(pathIn(dir, 'g1-mark'));
  expect((await repair(dir, { yes: true })).salvage).toMatchObject({ savedVersion: 31, lostVersions: 0 });
  expect((await read(dir, 's')).get('n')).toBe('newest');
});

test('the records around a damaged entry of the received log are saved', async () => {
  const dir = tempDir();
  const receiver = new TestReceiver();
  const first = await startJob(dir, (ssc) => ssc.receiverStream(receiver));
  for (const record of ['before', 'harmed', 'after']) await receiver.store(record);
  await first.crash();
  harm(pathIn(dir, 'received'), 'harmed');
  expect((await repair(dir, { yes: true })).salvage).toMatchObject({
    savedRecords: 2,
    lostReceivedEntries: 1,
    lostVersions: 0,
  });
  expect(await (await startJob(dir, (ssc) => ssc.receiverStream(receiver))).tick()).toEqual(['before', 'after']);
});

test('an unfinished batch whose input is gone is abandoned, and its time is never used again', async () => {
  const [dir, inbox] = [tempDir(), tempDir()];
  const define = (output) => (ssc) => {
    const sums = ssc
      .textFileStream(inbox)
      .map((line) => [line, 1])
      .mapWithState(sumSpec());
    sums.foreachRDD(output);
    return sums;
  };
  writeFileSync(join(inbox, 'gone'), 'a\n');
  const first = await startJob(
    dir,
    define(() => Promise.reject(new Error('down'))),
    { at: 50_000 },
  );
  await first.tick().then(first.failure);
  rmSync(join(inbox, 'gone'));
  expect(
    await (
      await startJob(
        dir,
        define(() => {}),
      )
    ).failure(),
  ).toMatchObject({ code: 'INPUT_CHANGED', message: expect.stringContaining('repair') });
  expect(await repair(dir)).toMatchObject({ unfinishedBatch: 51_000, salvage: undefined, version: undefined });
  await repair(dir, { yes: true });
  expect((await inspect(dir)).recovery.unfinishedBatch).toBeUndefined();
  writeFileSync(join(inbox, 'new'), 'b\n');
  const third = await startJob(
    dir,
    define(() => {}),
  );
  await third.tick();
  expect(third.batches).toMatchObject([{ time: 51_001, records: [['b', 1]] }]);
});
