import { randomBytes } from 'node:crypto';
import fs from 'node:fs';
import { join } from 'node:path';
import { Level } from 'level';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { MIB } from '../../src/base/limits.js';
import { levelStorage } from '../../src/storage/level/level-storage.js';
import { storageConformance } from '../../src/testing/conformance.js';
import { tempDir } from '../support/cleanup.js';
import { append, open, openWithLog, startAppender, startProcess, stubEnv, textsOf } from './support.js';

const LOCKED = { code: 'LOCKED' };
const filesOf = (dir, pattern = /^/) => fs.readdirSync(dir).filter((name) => pattern.test(name));
const contentsOf = (dir) => filesOf(dir).map((name) => [name, fs.readFileSync(join(dir, name), 'hex')]);
const bytesIn = (dir) =>
  filesOf(dir).reduce((sum, name) => sum + (fs.statSync(join(dir, name), { throwIfNoEntry: false })?.size ?? 0), 0);

function newStore() {
  const dir = join(tempDir(), 'new', 'store');
  return { dir, url: `level://${dir}` };
}

function spyOnBatch() {
  const spy = vi.spyOn(Level.prototype, '_batch');
  onTestFinished(() => spy.mockRestore());
  return spy;
}

describe('conformance', () => {
  for (const { name, run } of storageConformance(() => levelStorage(newStore().dir))) test(name, run);
});

describe('durability', () => {
  test('every write is synced', async () => {
    const batch = spyOnBatch();
    const { storage, log } = await openWithLog(newStore().url);
    await append(log, 'a', 'b');
    await storage.put('name', Buffer.from('bytes'));
    await storage.delete(['name']);
    await log.trim(2);
    expect(batch.mock.calls.map(([, options]) => options.sync)).toEqual([true, true, true, true, true]);
  });

  test('kill -9 loses nothing that was acknowledged, and ends the lock', async () => {
    const { url } = newStore();
    const acknowledged = [];
    for (const name of ['first', 'second']) {
      const writer = startAppender(url, name, 300_000);
      await writer.until((line) => line === `${name} 20`);
      await expect(open(url)).rejects.toMatchObject(LOCKED);
      await expect(open(url, true)).rejects.toMatchObject(LOCKED);
      writer.child.kill('SIGKILL');
      await writer.ended;
      acknowledged.push(...writer.lines);
    }
    const texts = await textsOf((await openWithLog(url)).log);
    expect(texts.map((text) => text.trim())).toEqual(expect.arrayContaining(acknowledged));
  });

  test('a large entry that fails half way is not there, and nothing is written after it', async () => {
    const { url } = newStore();
    const { storage, log } = await openWithLog(url);
    await append(log, 'a');
    const write = Level.prototype._batch;
    const full = Object.assign(new Error('IO error: 000003.log: No space left on device'), { code: 'LEVEL_IO_ERROR' });
    spyOnBatch().mockImplementationOnce(write).mockRejectedValueOnce(full);
    await expect(log.append(Buffer.alloc(9 * MIB))).rejects.toMatchObject({ code: 'STORAGE_FULL' });
    await expect(storage.put('name', Buffer.from('bytes'))).rejects.toMatchObject({ code: 'STORAGE_FULL' });
    await storage.close();
    const second = await openWithLog(url);
    const large = randomBytes(6 * MIB).toString('hex');
    await append(second.log, large);
    await second.storage.close();
    const texts = await textsOf((await openWithLog(url, true)).log);
    expect(texts.map((text) => (text === large ? 'large' : text))).toEqual(['a', 'large']);
  });

  test('a creation that a crash cut short is finished', async () => {
    const { dir, url } = newStore();
    fs.mkdirSync(dir, { recursive: true });
    const files = { 'millpond-level.lock': '', CURRENT: 'MANIFEST-000001\n', 'MANIFEST-000001': '' };
    for (const [name, text] of Object.entries(files)) fs.writeFileSync(join(dir, name), text);
    expect(await (await open(url, true)).list('')).toEqual([]);
    await append((await openWithLog(url)).log, 'a');
  });
});

