import assert from 'node:assert/strict';
import { hasCode } from '../errors.js';
import { openStorage } from '../storage/guard.js';
import type { OpenStorage, Storage, StorageLog } from '../storage/storage.js';

/** One check of the storage contract. `run` rejects if the back end breaks it. */
export interface ConformanceCheck {
  readonly name: string;
  run(): Promise<void>;
}

/** Opens the storage, or the place at `path` within it. */
type Open = (mode: 'write' | 'read', path?: string) => Promise<OpenStorage>;

/**
 * The checks that every back end must pass, for any test runner. `create` gives a new, empty storage each time.
 *
 * @example for (const { name, run } of storageConformance(() => myStorage())) test(name, run);
 */
export function storageConformance(create: () => Storage | Promise<Storage>): ConformanceCheck[] {
  return Object.entries(CHECKS).map(([name, check]) => ({
    name,
    async run() {
      const storage = await create();
      const opened: OpenStorage[] = [];
      try {
        await check(async (mode, path) => {
          opened.push(await openStorage(path ? storage.within!(path) : storage, mode === 'read'));
          return opened.at(-1)!;
        }, storage);
      } finally {
        await Promise.allSettled(opened.map((each) => each.close()));
      }
    },
  }));
}

const bytesOf = (text: string): Uint8Array => new TextEncoder().encode(text);
const textOf = (bytes: Uint8Array | undefined): string | undefined => bytes && new TextDecoder().decode(bytes);

/** The entries' texts, after checking that their indexes run without a gap up to `next`. */
async function textsOf(log: StorageLog, from: number): Promise<string[]> {
  const texts: string[] = [];
  let expected: number | undefined;
  for await (const { index, bytes } of log.read(from)) {
    assert.ok(index >= from, `read(${from}) gave entry ${index}`);
    assert.equal(index, expected ?? index, 'the indexes have a gap');
    expected = index + 1;
    if (bytes) texts.push(textOf(bytes)!);
  }
  assert.equal(expected ?? log.next, log.next, 'the entries must end just before `next`');
  return texts;
}

async function appendAll(log: StorageLog, texts: string[]): Promise<number[]> {
  const indexes: number[] = [];
  for (const text of texts) {
    indexes.push(log.next);
    await log.append(bytesOf(text));
    assert.equal(log.next, indexes.at(-1)! + 1, 'an append must raise `next` by one');
  }
  return indexes;
}

