import { cpSync, readdirSync, readFileSync, rmSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { StateSpec } from '../../src/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf, newLocation, startJob, sumValues } from '../support/jobs.js';
import { contentsOf, openStore, SMALL, set } from '../support/stores.js';

const leveldb = (stateDir, more) => ({
  stateBackend: 'leveldb',
  stateDir,
  stateCacheBytes: 2000,
  tuning: SMALL,
  ...more,
});
const copyIn = (stateDir) => join(stateDir, readdirSync(stateDir)[0], 'db');

/** Commits `rounds` of changes, and returns what the state then holds. */
async function fill(location, options, rounds, model = new Map(), patient = true) {
  const store = await openStore(location, options);
  for (const round of rounds) {
    for (let n = round % 3; n < 200; n += 3) set(store, 's', n, model.set(n, `${round}`.padEnd(40)).get(n));
    await store.commit();
  }
  await store.close(patient);
  return model;
}

async function reopen(location, options) {
  const store = await openStore(location, options);
  const found = { resumed: store.recovered.resumed, contents: await contentsOf(store, 's') };
  await store.close();
  return found;
}

test('a job gives the same results on either back end, and may switch between them at any restart', async () => {
  const batch = fc.record({
    records: fc.array(fc.tuple(fc.nat(40), fc.nat(9)), { maxLength: 25, size: 'max' }),
    restart: fc.constantFrom(undefined, undefined, undefined, 'leveldb', 'leveldb', 'memory'),
    timeout: fc.constantFrom(2000, 2000, 3500, undefined),
    isCrash: fc.boolean(),
  });
  const fn = (key, n, state) => {
    if (state.isTimingOut()) return [key, 'timeout', state.get()];
    if (n === 0) state.remove();
    else if (n !== 1) state.update([...(state.getOption() ?? []), n]);
    if (n === 9) state.setTimeout(1000 + key * 100);
    return [key, state.getOption()];
  };
  const run = async (batches, pick) => {
    const [location, stateDir, queue, seen] = [tempDir(), tempDir(), [], []];
    let job;
    for (const [rank, { records, restart, timeout, isCrash }] of batches.entries()) {
      if (restart || !job) {
        await job?.ssc.stop({ graceful: !isCrash });
        const define = (ssc) => {
          const input = ssc.queueStream(queue);
          const lists = input.mapWithState(StateSpec.function(fn, { timeout }));
          lists.foreachRDD((rdd) => seen.push(rdd.collect()));
          lists.stateSnapshots().foreachRDD((rdd) => seen.push(rdd.collect()));
          input
            .updateStateByKey(sumValues, { timeout })
            .map(String)
            .foreachRDD((rdd) => seen.push(rdd.collect()));
        };
        const tuning = { ...SMALL, draftBytes: rank % 2 ? 1000 : 1e9 };
        job = await startJob(
          location,
          define,
          leveldb(stateDir, { at: rank * 1000, stateBackend: pick(restart ?? 'leveldb'), tuning }),
        );
      }
      queue.push(records);
      await job.tick();
    }
    await job.stop();
    expect(job.logs).toEqual([]);
    return seen;
  };
  await fc.assert(
    fc.asyncProperty(fc.array(batch, { minLength: 14, maxLength: 20 }), async (batches) => {
      const expected = await run(batches, () => 'memory');
      expect(expected).toHaveLength(3 * batches.length);
      expect(await run(batches, (backend) => backend)).toEqual(expected);
    }),
    { numRuns: Number(process.env.RUNS ?? 4), endOnFailure: true },
  );
});

test('an intact copy is reused: after a clean stop, after a crash, and after a run on the other back end', async () => {
  const [location, stateDir] = [tempDir(), tempDir()];
  const options = leveldb(stateDir);
  const contents = await fill(location, options, [1, 2, 3, 4, 5, 6, 7, 8, 9]);
  expect(await reopen(location, options)).toEqual({ resumed: true, contents });
  await fill(location, leveldb(stateDir, { stateCacheBytes: 1e9, tuning: {} }), [10, 11], contents, false);
  expect(await reopen(location, options)).toEqual({ resumed: true, contents });
  await fill(location, {}, [12], contents);
  expect(await reopen(location, options)).toEqual({ resumed: true, contents });
  await fill(
    location,
    { tuning: SMALL },
    Array.from({ length: 40 }, (_, n) => 13 + n),
    contents,
  );
  expect(await reopen(location, options)).toEqual({ resumed: false, contents });
});

test('a copy with changes that the checkpoint never got is rebuilt', async () => {
  const [location, stateDir, backup] = [tempDir(), tempDir(), tempDir()];
  const options = leveldb(stateDir);
  const contents = await fill(location, options, [1, 2, 3]);
  cpSync(location, backup, { recursive: true });

  const store = await openStore(location, leveldb(stateDir, { tuning: { draftBytes: 1 } }));
  for (let n = 0; n < 200; n++) set(store, 's', n, 'never committed');
  await store.relieve().then(() => store.close());
  await fill(location, {}, [4], contents);
  expect(await reopen(location, options)).toEqual({ resumed: false, contents });

  // The same version number, reached another way.
  rmSync(location, { recursive: true });
  cpSync(backup, location, { recursive: true });
  const other = await fill(location, {}, [5], await fill(newLocation(), {}, [1, 2, 3]));
  expect(await reopen(location, options)).toEqual({ resumed: false, contents: other });
});

test('damage to any file of the copy, or its loss, never shows in the state', async () => {
  const [location, stateDir, sound] = [tempDir(), tempDir(), tempDir()];
  const options = leveldb(stateDir, { tuning: {} });
  // The second run turns the first one's log into a table.
  const contents = await fill(location, options, [4, 5], await fill(location, options, [1, 2, 3]));
  const db = copyIn(stateDir);
  cpSync(db, sound, { recursive: true });
  const files = readdirSync(sound).filter((name) => !/^(LOCK|LOG|layout)/.test(name));
  expect(files.map((name) => name.replace(/\d+/, '')).sort()).toEqual(['.ldb', '.log', 'CURRENT', 'MANIFEST-']);
  const flip = (where) => (path, bytes) =>
    writeFileSync(
      path,
      bytes.fill(
        bytes[Math.floor(bytes.length * where)] ^ 1,
        Math.floor(bytes.length * where),
        Math.floor(bytes.length * where) + 1,
      ),
    );
  const harms = [
    (path) => rmSync(path),
    (path) =>
      cpSync(
        join(
          sound,
          files.find((name) => name.startsWith('MANIFEST')),
        ),
        path,
      ),
    (path, bytes) => truncateSync(path, bytes.length >> 1),
    ...[0, 0.3, 0.7, 0.97].map(flip),
  ];
  for (const name of files) {
    for (const harm of harms) {
      rmSync(db, { recursive: true });
      cpSync(sound, db, { recursive: true });
      harm(join(db, name), readFileSync(join(db, name)));
      const found = await reopen(location, options);
      expect(found.contents, name).toEqual(contents);
      if (name.endsWith('.ldb')) expect(found.resumed).toBe(false);
    }
  }
});

test('memory stays within the cache while the state grows far past it', async () => {
  const store = await openStore(newLocation(), { stateBackend: 'leveldb', stateCacheBytes: 500_000 });
  const state = store.state('s');
  for (let n = 0; n < 30_000; n++) {
    set(store, 's', `key-${n}`, 'x'.repeat(200));
    if (n % 500 < 499) continue;
    await store.commit();
    expect(state.table.rows.liveBytes).toBeLessThan(700_000);
  }
  for (let n = 0; n < 30_000; n += 3) expect(state.peek(`key-${n}`, false)).toBeDefined();
  expect(state.table.rows.liveBytes).toBeLessThan(900_000);
  expect((await contentsOf(store, 's')).size).toBe(30_000);
});

test("a reader's copy is its own and is removed, and a folder that cannot be used is named", async () => {
  const [location, stateDir] = [tempDir(), tempDir()];
  const contents = await fill(location, leveldb(stateDir), [1, 2, 3]);
  await openStore(location, leveldb(stateDir));
  expect(await reopen(location, leveldb(stateDir, { readOnly: true }))).toEqual({ resumed: false, contents });
  expect(readdirSync(stateDir)).toHaveLength(1);
  writeFileSync(join(stateDir, 'file'), '');
  expect((await failureOf(openStore(newLocation(), leveldb(join(stateDir, 'file'))))).message).toMatch(
    /local copy.*set the option stateDir/,
  );
});
