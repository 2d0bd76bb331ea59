import { randomBytes } from 'node:crypto';
import { inspect } from 'node:util';
import { S3Client } from '@aws-sdk/client-s3';
import { describe, expect, test } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { objectStorage } from '../../src/storage/object-store/object-storage.js';
import { parseS3Address } from '../../src/storage/s3/address.js';
import { connectS3 } from '../../src/storage/s3/s3-object-store.js';
import { s3Storage } from '../../src/storage/s3/s3-storage.js';
import { FAKE_ENV, faults, startS3Fake } from '../support/s3-fake.mjs';
import { append, open, openWithLog, s3Fake, stubEnv, textsOf } from './support.js';

const always = { times: Number.POSITIVE_INFINITY };

/** The storage at `url` on a clock that skips the pauses between attempts, and notes them in `pauses`. */
function hurried(url, pauses = []) {
  const address = parseS3Address(url, { requestTimeout: 30_000 });
  const clock = {
    now: () => 0,
    schedule(delayMs, task) {
      const isPause = delayMs !== 4000 && delayMs < 30_000;
      if (isPause) pauses.push(delayMs);
      const timer = setTimeout(task, isPause ? 0 : delayMs);
      return () => clearTimeout(timer);
    },
  };
  return objectStorage({ ...address, connect: () => connectS3(address), clock, random: Math.random });
}

describe('a fault that passes', () => {
  test.each([
    ['a lost reply', faults.loseReply],
    ['a dropped connection', faults.drop],
    ['409', faults.reject(409, 'ConditionalRequestConflict')],
    ['503', faults.reject(503, 'SlowDown')],
  ])('%s, on the first try of every request, changes nothing', async (_name, fault) => {
    const fake = await s3Fake();
    const failed = new Set();
    const rule = fake.inject(always, (exchange) => {
      const request = exchange.kind + exchange.key;
      if (failed.delete(request)) return exchange.send(exchange.apply());
      failed.add(request);
      return fault(exchange);
    });
    const { storage, log } = await openWithLog(hurried(fake.url()));
    await append(log, 'a', 'b', 'c');
    await storage.put('kept', Buffer.from('kept'));
    await storage.put('gone', Buffer.from('gone'));
    await storage.delete(['gone']);
    await log.trim(3);
    expect(log.next).toBe(5);
    expect(await textsOf(log, 3)).toEqual(['b', 'c']);
    expect(await storage.list('')).toEqual(['kept']);
    expect(fake.keys(/pond\.(log|object|writer)/)).toHaveLength(4);
    expect(rule.hits).toBeGreaterThan(40);
  });

  test('a PUT that times out, and lands between two tries, counts once', async () => {
    const fake = await s3Fake();
    const { log } = await openWithLog(fake.url('job', { requestTimeout: 200 }));
    const first = fake.inject({ kind: 'PUT' }, faults.hold);
    fake.inject({ kind: 'PUT' }, async ({ apply, send }) => {
      (await first.hit).apply();
      send(apply());
    });
    await append(log, 'a', 'b');
    expect(await textsOf(log)).toEqual(['a', 'b']);
  });

  test.each([
    ['stalls', faults.stallBody],
    ['is cut short', faults.cutBody],
  ])('a body that %s is read again', async (_name, fault) => {
    const fake = await s3Fake();
    const storage = await open(fake.url('job', { requestTimeout: 200 }));
    await storage.put('name', Buffer.from('all of the bytes'));
    const rules = ['GET', 'LIST'].map((kind) => fake.inject({ kind }, fault));
    expect(String(await storage.get('name'))).toBe('all of the bytes');
    expect(rules.map(({ hits }) => hits)).toEqual([1, 1]);
  });

  test('a failure inside the 200 of DeleteObjects is tried again', async () => {
    const fake = await s3Fake();
    const storage = await open(fake.url());
    for (const name of ['a', 'b']) await storage.put(name, Buffer.from(name));
    const codes = ['InternalError'];
    fake.deleteFailure = () => codes.pop();
    await storage.delete(['a', 'b']);
    expect(fake.keys(/pond\.object/)).toEqual([]);
  });

  test('failing deletes do not keep a writer from starting', async () => {
    const fake = await s3Fake({ deleteFailure: () => 'InternalError' });
    for (const text of ['a', 'b', 'c']) await append((await openWithLog(fake.url())).log, text);
    expect(await textsOf((await openWithLog(fake.url())).log)).toEqual(['a', 'b', 'c']);
  });
});

describe('a slow link', () => {
  test('does not time out a download that moves', async () => {
    const fake = await s3Fake();
    const storage = await open(fake.url('job', { requestTimeout: 400 }));
    const bytes = randomBytes(100_000);
    await storage.put('name', bytes);
    const rule = fake.inject({ kind: 'GET', ...always }, faults.trickleBody(40, 20));
    expect(bytes.equals(await storage.get('name'))).toBe(true);
    expect(rule.hits).toBe(1);
  });

  test('does not time out an upload that moves', async () => {
    const fake = await s3Fake();
    const storage = await open(fake.url('job', { requestTimeout: 400 }));
    const bytes = randomBytes(12 * MIB);
    fake.uploadBytesPerSecond = 12 * MIB;
    fake.resetCounts();
    await storage.put('name', bytes);
    expect(fake.counts.PUT).toBe(1);
    expect(bytes.equals(await storage.get('name'))).toBe(true);
  });
});