const CHECKS: Record<string, (open: Open, storage: Storage) => Promise<void>> = {
  async 'a new storage is empty'(open) {
    const storage = await open('write');
    assert.deepEqual(await storage.list(''), []);
    assert.equal(await storage.get('missing'), undefined);
    assert.deepEqual(await textsOf(await storage.openLog('log'), 1), []);
  },

  async 'objects and entries come back byte for byte after a reopen'(open) {
    const large = Uint8Array.from({ length: 3_000_000 }, (_, at) => (at * 7 + (at >> 8)) & 255);
    const samples = [large, large.subarray(5, 300), new Uint8Array(1)];
    const writer = await open('write');
    const log = await writer.openLog('log');
    for (const [rank, bytes] of samples.entries()) {
      await writer.put(`object-${rank}`, bytes);
      await log.append(bytes);
    }
    await writer.close();
    const reader = await open('read');
    const entries: Uint8Array[] = [];
    for await (const { bytes } of (await reader.openLog('log')).read(1)) if (bytes) entries.push(bytes);
    assert.equal(entries.length, samples.length);
    for (const [rank, bytes] of samples.entries()) {
      assert.equal(Buffer.compare((await reader.get(`object-${rank}`))!, bytes), 0);
      assert.equal(Buffer.compare(entries[rank]!, bytes), 0);
    }
  },

  async 'a put never replaces an object'(open) {
    const storage = await open('write');
    await storage.put('name', bytesOf('first'));
    await assert.rejects(storage.put('name', bytesOf('second')), { code: 'ALREADY_EXISTS' });
    assert.equal(textOf(await storage.get('name')), 'first');
  },

  async 'of racing puts exactly one wins'(open) {
    const storage = await open('write');
    const texts = ['a', 'b', 'c', 'd', 'e'];
    const results = await Promise.allSettled(texts.map((text) => storage.put('name', bytesOf(text))));
    const winners = texts.filter((_, rank) => results[rank]!.status === 'fulfilled');
    assert.deepEqual(winners, [textOf(await storage.get('name'))]);
  },

  async 'list gives sorted names by prefix, and no logs'(open) {
    const storage = await open('write');
    for (const name of ['b-2', 'a', 'b', 'b-10', 'c']) await storage.put(name, bytesOf(name));
    await appendAll(await storage.openLog('b'), ['entry']);
    assert.deepEqual(await storage.list(''), ['a', 'b', 'b-10', 'b-2', 'c']);
    assert.deepEqual(await storage.list('b-'), ['b-10', 'b-2']);
  },

  async 'delete removes just the objects named, ignores missing ones and frees the name'(open) {
    const storage = await open('write');
    for (const name of ['a', 'ab', 'b']) await storage.put(name, bytesOf(name));
    await storage.delete([]);
    await storage.delete(['a', 'missing', 'b']);
    assert.deepEqual(await storage.list(''), ['ab']);
    assert.equal(await storage.get('a'), undefined);
    await storage.put('a', bytesOf('again'));
    assert.equal(textOf(await storage.get('a')), 'again');
  },

  async 'a log keeps its order across reopens, and reads from any index'(open) {
    const texts = Array.from({ length: 24 }, (_, rank) => `entry ${rank}`);
    const indexes: number[] = [];
    for (const part of [texts.slice(0, 12), [], texts.slice(12)]) {
      const storage = await open('write');
      indexes.push(...(await appendAll(await storage.openLog('log'), part)));
      await storage.close();
    }
    const log = await (await open('read')).openLog('log');
    for (const rank of [0, 9, 12, 23]) assert.deepEqual(await textsOf(log, indexes[rank]!), texts.slice(rank));
    assert.deepEqual(await textsOf(log, log.next), []);
  },

  async 'logs do not share entries'(open) {
    const storage = await open('write');
    const [first, second] = [await storage.openLog('log'), await storage.openLog('log-2')];
    await Promise.all([appendAll(first, ['a', 'b']), appendAll(second, ['c'])]);
    await second.trim(second.next);
    assert.deepEqual(await textsOf(first, 1), ['a', 'b']);
  },

  async 'trim keeps the entries from its index on'(open) {
    const log = await (await open('write')).openLog('log');
    const indexes = await appendAll(log, ['a', 'b', 'c', 'd']);
    await Promise.all([log.trim(indexes[2]!), log.append(bytesOf('e'))]);
    assert.deepEqual(await textsOf(log, indexes[2]!), ['c', 'd', 'e']);
  },

  async 'an index is never used twice, even after the whole log is trimmed'(open) {
    const first = await open('write');
    const log = await first.openLog('log');
    await appendAll(log, ['a', 'b', 'c']);
    const { next } = log;
    await log.trim(next);
    await first.close();
    const reopened = await (await open('write')).openLog('log');
    assert.ok(reopened.next >= next, `next went back from ${next} to ${reopened.next}`);
    await appendAll(reopened, ['d']);
    assert.deepEqual(await textsOf(reopened, next), ['d']);
  },

  async 'a second writer is refused, or fences the first'(open) {
    const first = await open('write');
    const firstLog = await first.openLog('log');
    await appendAll(firstLog, ['before']);
    let second: OpenStorage;
    try {
      second = await open('write');
    } catch (error) {
      assert.ok(hasCode(error, 'LOCKED'), error as Error);
      // The refusal must leave the first writer its lock.
      await assert.rejects(open('write'), { code: 'LOCKED' });
      await appendAll(firstLog, ['after']);
      await first.close();
      assert.deepEqual(await textsOf(await (await open('write')).openLog('log'), 1), ['before', 'after']);
      return;
    }
    const secondLog = await second.openLog('log');
    await assert.rejects(firstLog.append(bytesOf('stale')), { code: 'FENCED' });
    await assert.rejects(first.put('stale', bytesOf('stale')), { code: 'FENCED' });
    await assert.rejects(first.checkWriter!(), { code: 'FENCED' });
    await appendAll(secondLog, ['after']);
    assert.deepEqual(await textsOf(secondLog, 1), ['before', 'after']);
  },

  async 'a place within another, if there are such, has its own objects, logs and writer'(open, storage) {
    if (!storage.within) return;
    const paths = [undefined, 'tasks/1', 'tasks/10'];
    const writers: OpenStorage[] = [];
    for (const path of paths) writers.push(await open('write', path));
    for (const [rank, writer] of writers.entries()) {
      await writer.put(`object-${rank}`, bytesOf('bytes'));
      await appendAll(await writer.openLog('log'), [`entry ${rank}`]);
      await writer.close();
    }
    for (const [rank, path] of paths.entries()) {
      const reopened = await open('write', path);
      assert.deepEqual(await reopened.list(''), [`object-${rank}`]);
      assert.deepEqual(await textsOf(await reopened.openLog('log'), 1), [`entry ${rank}`]);
    }
  },

  async 'a reader does not disturb a writer'(open) {
    const writer = await open('write');
    const log = await writer.openLog('log');
    await appendAll(log, ['before']);
    // A back end that cannot be read while it is written says so.
    const reader = await open('read').catch((error) => assert.ok(hasCode(error, 'LOCKED'), error));
    const seen = reader ? await reader.openLog('log') : undefined;
    await appendAll(log, ['after']);
    if (seen) assert.deepEqual(await textsOf(seen, 1), ['before']);
    assert.deepEqual(await textsOf(log, 1), ['before', 'after']);
  },
};
