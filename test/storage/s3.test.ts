import { crc32 } from 'node:zlib';
import { S3Client } from '@aws-sdk/client-s3';
import { describe, expect, test, vi } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { sortable } from '../../src/base/text.js';
import { encodeSlot } from '../../src/storage/object-store/slot.js';
import { s3Storage } from '../../src/storage/s3/s3-storage.js';
import { storageConformance } from '../../src/testing/conformance.js';
import { append, open, openWithLog, s3Fake, stubEnv, textsOf } from './support.js';

const slotKey = (index) => `job/pond.log.log.${sortable(index)}`;

/** Stores a log of `count` entries without the time that appending them takes. */
function plantLog(fake, count, entry) {
  for (let index = 1; index <= count; index++) {
    fake.objects.set(slotKey(index), encodeSlot(slotKey(index).slice(4), new Uint8Array(16), { entry }));
  }
}

describe.each([
  ['S3', {}],
  ['S3 with short pages that rejects checksums', { pageSize: 2, rejectsChecksums: true }],
])('%s', (_name, settings) => {
  const create = async () => s3Storage((await s3Fake(settings)).url('some/a & b'));
  for (const { name, run } of storageConformance(create)) test(name, run);
});

describe('cost', () => {
  test('an append is one PUT and one LIST, and checking the fence only reads', async () => {
    const fake = await s3Fake();
    const { storage, log } = await openWithLog(fake.url());
    fake.resetCounts();
    await append(log, 'plan', 'commit');
    expect(fake.counts).toEqual({ PUT: 2, LIST: 2, GET: 0, DELETE: 0 });
    await log.trim(log.next);
    fake.resetCounts();
    await log.trim(log.next);
    await storage.checkWriter();
    expect(fake.counts).toEqual({ PUT: 0, LIST: 1, GET: 0, DELETE: 0 });
  });

  test('small entries are read many at a time', async () => {
    const fake = await s3Fake({ latencyMs: 50 });
    plantLog(fake, 200, Buffer.from('entry'));
    expect(await textsOf((await openWithLog(fake.url(), true)).log)).toHaveLength(200);
    expect(fake.inFlightMax).toBeGreaterThan(10);
  });

  test('large entries are read few at a time', async () => {
    const fake = await s3Fake();
    plantLog(fake, 5, Buffer.alloc(12 * MIB));
    const { log } = await openWithLog(fake.url(), true);
    fake.resetCounts();
    await log.read(1)[Symbol.asyncIterator]().next();
    expect(fake.counts.GET).toBeLessThanOrEqual(2);
  });

  test('a long log is listed and deleted 1,000 keys at a time', async () => {
    const fake = await s3Fake();
    plantLog(fake, 2100, Buffer.from('entry'));
    const { log } = await openWithLog(fake.url());
    fake.resetCounts();
    await log.trim(log.next);
    expect(fake.keys(/pond\.log/)).toEqual([slotKey(2101)]);
    expect(fake.counts.DELETE).toBe(3);
  });
});

