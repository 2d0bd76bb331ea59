import { expect, test } from 'vitest';
import {
  copy,
  createSavepoint,
  deleteSavepoint,
  inspect,
  listSavepoints,
  restore,
  verify,
} from '../../src/admin/index.js';
import { resolveLocation } from '../../src/storage/location.js';
import { s3Fake } from '../storage/support.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumSpec, TestReceiver } from '../support/jobs.js';
import { commitTo, open, read } from '../support/library.js';
import { LOCATIONS } from '../support/locations.js';
import { BACKENDS, SMALL, watched } from '../support/stores.js';

const objectsAt = async (location) => (await resolveLocation(location).open({ readOnly: true })).list('');

async function count(store, from, until) {
  for (let n = from; n < until; n++) {
    store
      .state('s')
      .set('n', n)
      .set(`ballast-${n % 5}`, 'x'.repeat(100));
    await store.commit({ positions: { n } });
  }
}

function receiving(location, { output = () => {}, ...options } = {}) {
  const receiver = new TestReceiver();
  const define = (ssc) => {
    const sums = ssc.receiverStream(receiver, { name: 'feed' }).mapWithState(sumSpec({ name: 's', timeout: 5000 }));
    sums.foreachRDD(output);
    return sums;
  };
  return startJob(location, define, options).then((job) =>
    Object.assign(job, { store: (...records) => receiver.storeAll(records) }),
  );
}

test('a savepoint outlives every clean-up, while unnamed versions go', async () => {
  const location = newLocation();
  const store = await open(location, { tuning: SMALL });
  await count(store, 1, 8);
  store.state('s').set('n', 'uncommitted');
  const [made] = await Promise.all([store.createSavepoint('seven'), count(store, 8, 150)]);
  expect([made.version, (await failureOf(store.createSavepoint('seven'))).code]).toEqual([7, 'ALREADY_EXISTS']);
  await store.close();

  const past = await open(location, { savepoint: 'seven' });
  expect([past.version, past.positions, past.state('s').get('n'), past.readOnly]).toEqual([7, { n: 7 }, 7, true]);
  const { oldestVersion } = await inspect(location);
  expect(oldestVersion).toBeGreaterThan(100);
  for (let version = oldestVersion; version < 150; version++)
    expect((await read(location, 's', { version })).get('n')).toBe(version);
  for (const version of [oldestVersion - 1, 150])
    expect((await failureOf(open(location, { version }))).message).toContain(`from ${oldestVersion} to 149`);
  expect((await failureOf(open(location, { savepoint: 'eight' }))).message).toContain("Use one of: 'seven'");

  await deleteSavepoint(location, 'seven');
  expect([
    await listSavepoints(location),
    (await objectsAt(location)).filter((name) => name.startsWith('save')),
  ]).toEqual([[], []]);
});

test.each(BACKENDS)(
  'restore is a new commit that brings back timeouts, keeps waiting records and can be undone, %s',
  async (_name, backend) => {
    const location = tempDir();
    const first = await receiving(location, backend);
    await first.store(['a', 1], ['b', 1]);
    await first.tick().then(first.stop);
    await createSavepoint(location, 'good');
    const second = await receiving(location, { ...backend, at: 1000 });
    await second.store(['a', 10], ['c', 10], ['c', 10]);
    await second.tick(2000);
    await second.store(['a', 100]).then(second.crash);
    await commitTo(location, (store) => store.state('extra').set('k', 1));

    const restored = await restore(location, { savepoint: 'good' });
    expect(restored).toMatchObject({
      version: 5,
      restoredVersion: 2,
      recordsUndone: 3,
      waitingRecords: 1,
      undoSavepoint: 'before-restore-4',
    });
    const third = await receiving(location, { ...backend, at: 0 });
    await third.tick(7000).then(third.stop);
    expect(third.batches.filter(({ idle }) => !idle).map(({ time, records }) => [time, records])).toEqual([
      [2001, [['a', 101]]],
      [7000, [['b', 'timeout', 1]]],
    ]);

    expect(await restore(location, { savepoint: restored.undoSavepoint })).toMatchObject({ recordsUndone: 1 });
    expect([await read(location, 's'), (await read(location, 'extra')).size]).toEqual([
      new Map([
        ['a', 11],
        ['b', 1],
        ['c', 20],
      ]),
      1,
    ]);
  },
);

test('restore replaces the positions, and a wrong name changes nothing', async () => {
  const location = newLocation();
  const store = await open(location);
  await count(store, 1, 3);
  await store.commit({ positions: { later: 1 } }).then(() => store.close());
  expect((await failureOf(restore(location, { savepoint: 'typo' }))).code).toBe('NOT_FOUND');
  expect(await listSavepoints(location)).toEqual([]);
  await restore(location, { version: 1 });
  expect(await inspect(location)).toMatchObject({ version: 4 });
  expect((await inspect(location)).positions).toEqual({ n: 1 });
});