test('deleting frees the disk, even if nothing more is written', async () => {
  const { dir, url } = newStore();
  const storage = await open(url);
  const names = Array.from({ length: 12 }, (_, rank) => `piece-${rank}`);
  for (const name of names) await storage.put(name, Buffer.alloc(4 * MIB));
  expect(bytesIn(dir)).toBeGreaterThan(48 * MIB);
  await storage.delete(names.slice(1));
  await storage.close();
  expect(bytesIn(dir)).toBeLessThan(16 * MIB);
});

test('a refused open in this process, by any path, leaves the first its lock', async () => {
  const { dir, url } = newStore();
  const { log } = await openWithLog(url);
  fs.symlinkSync(dir, `${dir}-link`, 'junction');
  for (const again of [url, `${url}-link`]) {
    for (const readOnly of [false, true]) await expect(open(again, readOnly)).rejects.toMatchObject(LOCKED);
  }
  const { lines, ended } = startProcess(
    `const { Level } = await import('level');
    await open('level://' + args[0]).catch((error) => console.log(error.code));
    await new Level(args[0]).open().catch((error) => console.log(error.cause.code));`,
    dir,
  );
  await ended;
  expect(lines).toEqual(['LOCKED', 'LEVEL_LOCKED']);
  await append(log, 'still the writer');
});

describe('a reader', () => {
  test('creates nothing', async () => {
    const { dir, url } = newStore();
    expect(await textsOf((await openWithLog(url, true)).log)).toEqual([]);
    expect(fs.existsSync(dir)).toBe(false);
  });

  test('changes no file, keeps no writer out, and removes its copy', async () => {
    const { dir, url } = newStore();
    const first = await openWithLog(url);
    await append(first.log, 'a');
    await first.storage.close();
    const before = contentsOf(dir);
    const temp = tempDir();
    stubEnv({ TMPDIR: temp, TEMP: temp });
    const readers = await Promise.all([openWithLog(url, true), openWithLog(url, true)]);
    expect(contentsOf(dir)).toEqual(before);
    await append((await openWithLog(url)).log, 'b');
    expect(filesOf(temp)).toHaveLength(2);
    for (const { storage, log } of readers) {
      expect(await textsOf(log)).toEqual(['a']);
      await storage.close();
    }
    expect(filesOf(temp)).toEqual([]);
  });
});

describe("someone else's folder is refused with nothing changed", () => {
  test.each([
    ['a LevelDB', async (dir) => useOnce(new Level(dir), (level) => level.put('key', 'value'))],
    ['a disk store', async (dir) => useOnce(await open(dir), (disk) => disk.put('name', Buffer.from('bytes')))],
    ['a document', async (dir) => fs.writeFileSync(join(dir, 'notes.txt'), 'notes')],
  ])('%s', async (_name, fill) => {
    const dir = tempDir();
    await fill(dir);
    const before = contentsOf(dir);
    for (const readOnly of [false, true]) {
      await expect(open(`level://${dir}`, readOnly)).rejects.toMatchObject({ code: 'FOREIGN_LOCATION' });
    }
    expect(contentsOf(dir)).toEqual(before);
  });

  test('and so is ours as a plain folder', async () => {
    const { dir, url } = newStore();
    await (await open(url)).close();
    await expect(open(dir)).rejects.toMatchObject({ code: 'FOREIGN_LOCATION' });
  });

  async function useOnce(closable, use) {
    await use(closable);
    await closable.close();
  }
});

