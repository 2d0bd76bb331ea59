import { expect, test } from 'vitest';
import { deferred } from '../../src/base/async.js';
import { verifyStore } from '../../src/checkpoint/verify.js';
import { newLocation, until } from '../support/jobs.js';
import { committed, contentsOf, openStore, recordingLogger, set, watched } from '../support/stores.js';

/** Each commit is large beside the state, so that every third or so brings a snapshot. */
async function commitRound(store, round) {
  set(store, 's', 'round', round);
  set(store, 's', 'filler', String(round).padEnd(800_000));
  await store.commit();
}

test('a crash at any write, in a commit, a snapshot, a clean-up or a start, loses nothing acknowledged', async () => {
  const seen = new Set();
  for (let crashAt = 0, hasCrashed = true; hasCrashed; crashAt++) {
    const location = newLocation();
    let writes = 0;
    const storage = watched(location, ({ call, name }) => {
      if (writes === crashAt) seen.add(`${call} ${name.split('-')[0]}`);
      if (writes++ >= crashAt) throw new Error('crashed');
    });
    let acknowledged;
    await (async () => {
      for (let life = 0; life < 2; life++) {
        const store = await openStore(storage);
        try {
          for (let round = life * 6; round < life * 6 + 6; round++)
            acknowledged = await commitRound(store, round).then(() => round);
        } finally {
          await store.close();
        }
      }
    })().catch((error) => expect(error.code).toBe('STORAGE_FAILED'));
    hasCrashed = writes > crashAt;

    const store = await openStore(location);
    expect((await contentsOf(store, 's')).get('round'), `crash at write ${crashAt}`).toBe(acknowledged);
    expect(store.recovered.passedOver).toEqual([]);
    await store.close();
    expect(await verifyStore(storage)).toMatchObject({ ok: true });
  }
  for (const write of [
    'put store',
    'append commits',
    'put part',
    'put snapshot',
    'delete snapshot',
    'delete part',
    'trim commits',
  ]) {
    expect(seen).toContain(write);
  }
});

test.each(['delete', 'trim', 'part-'])('commits go on while every %s fails, and the job says so', async (kind) => {
  const storage = watched(newLocation(), ({ call, name }) => {
    if (call === kind || (call === 'put' && name.startsWith(kind))) throw new Error('not now');
  });
  const logger = recordingLogger();
  const store = await openStore(storage, { logger });
  for (let round = 0; round < 20; round++) await commitRound(store, round);
  await store.close();
  expect((await committed(storage, 's')).get('round')).toBe(19);
  expect(logger.lines[0]).toMatch(/Could not .*\(not now\)/);
});

test('commits do not wait for a snapshot, and what they change meanwhile recovers from it', async () => {
  const gate = deferred();
  let isHeld = false;
  const storage = watched(newLocation(), ({ name }) => {
    isHeld ||= name.startsWith('part-');
    return name.startsWith('part-') && gate.promise;
  });
  const store = await openStore(storage);
  const model = new Map();
  const change = (key, value) => set(store, 's', key, model.set(key, value).get(key));
  for (let round = 0; !isHeld; round++) {
    for (let key = 0; key < 60; key++) change(key, String(round).padEnd(100_000));
    await store.commit();
  }
  // The first keys are in the held part already, and the last have yet to be read.
  for (const key of [0, 59]) change(key, 'changed');
  for (const key of [1, 58]) {
    store.state('s').remove(store.state('s').open(key));
    model.delete(key);
  }
  await store.commit();
  change(58, 'set again');
  await store.commit();
  set(store, 's', 57, 'never committed');
  gate.resolve();
  await until(() => storage.writes.some(({ name }) => name.startsWith('snapshot-')));
  await store.close(false);
  const reopened = await openStore(storage);
  expect(reopened.recovered.snapshot).toBeDefined();
  expect(await contentsOf(reopened, 's')).toEqual(model);
});

test('a reader beside a writer that is cleaning up sees one whole commit', async () => {
  const storage = watched(newLocation());
  const store = await openStore(storage);
  await commitRound(store, 0);
  const slow = {
    location: storage.location,
    async open(options) {
      const inner = await storage.open(options);
      return { ...inner, get: (name) => new Promise((done) => setTimeout(done, 2)).then(() => inner.get(name)) };
    },
  };
  let isWriting = true;
  const writing = (async () => {
    for (let round = 1; round < 150; round++) await commitRound(store, round);
    isWriting = false;
  })();
  do {
    const contents = await committed(slow, 's');
    expect(Number(contents.get('filler'))).toBe(contents.get('round'));
  } while (isWriting);
  await writing;
});
