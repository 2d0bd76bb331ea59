import { describe, expect, test } from 'vitest';
import { HARMS } from '../../simulation/harms.mjs';
import { repair } from '../../src/admin/index.js';
import { verifyStore } from '../../src/checkpoint/verify.js';
import { faultyStorage } from '../../src/testing/index.js';
import { BlockBuilder } from '../../src/wal/block.js';
import { seal } from '../../src/wal/envelope.js';
import { EFFORT } from '../support/effort.js';
import { failureOf } from '../support/jobs.js';
import { copyOfPlace, PLACES } from '../support/places.js';
import { contentsOf, openStore, recordingLogger, set } from '../support/stores.js';

const COMMITS = 12;
const contentsAt = (version) => new Map(Array.from({ length: version }, (_, n) => [n % 5, n]));
const flip = HARMS['a flipped bit'];

/** Three writers' work: two snapshots, several log files and two waiting records. */
async function storeOn(backEnd, isClean = true) {
  const place = PLACES[backEnd]();
  const storage = faultyStorage({ location: place.storage });
  for (const [from, until] of [
    [0, 5],
    [5, 10],
    [10, COMMITS],
  ]) {
    // The last writer makes no snapshot, so that a crash always leaves the same files.
    const store = await openStore(storage, { tuning: { snapshotBytes: until < COMMITS ? 30_000 : 1e9 } });
    for (let n = from; n < until; n++) {
      set(store, 's', n % 5, n);
      await store.commit();
    }
    const builder = new BlockBuilder('source');
    builder.add(['waiting']);
    if (from > 0) await store.received.append(builder.build());
    if (until === COMMITS && !isClean) storage.crash();
    await store.close().catch((error) => expect(isClean, error.message).toBe(false));
  }
  return place;
}

/** The one loss that cannot be told from a write that was never acknowledged. */
function mayBeTornEnd(backEnd, files, name, harm) {
  const log = /^(pond\.log\.)?(commits|received)/.exec(name)?.[0];
  const isNewest = log && name === files.names().findLast((each) => each.startsWith(log) && !each.endsWith('tip'));
  return isNewest && (backEnd === 's3' ? /deleted/ : /flipped|lost end/).test(harm);
}

/** Files whose bytes are never read: a log's tip, a writer's claim, and much of what LevelDB keeps. */
const mayGoUnread = (backEnd, name) => backEnd === 'level' || /\.pondtip$|^pond\.writer\./.test(name);

/** What `repair` says that it can save, it does; and it owns up to the rest. */
async function checkRepair(storage, isClean, what) {
  const { salvage } = await repair(storage).catch((error) => {
    expect(error, what).toMatchObject({
      code: 'DAMAGED',
      message: expect.stringMatching(/^Nothing can be saved|none of your data/),
    });
    return {};
  });
  if (!salvage) return;
  const { savedVersion, lostVersions, unreadableEntries, savedRecords, lostReceivedEntries } = salvage;
  expect(savedVersion + lostVersions, what).toBeLessThanOrEqual(COMMITS);
  // Without the mark of a clean close, nothing says how many entries a lost last file held.
  const atMost = (entries) => (isClean || entries === 0 ? entries : Number.POSITIVE_INFINITY);
  expect(savedVersion + lostVersions + atMost(unreadableEntries), what).toBeGreaterThanOrEqual(COMMITS);
  expect(savedRecords + atMost(lostReceivedEntries), what).toBeGreaterThanOrEqual(2);
  await repair(storage, { yes: true, takeOver: true });
  const store = await openStore(storage);
  expect(await contentsOf(store, 's'), what).toEqual(contentsAt(savedVersion));
  expect(store.received.waitingRecords().get('source') ?? 0, what).toBe(savedRecords);
  expect(store.catalog.version, what).toBeGreaterThan(isClean ? COMMITS : savedVersion + lostVersions);
  await store.close();
  expect(await verifyStore(storage), what).toMatchObject({ ok: true });
}

