import { memfs } from 'memfs';
import { beforeAll, describe, expect, test } from 'vitest';
import { systemClock } from '../../src/base/clock.js';
import { verifyStore } from '../../src/checkpoint/verify.js';
import { Store } from '../../src/state/store.js';
import { diskStorage } from '../../src/storage/disk/disk-storage.js';
import { BlockBuilder } from '../../src/wal/block.js';
import { seal } from '../../src/wal/envelope.js';
import { failureOf } from '../support/jobs.js';
import { contentsOf, openStore, recordingLogger, set } from '../support/stores.js';

const COMMITS = 600;
const expected = new Map(Array.from({ length: 10 }, (_, key) => [key, COMMITS - 10 + key]));
/** A cleanly closed store with two snapshots, several segments and a waiting record. */
const files = new Map();

function copyOfStore() {
  const { fs } = memfs();
  fs.mkdirSync('/store');
  for (const [path, bytes] of files) fs.writeFileSync(path, bytes);
  return { fs, storage: diskStorage('/store', { fs }) };
}

beforeAll(async () => {
  const { fs } = memfs();
  const storage = diskStorage('/store', { fs, segmentBytes: 20_000 });
  const store = await Store.open(storage, { readOnly: false, clock: systemClock, logger: recordingLogger() });
  for (let n = 0; n < COMMITS; n++) {
    set(store, 's', n % 10, n);
    await store.commit();
  }
  const builder = new BlockBuilder('source');
  builder.add(['waiting']);
  await store.received.append(builder.build());
  await store.close();
  for (const name of fs.readdirSync('/store')) files.set(`/store/${name}`, fs.readFileSync(`/store/${name}`));
});

const flip = (where) => (fs, path) => {
  const bytes = fs.readFileSync(path);
  bytes[Math.floor((bytes.length - 1) * where)] ^= 4;
  fs.writeFileSync(path, bytes);
};

describe.each([
  ['a flipped first bit', flip(0), true],
  ['a flipped middle bit', flip(0.5), true],
  ['a flipped last bit', flip(1), true],
  ['a lost last byte', (fs, path) => fs.truncateSync(path, files.get(path).length - 1), true],
  ['an emptied file', (fs, path) => fs.truncateSync(path, 0), false],
  [
    "another file's bytes",
    (fs, path) =>
      fs.writeFileSync(path, [...files].findLast(([other]) => other !== path && other.endsWith(path.slice(-4)))[1]),
    true,
  ],
  ['a deleted file', (fs, path) => fs.unlinkSync(path), false],
])('%s', (_name, harm, isAlwaysSeen) => {
  test('in any one file gives the committed state or an error that names an object', async () => {
    expect([...files.keys()].filter((path) => path.includes('snapshot-'))).toHaveLength(2);
    for (const path of [...files.keys()].filter((each) => !each.endsWith('.pondtip'))) {
      const { fs, storage } = copyOfStore();
      harm(fs, path);
      const report = await verifyStore(storage);
      if (isAlwaysSeen)
        expect(
          report.damage.map(({ object }) => object),
          path,
        ).toContain(path);
      const store = await openStore(storage).catch((error) => {
        expect(error, path).toMatchObject({
          code: 'DAMAGED',
          object: isAlwaysSeen ? path : expect.stringMatching(/^\/store\//),
        });
        expect(report.ok, path).toBe(false);
        expect(path, 'one damaged snapshot must cost nothing').not.toMatch(/snapshot-|part-/);
      });
      if (!store) continue;
      expect(await contentsOf(store, 's'), path).toEqual(expected);
      expect(store.received.waitingRecords(), path).toEqual(new Map([['source', 1]]));
    }
  });
});

test('a sound store verifies', async () => {
  expect(await verifyStore(copyOfStore().storage)).toMatchObject({ ok: true, version: COMMITS, damage: [] });
});

test('a damaged snapshot is reported and replaced; with both damaged, the store does not open', async () => {
  const parts = [...files.keys()].filter((path) => path.includes('part-'));
  const one = copyOfStore();
  flip(0.5)(one.fs, parts[1]);
  const logger = recordingLogger();
  await (await openStore(one.storage, { logger })).close();
  expect(logger.lines).toEqual([expect.stringContaining(parts[1])]);
  expect(await verifyStore(one.storage)).toMatchObject({ ok: true });

  const both = copyOfStore();
  for (const part of parts) flip(0.5)(both.fs, part);
  expect(await failureOf(openStore(both.storage))).toMatchObject({ code: 'DAMAGED', object: parts[1] });
});

test('a newer format is refused by name, and left untouched', async () => {
  const { fs, storage } = copyOfStore();
  fs.writeFileSync('/store/store.pond', seal('store', [Buffer.from('anything')], 2));
  const before = fs.__vol.toJSON();
  expect(await failureOf(openStore(storage))).toMatchObject({
    code: 'FORMAT_TOO_NEW',
    message: expect.stringMatching(/in format 2.*Upgrade Millpond/),
  });
  expect(fs.__vol.toJSON()).toEqual(before);
});