describe('damage', () => {
  const harms = {
    emptied: () => Buffer.alloc(0),
    'cut short': (bytes) => bytes.subarray(0, -1),
    'swapped for another': (_bytes, fake) => fake.objects.get(slotKey(3)),
    'flipped in its version': (bytes) => bytes.map((byte, at) => (at === 3 ? byte ^ 2 : byte)),
    'flipped in its kind': (bytes) => bytes.map((byte, at) => (at === 4 ? byte ^ 3 : byte)),
  };

  test.each(Object.keys(harms))('an entry or a filler that is %s is named', async (harm) => {
    const fake = await s3Fake();
    await append((await openWithLog(fake.url())).log, '8 bytes!', 'b');
    for (const key of [slotKey(1), slotKey(2)]) {
      const sound = fake.objects.get(key);
      fake.objects.set(key, harms[harm](sound, fake));
      const { log } = await openWithLog(fake.url(), true);
      await expect(textsOf(log)).rejects.toMatchObject({ code: 'DAMAGED', object: `s3://bucket/${key}` });
      fake.objects.set(key, sound);
    }
  });

  test('a damaged format mark is named, and can be deleted', async () => {
    const fake = await s3Fake();
    await append((await openWithLog(fake.url())).log, 'a');
    fake.objects.get('job/pond.format')[3] ^= 2;
    await expect(open(fake.url())).rejects.toMatchObject({ code: 'DAMAGED', object: 's3://bucket/job/pond.format' });
    fake.objects.delete('job/pond.format');
    expect(await textsOf((await openWithLog(fake.url())).log)).toEqual(['a']);
  });

  test('a newer format is refused with nothing changed', async () => {
    const fake = await s3Fake();
    const mark = Buffer.from('MPS\x02....', 'latin1');
    mark.writeUInt32LE(crc32(mark.subarray(0, 4), crc32('pond.format')), 4);
    fake.objects.set('job/pond.format', mark);
    await expect(open(fake.url())).rejects.toMatchObject({ code: 'FORMAT_TOO_NEW' });
    expect(fake.counts).toMatchObject({ PUT: 0, DELETE: 0 });
  });

  test('an object that was read is described by its whole key', async () => {
    const fake = await s3Fake();
    const storage = await open(fake.url());
    await storage.put('name', Buffer.from('bytes'));
    await storage.get('name');
    expect(storage.describe('name')).toBe(`s3://bucket/${fake.keys(/pond\.object/)}`);
  });
});

describe('a prefix', () => {
  test.each(['photo.jpg', 'pond.jpg', 'reports/2024.csv', 'millpond.lock'])(
    'that holds %s is refused',
    async (name) => {
      const fake = await s3Fake();
      fake.objects.set(`job/${name}`, Buffer.from('theirs'));
      for (const readOnly of [false, true]) {
        await expect(open(fake.url(), readOnly)).rejects.toMatchObject({ code: 'FOREIGN_LOCATION' });
      }
      expect(fake.counts).toMatchObject({ PUT: 0, DELETE: 0 });
    },
  );

  test('is not confused by a folder marker, a sibling or a sub-folder', async () => {
    const fake = await s3Fake();
    for (const key of ['job/', 'job-2/photo.jpg', 'jobs']) fake.objects.set(key, Buffer.alloc(0));
    const outer = await open(fake.url('job'));
    await (await open(fake.url('job/pond.object.inner'))).put('name', Buffer.from('inner'));
    expect(await outer.list('')).toEqual([]);
    await outer.checkWriter();
  });

  test('may be the whole bucket', async () => {
    const fake = await s3Fake();
    await open(fake.url(''));
    expect(fake.keys()).toContain('pond.format');
  });

  test('is left as it is by a reader', async () => {
    const fake = await s3Fake();
    const { storage, log } = await openWithLog(fake.url(), true);
    expect([await storage.list(''), await storage.get('name'), await textsOf(log)]).toEqual([[], undefined, []]);
    expect(fake.counts).toMatchObject({ PUT: 0, DELETE: 0 });
  });
});

describe('the client', () => {
  test('finds its endpoint in the environment, and needs no region', async () => {
    const fake = await s3Fake();
    stubEnv({ AWS_REGION: undefined, AWS_DEFAULT_REGION: undefined });
    await open('s3a://bucket/job');
    expect(fake.keys()).toContain('job/pond.format');
  });

  test("may be the user's own, which stays open", async () => {
    const fake = await s3Fake();
    const client = new S3Client({ endpoint: fake.endpoint });
    const destroy = vi.spyOn(client, 'destroy');
    const storage = await open(s3Storage('s3://bucket/job', { client }));
    const bytes = Buffer.alloc(3 * MIB, 'pattern');
    await storage.put('name', bytes);
    expect(bytes.equals(await storage.get('name'))).toBe(true);
    await storage.close();
    expect(destroy).not.toHaveBeenCalled();
    client.destroy();
  });
});