describe.each([
  ['disk', 'a clean close'],
  ['disk', 'a crash'],
  ['s3', 'a clean close'],
  ['s3', 'a crash'],
  ['level', 'a clean close'],
  ['level', 'a crash'],
])('on %s, after %s', (backEnd, end) => {
  const isClean = end === 'a clean close';

  async function check(sound, name, harm, where) {
    const { root, files, storage } = copyOfPlace(backEnd, sound);
    HARMS[harm](files, name, where);
    const present = files.names();
    const changed = present.filter((each) => !files.read(each).equals(sound.files.read(each)));
    const what = `${harm} at ${where} of ${name}`;
    const mayBeTorn = !isClean && mayBeTornEnd(backEnd, sound.files, name, harm);
    const namesHarm = ({ object }) =>
      backEnd === 'level' || changed.length === 0 || harm === 'an emptied file' || harm === 'a lost end'
        ? object.startsWith(root)
        : changed.some((each) => object === `${root}/${each}`);

    const report = await verifyStore(storage);
    const isRead = changed.some((each) => !mayGoUnread(backEnd, each));
    if (isRead && !mayBeTorn && !/emptied|lost end/.test(harm)) expect(report.damage.some(namesHarm), what).toBe(true);
    const logger = recordingLogger();
    const store = await openStore(storage, { logger }).catch((error) => {
      expect(error, what).toMatchObject({ code: 'DAMAGED', message: expect.stringContaining(error.object) });
      expect(namesHarm(error), `${what}: ${error.message}`).toBe(true);
      expect(report.ok, what).toBe(false);
      if (changed.length < 2) expect(name, 'one damaged snapshot must cost nothing').not.toMatch(/snapshot-|part-/);
    });
    if (!store) return checkRepair(storage, isClean && !changed.some((each) => each.includes('closed')), what);
    if (logger.lines.length > 0) expect(report.ok, what).toBe(false);
    const { version } = store.catalog;
    expect(await contentsOf(store, 's'), what).toEqual(contentsAt(version));
    if (!mayBeTorn) expect([version, store.received.waitingRecords().get('source')], what).toEqual([COMMITS, 2]);
    await store.close();
  }

  test.each(Object.keys(HARMS))(
    '%s in any one file gives the committed state, or an error that names it',
    { timeout: 60_000 * EFFORT },
    async (harm) => {
      const sound = await storeOn(backEnd, isClean);
      const count = /emptied|deleted/.test(harm) ? 1 : (harm === 'a flipped bit' ? 3 : 1) * EFFORT;
      const places = Array.from({ length: count }, (_, rank) => 1 - rank / Math.max(1, count - 1));
      for (const name of sound.files.names()) for (const where of places) await check(sound, name, harm, where);
    },
  );
});

test.each(Object.keys(PLACES))('a sound store verifies on %s', async (backEnd) => {
  const { storage } = await storeOn(backEnd);
  expect(await verifyStore(storage)).toMatchObject({ ok: true, version: COMMITS, damage: [] });
});

test("LevelDB's manifest in place of its log is damage, though LevelDB itself would abort the process", async () => {
  const { root, files, storage } = await storeOn('level');
  const [log, manifest] = [/\.log$/, /^MANIFEST/].map((kind) => files.names().find((name) => kind.test(name)));
  files.write(log, files.read(manifest));
  expect(await failureOf(openStore(storage))).toMatchObject({ code: 'DAMAGED', object: `${root}/${log}` });
});

test('a damaged snapshot is reported and replaced; with both damaged, the store does not open', async () => {
  const both = await storeOn('disk');
  const one = copyOfPlace('disk', both);
  const parts = both.files.names().filter((name) => name.startsWith('part-'));
  expect(parts).toHaveLength(2);
  flip(one.files, parts[1], 0.5);
  const logger = recordingLogger();
  await (await openStore(one.storage, { logger })).close();
  expect(logger.lines).toEqual([expect.stringContaining(parts[1])]);
  expect(await verifyStore(one.storage)).toMatchObject({ ok: true });

  for (const part of parts) flip(both.files, part, 0.5);
  expect(await failureOf(openStore(both.storage))).toMatchObject({ code: 'DAMAGED', object: `/store/${parts[1]}` });
});

test('a newer format is refused by name, and left untouched', async () => {
  const { files, storage } = await storeOn('disk');
  files.write('store.pond', seal('store', [Buffer.from('anything')], 2));
  const contents = () => files.names().map((name) => [name, files.read(name)]);
  const before = contents();
  expect(await failureOf(openStore(storage))).toMatchObject({
    code: 'FORMAT_TOO_NEW',
    message: expect.stringMatching(/in format 2.*Upgrade Millpond/),
  });
  expect(contents()).toEqual(before);
});
