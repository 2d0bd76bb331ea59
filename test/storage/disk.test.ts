import { mkdirSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { memfs } from 'memfs';
import { expect, test } from 'vitest';
import { diskStorage } from '../../src/storage/disk/disk-storage.js';
import { encodeFrame } from '../../src/storage/disk/segment.js';
import { openStorage } from '../../src/storage/guard.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf } from '../support/jobs.js';

const SEGMENT = '/store/log-0000000000000001.pondlog';
const TEXTS = ['first', 'second', 'third'];
const errorWith = (code) => Object.assign(new Error(`${code}: injected`), { code });

async function withLog(fs, readOnly, use, segmentBytes = undefined) {
  const storage = await openStorage(diskStorage('/store', { fs, segmentBytes }), readOnly);
  try {
    return await use(await storage.openLog('log'), storage);
  } finally {
    await storage.close();
  }
}

const append = (fs, texts, segmentBytes) =>
  withLog(
    fs,
    false,
    (log) => texts.reduce((done, text) => done.then(() => log.append(Buffer.from(text))), Promise.resolve()),
    segmentBytes,
  );

const read = (fs) =>
  withLog(fs, true, async (log) => {
    const texts = [];
    for await (const { bytes } of log.read(1)) texts.push(String(bytes));
    return texts;
  });

/** memfs with `intercept(call, path)` run before each change and sync. */
function intercepted(intercept) {
  const { fs } = memfs();
  const wrap = (target, calls, path) =>
    new Proxy(target, {
      get(_, call) {
        if (!calls.includes(call)) return typeof target[call] === 'function' ? target[call].bind(target) : target[call];
        return async (...args) => {
          intercept(call, path ?? args[0]);
          const result = await target[call](...args);
          return call === 'open' ? wrap(result, ['write', 'sync', 'datasync', 'truncate'], args[0]) : result;
        };
      },
    });
  return { promises: wrap(fs.promises, ['open', 'rename', 'unlink', 'mkdir']) };
}

test('an append cut off at any byte is dropped, and the log carries on', async () => {
  const { fs } = memfs();
  await append(fs, TEXTS);
  const whole = fs.readFileSync(SEGMENT);
  for (let cut = 1; cut <= 24 + 'third'.length; cut++) {
    for (const torn of [whole.subarray(0, -cut), Buffer.concat([whole.subarray(0, -cut), Buffer.alloc(cut)])]) {
      fs.writeFileSync(SEGMENT, torn);
      await append(fs, ['x']);
      expect(await read(fs)).toEqual(['first', 'second', 'x']);
    }
  }
});

test('a flipped bit before the last entry is damage, even in a length, and opening leaves the bytes alone', async () => {
  const { fs } = memfs();
  await append(fs, TEXTS);
  const whole = fs.readFileSync(SEGMENT);
  for (let at = 0; at < whole.length - 24 - 'third'.length; at++) {
    const flipped = Buffer.from(whole);
    flipped[at] ^= 1 << (at % 8);
    fs.writeFileSync(SEGMENT, flipped);
    expect(await failureOf(append(fs, ['x']))).toMatchObject({ code: 'DAMAGED', object: SEGMENT });
    expect(fs.readFileSync(SEGMENT)).toEqual(flipped);
  }
});

test('only the last segment may be torn', async () => {
  const { fs } = memfs();
  await append(fs, TEXTS, 1);
  fs.truncateSync(SEGMENT, 26);
  expect(await failureOf(read(fs))).toMatchObject({ code: 'DAMAGED', object: SEGMENT });
});

test.each([
  ['an older one remains', 1, '/store/log-0000000000000003.pondlog'],
  ['it was the only one', 1000, SEGMENT],
])('the loss of the newest segment is seen when %s', async (_name, segmentBytes, newest) => {
  const { fs } = memfs();
  await append(fs, TEXTS, segmentBytes);
  for (const lose of [fs.truncateSync, fs.unlinkSync]) {
    lose(newest);
    expect(await failureOf(read(fs))).toMatchObject({ code: 'DAMAGED', object: newest });
    expect(await failureOf(append(fs, ['x']))).toMatchObject({ code: 'DAMAGED', object: newest });
  }
});

test("a frame inside a torn entry is not taken for one of the log's", async () => {
  const { fs } = memfs();
  await append(fs, ['first', encodeFrame(3, 0, Buffer.from('quoted'))]);
  fs.writeFileSync(SEGMENT, fs.readFileSync(SEGMENT).fill(0, 29, 53));
  expect(await read(fs)).toEqual(['first']);
});

test('contents are synced before their name, and names before the call resolves', async () => {
  const calls = [];
  const fs = intercepted((call, path) => call !== 'open' && calls.push(`${call} ${path}`));
  await withLog(fs, false, async (log, storage) => {
    expect(calls.splice(0)).toEqual(['mkdir /store', 'sync /', 'sync /store']);
    await storage.put('a', Buffer.from('x'));
    const temp = '/store/a.pondtmp';
    expect(calls.splice(0)).toEqual([`write ${temp}`, `datasync ${temp}`, `rename ${temp}`, 'sync /store']);
    await log.append(Buffer.from('x'));
    expect(calls.splice(0)).toEqual(['sync /store', `write ${SEGMENT}`, `datasync ${SEGMENT}`, 'sync /store']);
  });
  // The last entry is written again, since a sync that failed has left its pages counted as clean.
  await withLog(fs, false, () => expect(calls).toEqual(['sync /store', `write ${SEGMENT}`, `datasync ${SEGMENT}`]));
});

test('after a failed sync nothing more is written or deleted', async () => {
  const calls = [];
  let isFailing = false;
  const fs = intercepted((call) => {
    calls.push(call);
    if (isFailing && call === 'datasync') throw errorWith('EIO');
  });
  await withLog(fs, false, async (log, storage) => {
    await storage.put('a', Buffer.from('x'));
    isFailing = true;
    await expect(log.append(Buffer.from('x'))).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    isFailing = false;
    calls.length = 0;
    for (const call of [log.append(Buffer.from('x')), storage.put('b', Buffer.from('x')), storage.delete(['a'])]) {
      await expect(call).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
    }
    expect(calls).toEqual([]);
  });
});

test.each([
  ['ENOSPC', 'STORAGE_FULL', 'Free some disk space'],
  ['EROFS', 'ACCESS_DENIED', 'read-only'],
  ['EACCES', 'ACCESS_DENIED', 'Grant permission'],
])('%s has its own message, and leaves what was acknowledged', async (systemCode, code, advice) => {
  let isFailing = false;
  const fs = intercepted((call) => {
    if (isFailing && call === 'write') throw errorWith(systemCode);
  });
  await append(fs, ['kept']);
  isFailing = true;
  const expected = { name: 'MillpondError', code, message: expect.stringContaining(advice) };
  expect(await failureOf(append(fs, ['lost']))).toMatchObject(expected);
  expect(await failureOf(withLog(fs, false, (_, storage) => storage.put('a', Buffer.from('x'))))).toMatchObject(
    expected,
  );
  expect(await fs.promises.readdir('/store')).toEqual(['log-0000000000000001.pondlog', 'log-0000000000000001.pondtip']);
  expect(await read(fs)).toEqual(['kept']);
});

test("someone else's folder or file is refused untouched, and a reader creates nothing", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, 'notes.txt'), 'mine');
  for (const path of [dir, join(dir, 'notes.txt'), join(dir, 'notes.txt', 'below')]) {
    expect(await failureOf(openStorage(diskStorage(path), false))).toMatchObject({ code: 'FOREIGN_LOCATION' });
  }
  expect(await (await openStorage(diskStorage(join(dir, 'new')), true)).list('')).toEqual([]);
  expect(readdirSync(dir)).toEqual(['notes.txt']);
});

test('the lock holds under another name for the folder, and a writer stops if its lock file is removed', async () => {
  const dir = tempDir();
  mkdirSync(join(dir, 'store'));
  symlinkSync(join(dir, 'store'), join(dir, 'link'));
  const first = await openStorage(diskStorage(join(dir, 'store')), false);
  expect(await failureOf(openStorage(diskStorage(join(dir, 'link')), false))).toMatchObject({ code: 'LOCKED' });
  rmSync(join(dir, 'store', 'millpond.lock'));
  expect(await failureOf(first.put('a', Buffer.from('x')))).toMatchObject({ code: 'FENCED' });
  await first.close();
});

test('the cut of a torn tail is durable before anything is written in its place', async () => {
  const calls = [];
  const fs = intercepted((call, path) => path === SEGMENT && calls.push(call));
  await append(fs, ['first', 'a long entry that is torn']);
  await (await fs.promises.open(SEGMENT, 'r+')).truncate(70);
  calls.length = 0;
  await append(fs, ['x']);
  expect(calls.slice(calls.indexOf('truncate'))).toEqual(['truncate', 'datasync', 'write', 'datasync']);
});