test('a crash at any write of a restore leaves the old state or the restored one', async () => {
  for (let crashAt = 0, writes = 1; writes > crashAt; crashAt++) {
    const location = newLocation();
    const store = await open(location);
    await count(store, 1, 12).then(() => store.close());
    writes = 0;
    const crashing = watched(location, () => writes++ >= crashAt && Promise.reject(new Error('crashed')));
    await restore(crashing, { version: 6, tuning: SMALL }).catch((error) => expect(error.code).toBe('STORAGE_FAILED'));
    const { version, positions } = await inspect(location);
    expect([version, positions.n, (await read(location, 's')).get('n')]).toEqual(
      version === 11 ? [11, 11, 11] : [12, 6, 6],
    );
    if (version === 11) await restore(location, { version: 6 });
    expect([
      (await verify(location)).ok,
      (await read(location, 's', { savepoint: 'before-restore-11' })).get('n'),
    ]).toEqual([true, 11]);
  }
});

test('copy takes state, savepoints, waiting records and the unfinished batch through every kind of location', async () => {
  let location = newLocation();
  const first = await receiving(location);
  await first.store(['a', 1]);
  await first.tick().then(first.stop);
  await createSavepoint(location, 'one');
  const second = await receiving(location, {
    at: 1000,
    output: () => second.store(['a', 100]).then(() => Promise.reject(new Error('down'))),
  });
  await second.store(['a', 10]);
  await second.tick().then(second.failure);

  for (const kind of ['disk', 's3', 'level', 'memory']) {
    const target = await LOCATIONS[kind]();
    expect(await copy(location, target, { tuning: SMALL })).toEqual({
      version: 2,
      tasks: 0,
      states: 1,
      keys: 1,
      savepoints: 1,
      waitingRecords: 2,
    });
    expect([(await verify(target)).ok, (await failureOf(copy(location, target))).code]).toEqual([
      true,
      'ALREADY_EXISTS',
    ]);
    location = target;
  }
  const moved = await receiving(location, { at: 3000 });
  await moved.tick();
  expect(moved.batches.map(({ time, records }) => [time, records])).toEqual([
    [2000, [['a', 11]]],
    [4000, [['a', 111]]],
  ]);
  expect(await read(location, 's', { savepoint: 'one' })).toEqual(new Map([['a', 1]]));
});

test('a copy that crashes at any write is never taken for a store, and can be run again', async () => {
  const source = newLocation();
  const store = await open(source, { tuning: SMALL });
  await count(store, 1, 30);
  await store.createSavepoint('mark');
  for (let crashAt = 1, writes = 2; writes > crashAt; crashAt++) {
    const target = newLocation();
    writes = 0;
    await copy(
      source,
      watched(target, () => writes++ >= crashAt && Promise.reject(new Error('crashed'))),
      { tuning: SMALL },
    ).catch(() => {});
    const error = await open(target).then(
      (whole) => whole.close(),
      (refusal) => refusal,
    );
    if (error) {
      expect(error.message).toContain('a copy that did not finish');
      await copy(source, target);
      expect((await objectsAt(target)).filter((name) => !name.startsWith('g2-'))).toEqual([]);
    }
    expect([await read(target, 's'), await listSavepoints(target)]).toEqual([
      await read(source, 's'),
      store.savepoints,
    ]);
  }
});

test('on S3 a command does not stop a live job unless told to', async () => {
  const location = (await s3Fake()).url();
  const store = await open(location);
  await count(store, 1, 3);
  for (const write of [() => createSavepoint(location, 'x'), () => restore(location, { version: 1 })]) {
    expect(await failureOf(write())).toMatchObject({ code: 'LOCKED', message: expect.stringContaining('--take-over') });
  }
  expect((await failureOf(copy(newLocation(), location))).code).toBe('ALREADY_EXISTS');
  await count(store, 3, 4);
  await createSavepoint(location, 'x', { takeOver: true });
  expect((await failureOf(store.commit())).code).toBe('FENCED');
  await deleteSavepoint(location, 'x');
});

test('copy with a savepoint makes that the latest version, beside a live writer', async () => {
  const [location, target] = [newLocation(), newLocation()];
  const store = await open(location);
  await count(store, 1, 3);
  await store.createSavepoint('two');
  await count(store, 3, 5);
  expect((await failureOf(copy(location, target, { savepoint: 'three' }))).code).toBe('NOT_FOUND');
  expect(await copy(location, target, { savepoint: 'two' })).toMatchObject({ version: 2, savepoints: 0 });
  const copied = await open(target);
  expect([copied.version, copied.positions, copied.state('s').get('n')]).toEqual([2, { n: 2 }, 2]);
});