describe('an outage', () => {
  test('is retried with growing, random pauses, then stops the writer with all that it acknowledged', async () => {
    const fake = await s3Fake();
    const pauses = [];
    const { log } = await openWithLog(hurried(fake.url(), pauses));
    await append(log, 'a');
    const outage = fake.inject(always, faults.reject(503, 'ServiceUnavailable'));
    const stopped = { code: 'STORAGE_FAILED', message: expect.stringMatching(/HTTP 503.*acknowledged is intact/) };
    await expect(append(log, 'b')).rejects.toMatchObject(stopped);
    expect(pauses[0]).toBeLessThanOrEqual(50);
    expect(Math.min(...pauses.slice(7))).toBeGreaterThanOrEqual(2500);
    expect(new Set(pauses.slice(7)).size).toBeGreaterThan(1);
    expect(pauses.reduce((sum, pause) => sum + pause)).toBeGreaterThanOrEqual(60_000);
    outage.remove();
    // The failed write may yet land, so its index is never given to other bytes.
    await expect(append(log, 'c')).rejects.toMatchObject(stopped);
    expect(await textsOf((await openWithLog(fake.url())).log)).toEqual(['a']);
  });

  test('in which nothing answers ends in a timeout', async () => {
    const fake = await s3Fake();
    fake.inject(always, faults.hold);
    await expect(open(fake.url('job', { requestTimeout: 50, giveUpAfter: 100 }))).rejects.toMatchObject({
      code: 'STORAGE_FAILED',
      message: expect.stringContaining('timed out'),
    });
  });
});

describe.each([
  ['writer', false],
  ['reader', true],
])('a %s never takes for an empty store', (_role, readOnly) => {
  async function expectRefusal(location, code, message) {
    const error = await open(location, readOnly).catch((error) => error);
    expect(error).toMatchObject({ code, message: expect.stringMatching(message) });
    const everything = inspect(error, { depth: 20, showHidden: true });
    for (const secret of ['WRONGKEY', FAKE_ENV.AWS_SECRET_ACCESS_KEY, FAKE_ENV.AWS_SESSION_TOKEN, 'Signature=']) {
      expect(everything).not.toContain(secret);
    }
  }

  test('a missing bucket', async () => {
    const fake = await s3Fake();
    await expectRefusal(fake.url().replace('bucket', 'other'), 'STORAGE_FAILED', /bucket other .* does not exist/);
  });

  test('wrong credentials', async () => {
    const fake = await s3Fake();
    stubEnv({ AWS_ACCESS_KEY_ID: 'WRONGKEY' });
    await expectRefusal(fake.url(), 'ACCESS_DENIED', /credentials .* were refused/);
  });

  test('no credentials', async () => {
    const fake = await s3Fake();
    // What the SDK's chain throws when it finds none.
    const none = Object.assign(new Error('Could not load credentials'), { name: 'CredentialsProviderError' });
    const client = new S3Client({ endpoint: fake.endpoint, maxAttempts: 1, credentials: () => Promise.reject(none) });
    await expectRefusal(
      s3Storage('s3://bucket/job', { client, giveUpAfter: 1 }),
      'ACCESS_DENIED',
      /No AWS credentials/,
    );
  });

  test('a wrong region', async () => {
    const fake = await s3Fake();
    await expectRefusal(fake.url('job', { region: 'eu-west-1' }), 'STORAGE_FAILED', /another region.*region=us-east-1/);
  });

  test.each([
    ['LIST', 's3:ListBucket'],
    ['GET', 's3:GetObject'],
  ])('a missing permission to %s', async (kind, permission) => {
    const fake = await s3Fake();
    fake.inject({ kind, ...always }, faults.reject(403, 'AccessDenied'));
    await expectRefusal(fake.url(), 'ACCESS_DENIED', `Grant ${permission}`);
  });

  test('an unreachable endpoint, which is given up after seconds', async () => {
    await s3Fake();
    const closed = await startS3Fake();
    await closed.close();
    const pauses = [];
    await expectRefusal(hurried(closed.url(), pauses), 'STORAGE_FAILED', /cannot be reached \(ECONNREFUSED\)/);
    expect(pauses.reduce((sum, pause) => sum + pause)).toBeLessThan(6000);
  });

  test.each([200, 404])('a web server that answers %i', async (status) => {
    const fake = await s3Fake();
    fake.inject(always, ({ send }) => send({ status, body: '<html><body>Hello</body></html>' }));
    await expectRefusal(fake.url(), 'STORAGE_FAILED', /endpoint is an S3 service/);
  });
});

test.each([
  ['s3:PutObject', (fake) => fake.inject({ kind: 'PUT' }, faults.reject(403, 'AccessDenied'))],
  ['s3:DeleteObject', (fake) => Object.assign(fake, { deleteFailure: () => 'AccessDenied' })],
])('a writer without %s is refused before it fences anyone', async (permission, deny) => {
  const fake = await s3Fake();
  const { log } = await openWithLog(fake.url());
  deny(fake);
  await expect(open(fake.url())).rejects.toMatchObject({
    code: 'ACCESS_DENIED',
    message: expect.stringContaining(`Grant ${permission}`),
  });
  await append(log, 'still the writer');
});
