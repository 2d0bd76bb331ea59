import { randomUUID } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { tempDir } from '../../support/cleanup.js';
import { until } from '../../support/jobs.js';
import { dumped, fixture, startCli } from '../../support/processes.js';
import { watch } from '../../support/watch.js';

const { AWS_ENDPOINT_URL = '', AWS_SECRET_ACCESS_KEY, AWS_EC2_METADATA_DISABLED } = process.env;
if (!AWS_ENDPOINT_URL.startsWith('http://127.0.0.1:') || !AWS_SECRET_ACCESS_KEY || !AWS_EC2_METADATA_DISABLED) {
  throw new Error('These tests need S3Proxy. Run: vars=$(scripts/services start s3) && eval "$vars"');
}

const Bucket = `files-${randomUUID()}`;
const client = new S3Client({ endpoint: AWS_ENDPOINT_URL, requestChecksumCalculation: 'WHEN_REQUIRED' });
const put = (Key, Body) => client.send(new PutObjectCommand({ Bucket, Key, Body }));
const urlOf = (prefix) => `s3://${Bucket}/${prefix}?endpoint=${AWS_ENDPOINT_URL}`;

beforeAll(() => client.send(new CreateBucketCommand({ Bucket })));
afterAll(() => client.destroy());

test('objects under a glob are read once, whatever their names, and again only where they differ', async () => {
  const { start } = watch();
  await put('logs/day=1/a +é&%20.txt', 'one\n');
  await put('logs/day=2/deep/b.txt', gzipSync('two'));
  await put('logs/day=2/c.other', 'x\n');
  const job = await start({ folder: urlOf('logs/**/*.txt') });
  expect((await job.tick()).sort()).toEqual(['one', 'two']);
  await put('logs/day=1/a +é&%20.txt', 'one\nmore\n');
  await put('logs/day=2/deep/b.txt', 'new\n');
  expect([(await job.tick(2000)).sort(), job.logs]).toEqual([['more', 'new'], []]);
});

test.each(['disk', 'S3'])('a large CSV in gzip on %s is counted exactly through kills in its middle', async (where) => {
  const rows = Array.from({ length: 300_000 }, (_, rank) => `key-${rank % 7};"line\r\n${(rank * 7919) % 100_003}"`);
  const packed = gzipSync(Buffer.from(`\ufeffTitle\r\nkey;note\r\n${rows.join('\r\n')}\r\n`, 'utf16le'));
  const [dir, checkpoint] = [tempDir(), tempDir()];
  if (where === 'S3') await put('big/table.gz', packed);
  else writeFileSync(join(dir, 'table.gz'), packed);
  const folder = where === 'S3' ? urlOf('big') : dir;
  const start = () =>
    startCli(['run', fixture('csv-count-job.mjs'), '--checkpoint', checkpoint, '--once', '--', folder]);
  for (const batches of [1, 9, 4, 14]) {
    const job = start();
    await until(() => job.stdout.split('\n').length > batches);
    expect(await job.kill()).toMatchObject({ signal: 'SIGKILL' });
  }
  const last = await start().ended;
  expect(last.code).toBe(0);
  expect(last.stdout.split('\n').reduce((sum, count) => sum + Number(count), 0)).toBeLessThan(rows.length);
  const expected = Array.from({ length: 7 }, (_, key) => [`key-${key}`, Math.ceil((rows.length - key) / 7)]);
  expect(await dumped(checkpoint, 'counts')).toEqual(new Map(expected));
});
