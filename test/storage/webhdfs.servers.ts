import { randomBytes } from 'node:crypto';
import { describe, expect, test } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { webHdfsStorage } from '../../src/index.js';
import { storageConformance } from '../../src/testing/conformance.js';
import { EFFORT } from '../support/effort.js';
import { hdfsFolder, hdfsProxy } from '../support/hdfs.js';
import { killTest } from '../support/kill-test.js';
import { faults } from '../support/s3-fake.mjs';
import { fencingTests } from './fencing.js';
import { append, open, openWithLog, startAppender, textsOf } from './support.js';

const UPLOAD = /\.pond-upload-/;
const refusal = (code, text) => ({ code, message: expect.stringMatching(text) });

describe('conformance', () => {
  for (const { name, run } of storageConformance(() => webHdfsStorage(hdfsFolder().url()))) test(name, run);
});

describe('fencing', () => {
  // EFFORT=20 freezes at every request but the first, which a client gives up after four seconds.
  const stride = Math.ceil(20 / EFFORT);
  const freezeAt = (count, when) =>
    [...Array(count).keys()].filter((rank) => rank > 0 && (rank + (when === 'after' ? 7 : 16)) % stride === 0);
  // The retry has deleted the upload that the late RENAME names.
  fencingTests(hdfsProxy, { freezeAt, retriedPutStatus: 404 });
});

test('9 kills leave the totals exact, and no upload behind', async () => {
  const folder = hdfsFolder();
  await killTest(folder.url(), { rounds: 1 });
  expect((await folder.paths()).filter((path) => UPLOAD.test(path))).toEqual([]);
}, 300_000);

test('the upload of a writer that is killed before its rename is never read, and the next writer deletes it', async () => {
  const proxy = await hdfsProxy();
  const rename = proxy.inject({ kind: 'PUT', key: /pond\.log\./, skip: 3 }, faults.hold);
  const writer = startAppender(proxy.url(), 'first');
  await rename.hit;
  writer.child.kill('SIGKILL');
  await writer.ended;
  expect(await textsOf((await openWithLog(proxy.url(), true)).log)).toEqual(writer.lines);
  expect(await proxy.keys(UPLOAD)).toHaveLength(1);
  await open(proxy.url());
  expect(await proxy.keys(UPLOAD)).toEqual([]);
});

test('a rename whose reply was lost counts once, and every file is synced', async () => {
  const proxy = await hdfsProxy();
  const { log } = await openWithLog(proxy.url());
  const upload = proxy.inject({ kind: 'UPLOAD' }, async ({ apply, send }) => send(await apply()));
  proxy.inject({ kind: 'PUT' }, ({ apply, response }) => apply().then(() => response.destroy()));
  await append(log, 'a', 'b');
  expect(await textsOf((await openWithLog(proxy.url(), true)).log)).toEqual(['a', 'b']);
  expect(await proxy.keys(UPLOAD)).toEqual([]);
  expect((await upload.hit).query.get('createflag')).toContain('SYNC_BLOCK');
});

test('a gateway that answers a rename onto a taken name with 200 and false still fences', async () => {
  const proxy = await hdfsProxy();
  proxy.inject({ kind: 'PUT', times: Number.POSITIVE_INFINITY }, async ({ apply, send, response }) =>
    send(await apply(response.req.url.replace('&renameoptions=NONE', ''))),
  );
  const first = await openWithLog(proxy.url());
  await append(first.log, 'a');
  const second = await openWithLog(proxy.url());
  await expect(append(first.log, 'stale')).rejects.toMatchObject({ code: 'FENCED' });
  expect(await textsOf(second.log)).toEqual(['a']);
});

test('a large entry comes back from a folder with awkward characters, inside another store', async () => {
  const { url } = hdfsFolder();
  const outer = await open(url('outer'));
  const bytes = randomBytes(20 * MIB);
  const inner = url('outer/a b+c&é%41;#=');
  await (await openWithLog(inner)).log.append(bytes);
  const { value } = await (await openWithLog(inner, true)).log.read(2)[Symbol.asyncIterator]().next();
  expect(bytes.equals(value.bytes)).toBe(true);
  expect(await outer.list('')).toEqual([]);
});

test('a missing folder is empty to a reader, who does not create it', async () => {
  const { url, paths } = hdfsFolder();
  expect(await (await open(url(), true)).list('')).toEqual([]);
  await expect(paths()).rejects.toThrow('does not exist');
});

test("someone else's folder or file is refused with nothing changed", async () => {
  const { url, write, paths } = hdfsFolder();
  await write('theirs/report.csv', 'a,b');
  await expect(open(url('theirs'))).rejects.toMatchObject(refusal('FOREIGN_LOCATION', /holds 'report.csv'/));
  for (const name of ['theirs/report.csv', 'theirs/report.csv/job']) {
    await expect(open(url(name))).rejects.toMatchObject(refusal('FOREIGN_LOCATION', /is a file/));
  }
  expect(await paths()).toEqual(['theirs/report.csv']);
});

test('a user without permission is refused by name, and stops nobody', async () => {
  const { url, call } = hdfsFolder();
  const writer = await open(url());
  const denied = refusal('ACCESS_DENIED', /user 'guest' lacks permission .*HADOOP_USER_NAME/);
  await expect(open(`${url()}?user=guest`)).rejects.toMatchObject(denied);
  await writer.checkWriter();
  await call('PUT', 'job', 'SETPERMISSION', { permission: 700 });
  await expect(open(`${url()}?user=guest`, true)).rejects.toMatchObject(denied);
});

test('a path that HDFS cannot hold, and a full quota, are each named', async () => {
  const { url, call } = hdfsFolder();
  await expect(open(url('a:b'))).rejects.toMatchObject(refusal('INVALID_ARGUMENT', /Correct the path/));
  await call('PUT', 'job', 'MKDIRS');
  await call('PUT', 'job', 'SETQUOTA', { namespacequota: 2 });
  await expect(open(url())).rejects.toMatchObject(refusal('STORAGE_FULL', /raise the quota/));
});