describe('damage', () => {
  const TEXTS = Array.from({ length: 8 }, (_, rank) => `entry ${rank} `.padEnd(20_000, '.'));

  /** Half of the entries end up in a table, and half in LevelDB's log. The copy is as kill -9 would leave it. */
  async function crashedStore() {
    const { dir, url } = newStore();
    const first = await openWithLog(url);
    await append(first.log, ...TEXTS.slice(0, 4));
    await first.storage.close();
    await append((await openWithLog(url)).log, ...TEXTS.slice(4));
    const copy = tempDir();
    for (const name of filesOf(dir, /^(?!LOCK$)/)) fs.copyFileSync(join(dir, name), join(copy, name));
    return copy;
  }

  const flipAt = (find) => (path) => {
    const bytes = fs.readFileSync(path);
    bytes[typeof find === 'number' ? find : bytes.indexOf(find)] ^= 1;
    fs.writeFileSync(path, bytes);
  };
  const remove = (path) => fs.rmSync(path);
  const empty = (path) => fs.truncateSync(path);

  test.each([
    ['a flip in the middle of the log', /\.log$/, flipAt('entry 4'), /\d+\.log is damaged/],
    ['a flip in the last write', /\.log$/, flipAt('entry 7'), /\d+\.log is damaged/],
    ['an emptied log', /\.log$/, empty, /\d+\.log is damaged/],
    ['a missing log', /\.log$/, remove, /log file.* is missing/],
    ['a flip in a value of a table', /\.ldb$/, flipAt('entry 2'), /key log\/log\/0+3\/.* is damaged/],
    ['a flip in a key of a table', /\.ldb$/, flipAt('0004/'), /key log\/log\/0+1004\/.* is damaged/],
    ['a flip that puts a key out of order', /\.ldb$/, flipAt('0002/'), /\d+\.ldb is damaged/],
    [
      'a key length on which LevelDB would abort',
      /\.ldb$/,
      (path) => fs.writeFileSync(path, fs.readFileSync(path).fill(3, 1, 2)),
      /\d+\.ldb is damaged/,
    ],
    ['an emptied table', /\.ldb$/, empty, /\d+\.ldb is damaged/],
    ['a missing table', /\.ldb$/, remove, /\d+\.ldb is damaged/],
    ['a flip in the manifest', /^MANIFEST/, flipAt(20), /MANIFEST-\d+ is damaged/],
    ['an emptied manifest', /^MANIFEST/, empty, /MANIFEST-\d+ is damaged/],
    ['a missing manifest', /^MANIFEST/, remove, /MANIFEST-\d+ is damaged/],
    ['an emptied CURRENT', /^CURRENT/, empty, /CURRENT is damaged/],
    ['a missing CURRENT', /^CURRENT/, remove, /CURRENT is damaged/],
    ['a flip in the witness', /witness$/, flipAt(6), /witness is damaged.*delete it/],
  ])('%s is named', async (_name, file, harm, message) => {
    const dir = await crashedStore();
    const path = join(dir, filesOf(dir, file)[0]);
    const sound = fs.readFileSync(path);
    harm(path);
    for (const readOnly of [true, false]) {
      const storage = open(`level://${dir}`, readOnly);
      const read = storage.then(async (opened) => textsOf(await opened.openLog('log')).finally(() => opened.close()));
      const error = await read.catch((error) => error);
      expect(error).toMatchObject({ code: 'DAMAGED', message: expect.stringMatching(message) });
      expect(error.object).toContain(dir);
    }
    // The attempts have destroyed nothing.
    fs.writeFileSync(path, sound);
    expect(await textsOf((await openWithLog(`level://${dir}`)).log)).toEqual(TEXTS);
  });

  test('a flip in one value harms no other', async () => {
    const dir = await crashedStore();
    flipAt('entry 1')(join(dir, filesOf(dir, /\.ldb$/)[0]));
    expect(await textsOf((await openWithLog(`level://${dir}`)).log, 3)).toEqual(TEXTS.slice(2));
  });

  test('a table that a crash left half written is no damage', async () => {
    const dir = await crashedStore();
    fs.writeFileSync(join(dir, '000099.ldb'), 'half');
    expect(await textsOf((await openWithLog(`level://${dir}`)).log)).toEqual(TEXTS);
  });

  test('a database that has lost all of its files is not new', async () => {
    const dir = await crashedStore();
    for (const name of filesOf(dir, /^(?!millpond)/)) remove(join(dir, name));
    await expect(open(`level://${dir}`)).rejects.toMatchObject({ code: 'DAMAGED' });
  });

  test.each(['millpond-level.witness', 'millpond-level.lock'])('%s is made anew', async (name) => {
    const dir = await crashedStore();
    remove(join(dir, name));
    expect(await textsOf((await openWithLog(`level://${dir}`)).log)).toEqual(TEXTS);
    expect(filesOf(dir)).toContain(name);
  });
});
