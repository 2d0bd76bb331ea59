import { randomBytes, randomUUID } from 'node:crypto';
import { inspect } from 'node:util';
import { CreateBucketCommand, ListObjectsV2Command, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { parseS3Address } from '../../src/storage/s3/address.js';
import { connectS3 } from '../../src/storage/s3/s3-object-store.js';
import { s3Storage } from '../../src/storage/s3/s3-storage.js';
import { storageConformance } from '../../src/testing/conformance.js';
import { append, open, openWithLog, startAppender, stubEnv, textsOf } from './support.js';

const { AWS_ENDPOINT_URL = '', AWS_SECRET_ACCESS_KEY, AWS_EC2_METADATA_DISABLED } = process.env;
if (!AWS_ENDPOINT_URL.startsWith('http://127.0.0.1:') || !AWS_SECRET_ACCESS_KEY || !AWS_EC2_METADATA_DISABLED) {
  throw new Error('These tests need S3Proxy. Run: vars=$(scripts/services start s3) && eval "$vars"');
}

const Bucket = `test-${randomUUID()}`;
const client = new S3Client({ endpoint: AWS_ENDPOINT_URL, requestChecksumCalculation: 'WHEN_REQUIRED' });
const urlOf = (prefix = randomUUID(), bucket = Bucket) => `s3://${bucket}/${prefix}?endpoint=${AWS_ENDPOINT_URL}`;
const countUnder = async (prefix) =>
  (await client.send(new ListObjectsV2Command({ Bucket, Prefix: `${prefix}/` }))).Contents?.length ?? 0;

beforeAll(() => client.send(new CreateBucketCommand({ Bucket })));
afterAll(() => client.destroy());

describe('conformance', () => {
  for (const { name, run } of storageConformance(() => s3Storage(urlOf()))) test(name, run);
});

test('a large entry comes back, and a second create of it is refused', async () => {
  const url = urlOf();
  const bytes = randomBytes(40 * MIB);
  const { log } = await openWithLog(url);
  await log.append(bytes);
  const { value } = await (await openWithLog(url, true)).log.read(2)[Symbol.asyncIterator]().next();
  expect(bytes.equals(value.bytes)).toBe(true);
  // This is what the retry after a lost reply meets.
  const store = await connectS3(parseS3Address(url));
  const attempt = { signal: new AbortController().signal, progress() {} };
  for (const size of [MIB, 40 * MIB]) {
    expect(await store.create(log.describe(2).split('/').at(-1), bytes.subarray(0, size), attempt)).toBe(false);
  }
  store.close();
});

test('more objects than a page holds are listed and deleted', async () => {
  const storage = await open(urlOf('many'));
  const names = Array.from({ length: 1050 }, (_, rank) => `name-${rank}`).sort();
  for (let start = 0; start < names.length; start += 25) {
    const keys = names.slice(start, start + 25).map((name) => `many/pond.object.${name}.1-1`);
    await Promise.all(keys.map((Key) => client.send(new PutObjectCommand({ Bucket, Key, Body: 'bytes' }))));
  }
  expect(await storage.list('name-')).toEqual(names);
  await storage.delete(names);
  expect(await storage.list('')).toEqual([]);
});

test('kill -9 loses nothing that was acknowledged', async () => {
  const url = urlOf();
  const acknowledged = [];
  for (const name of ['first', 'second', 'third']) {
    const writer = startAppender(url, name, MIB);
    await writer.until((line) => line === `${name} 10`);
    writer.child.kill('SIGKILL');
    await writer.ended;
    acknowledged.push(...writer.lines);
  }
  const texts = (await textsOf((await openWithLog(url)).log)).map((text) => text.trim());
  expect(texts.filter((text) => acknowledged.includes(text))).toEqual(acknowledged);
});

test('a process that is frozen through takeovers and clean-ups acknowledges nothing more', async () => {
  const url = urlOf('frozen');
  const first = startAppender(url, 'first');
  await first.until((line) => line === 'first 10');
  first.child.kill('SIGSTOP');
  const seen = await textsOf((await openWithLog(url)).log);
  for (let round = 0; round < 5; round++) {
    const { log } = await openWithLog(url);
    await append(log, 'a', 'b');
    await log.trim(log.next);
  }
  const { log } = await openWithLog(url);
  const start = log.next;
  first.child.kill('SIGCONT');
  await first.ended;
  expect(first.lines.pop()).toBe('FENCED');
  expect(seen.slice(0, first.lines.length)).toEqual(first.lines);
  await append(log, 'last');
  await log.trim(start);
  expect(await textsOf((await openWithLog(url, true)).log, start)).toEqual(['last']);
  // The format mark, two epochs and the last entry.
  expect(await countUnder('frozen')).toBe(4);
});

test('readers beside a writer that trims see only what it wrote', async () => {
  const url = urlOf();
  const { log } = await openWithLog(url);
  let isWriting = true;
  const write = async () => {
    while (log.next < 300) await Promise.all([append(log, `entry ${log.next}`), log.trim(log.next - 5)]);
  };
  const read = async () => {
    let count = 0;
    while (isWriting) {
      const nextBefore = log.next;
      const reader = await openWithLog(url, true);
      expect(reader.log.next).toBeGreaterThanOrEqual(nextBefore);
      for await (const { index, bytes } of reader.log.read(2)) {
        expect(String(bytes)).toBe(`entry ${index}`);
        count++;
      }
      await reader.storage.close();
    }
    return count;
  };
  const [count] = await Promise.all([read(), write().finally(() => (isWriting = false))]);
  expect(count).toBeGreaterThan(0);
});

test("someone else's prefix is refused with nothing changed", async () => {
  await client.send(new PutObjectCommand({ Bucket, Key: 'theirs/2024/report.csv', Body: 'a,b' }));
  const count = await countUnder('theirs');
  await expect(open(urlOf('theirs'))).rejects.toMatchObject({ code: 'FOREIGN_LOCATION' });
  expect(await countUnder('theirs')).toBe(count);
});

test('a store in a sub-folder of another, with awkward characters in its name, is its own', async () => {
  const outer = await open(urlOf('outer'));
  await (await open(urlOf('outer/a b+c&é'))).put('name', Buffer.from('inner'));
  expect(await outer.list('')).toEqual([]);
  expect(String(await (await open(urlOf('outer/a b+c&é'), true)).get('name'))).toBe('inner');
});

test('a missing bucket is not an empty store', async () => {
  await expect(open(urlOf('job', 'missing-bucket'), true)).rejects.toMatchObject({
    code: 'STORAGE_FAILED',
    message: expect.stringContaining('does not exist'),
  });
});

test.each(['AWS_ACCESS_KEY_ID', 'AWS_SECRET_ACCESS_KEY'])('a wrong %s is named but not quoted', async (variable) => {
  stubEnv({ [variable]: 'hunter2' });
  const error = await open(urlOf(), true).catch((error) => error);
  expect(error).toMatchObject({ code: 'ACCESS_DENIED', message: expect.stringMatching(/credentials .* were refused/) });
  expect(inspect(error, { depth: 20, showHidden: true })).not.toContain('hunter2');
});
