// What every store that a new writer takes over must withstand.
import { describe, expect, test } from 'vitest';
import { openStore } from '../../src/state/library/index.js';
import { faults } from '../support/s3-fake.mjs';
import { append, open, openWithLog, startAppender, textsOf } from './support.js';

const FENCED = { code: 'FENCED' };
const bytes = (text) => Buffer.from(text);
const LOG = /pond\.log\./;

/** Holds back the next matching request. `land()` carries it out and answers. */
function holdNext(fake, match) {
  const rule = fake.inject(match, faults.hold);
  return { caught: rule.hit, land: () => rule.hit.then(async ({ apply, send }) => send(await apply())) };
}

/**
 * `startFake` gives the fake S3, or the like of it. `freezeAt` chooses among a writer's requests, by rank.
 * `retriedPutStatus` is the refusal, if any, of a PUT that lands after its retry.
 */
export function fencingTests(startFake, { freezeAt = (count) => Array(count).keys(), retriedPutStatus } = {}) {
  describe('a writer that is frozen while others take over and clean up', () => {
    /** Does all that a writer does, and notes what was acknowledged. */
    async function firstWriter(url, done) {
      const { storage, log } = await openWithLog(url);
      await append(log, 'first 1');
      done.push('first 1');
      await storage.delete(['reused']);
      await storage.put('first', bytes('first'));
      done.push('put');
      await append(log, 'first 2');
      done.push('first 2');
      await log.trim(3);
      await storage.checkWriter();
    }

    async function seed(url) {
      const { storage, log } = await openWithLog(url);
      await append(log, 'seed');
      await storage.put('reused', bytes('seed'));
      await storage.close();
    }

    // A request that is held before it lands, or after, is what a freeze looks like from the store.
    test.each(['before', 'after'])('%s each of its requests lands, harms nothing', async (when) => {
      const fake = await startFake();
      await seed(fake.url('count'));
      fake.resetCounts();
      await firstWriter(fake.url('count'), []);
      const requests = Object.values(fake.counts).reduce((sum, count) => sum + count);
      expect(requests).toBeGreaterThan(20);

      for (const skip of freezeAt(requests, when)) {
        const url = fake.url(`job-${skip}`);
        await seed(url);
        const done = [];
        const rule = fake.inject({ skip }, faults.hold);
        const outcome = firstWriter(url, done).catch((error) => error);
        const frozen = await rule.hit;
        const reply = when === 'after' ? await frozen.apply() : undefined;
        const doneBefore = [...done];

        const second = await openWithLog(url);
        const entries = doneBefore.filter((text) => text !== 'put');
        expect(await textsOf(second.log, 3)).toEqual(expect.arrayContaining(entries));
        if (doneBefore.includes('put')) expect(await second.storage.list('first')).toEqual(['first']);
        await second.storage.close();
        await (await open(url)).close();
        const last = await openWithLog(url);
        await last.storage.delete(['reused']);
        await last.storage.put('reused', bytes('last'));
        await append(last.log, 'spent');
        const start = last.log.next;
        await append(last.log, 'last 1');
        await last.log.trim(start);

        frozen.send(reply ?? (await frozen.apply()));
        const error = await outcome;
        if (error === undefined && doneBefore.length === 0) {
          // It froze before it had read the epochs, so it is the newest writer.
          await expect(append(last.log, 'stale')).rejects.toMatchObject(FENCED);
          expect(await textsOf((await openWithLog(url, true)).log, start)).toEqual(['last 1', 'first 1', 'first 2']);
          continue;
        }
        // Only an answer from before the takeover can still acknowledge anything, and the second writer has seen that.
        if (when === 'before' || frozen.kind !== 'LIST') expect(done).toEqual(doneBefore);
        if (skip < requests - 1 || when === 'before') expect(error, `request ${skip}`).toMatchObject(FENCED);
        await append(last.log, 'last 2');
        const reader = await openWithLog(url, true);
        expect(await textsOf(reader.log, start)).toEqual(['last 1', 'last 2']);
        expect(String(await reader.storage.get('reused'))).toBe('last');
      }
    });

    test('does not acknowledge a slot that it re-creates, and the next trim removes it', async () => {
      const fake = await startFake();
      const first = await openWithLog(fake.url());
      const put = holdNext(fake, { kind: 'PUT' });
      const stale = append(first.log, 'stale').catch((error) => error);
      const { key } = await put.caught;
      const second = await openWithLog(fake.url());
      await append(second.log, 'a', 'b');
      await second.log.trim(second.log.next);
      await put.land();
      expect(await stale).toMatchObject({ ...FENCED, message: expect.stringContaining('has taken over') });
      expect(await fake.keys(LOG)).toContain(key);
      expect((await openWithLog(fake.url(), true)).log.next).toBe(second.log.next);
      await append(second.log, 'c');
      await second.log.trim(second.log.next);
      expect(await fake.keys(LOG)).toHaveLength(1);
    });

    test('in a real process, under SIGSTOP, loses nothing that it acknowledged', async () => {
      const fake = await startFake();
      const first = startAppender(fake.url(), 'first');
      await first.until((line) => line === 'first 5');
      first.child.kill('SIGSTOP');
      const second = await openWithLog(fake.url());
      const seen = await textsOf(second.log);
      await append(second.log, 'a', 'b', 'c');
      await second.log.trim(second.log.next);
      first.child.kill('SIGCONT');
      await first.ended;
      expect(first.lines.pop()).toBe('FENCED');
      expect(seen.slice(0, first.lines.length)).toEqual(first.lines);
      await append(second.log, 'd');
    });
  });

  describe('a write that lands late', () => {
    test('just before the filler becomes part of the log', async () => {
      const fake = await startFake();
      const first = await openWithLog(fake.url());
      const entry = holdNext(fake, { kind: 'PUT', key: LOG });
      const stale = append(first.log, 'late').catch((error) => error);
      await entry.caught;
      const filler = holdNext(fake, { kind: 'PUT', key: LOG });
      const opening = openWithLog(fake.url());
      await filler.caught;
      await entry.land();
      expect(await stale).toMatchObject(FENCED);
      await filler.land();
      const { log } = await opening;
      await append(log, 'next');
      expect(await textsOf(log)).toEqual(['late', 'next']);
    });

    test('where a deleted filler was is never read', async () => {
      const fake = await startFake();
      const first = await openWithLog(fake.url());
      await append(first.log, 'a');
      const entry = holdNext(fake, { kind: 'PUT' });
      const stale = append(first.log, 'late').catch((error) => error);
      const { key } = await entry.caught;
      await openWithLog(fake.url());
      const earlyReader = await openWithLog(fake.url(), true);
      await append((await openWithLog(fake.url())).log, 'b');
      await entry.land();
      expect(await stale).toMatchObject(FENCED);
      expect(await fake.keys(LOG)).toContain(key);
      await expect(textsOf(earlyReader.log)).rejects.toThrow('entry 3 is missing');
      expect(await textsOf((await openWithLog(fake.url(), true)).log)).toEqual(['a', 'b']);
      expect(await textsOf((await openWithLog(fake.url())).log)).toEqual(['a', 'b']);
      expect(await fake.keys(LOG)).not.toContain(key);
    });

    test('cannot give a writer its old epoch back', async () => {
      const fake = await startFake();
      const claim = fake.inject({ kind: 'PUT', key: /pond\.writer/ }, faults.drop);
      const first = await open(fake.url());
      for (let count = 0; count < 3; count++) await open(fake.url());
      expect((await (await claim.hit).apply()).status).toBe(retriedPutStatus);
      await expect(first.checkWriter()).rejects.toMatchObject(FENCED);
    });

    test('neither replaces nor deletes a newer object of the same name', async () => {
      const fake = await startFake();
      const storage = await open(fake.url());
      const put = fake.inject({ kind: 'PUT' }, faults.drop);
      await storage.put('name', bytes('old'));
      const removal = fake.inject({ kind: 'DELETE' }, faults.drop);
      await storage.delete(['name']);
      await storage.put('name', bytes('new'));
      await (await removal.hit).apply();
      await (await put.hit).apply();
      expect(String(await storage.get('name'))).toBe('new');
      expect(await storage.list('')).toEqual(['name']);
      await storage.delete(['name']);
      expect(await fake.keys(/pond\.object/)).toEqual([]);
    });
  });

  test('a fenced writer deletes nothing, and reports no loss of its own', async () => {
    const fake = await startFake();
    const attempts = [
      ({ storage }) => storage.delete(['kept']),
      ({ storage }) => storage.get('missing'),
      ({ log }) => log.trim(log.next),
    ];
    await (await open(fake.url())).put('kept', bytes('kept'));
    for (const attempt of attempts) {
      const old = await openWithLog(fake.url());
      await append(old.log, 'a', 'b');
      await open(fake.url());
      const keys = await fake.keys();
      await expect(attempt(old)).rejects.toMatchObject(FENCED);
      expect(await fake.keys()).toEqual(keys);
    }
  });

  test("a writer that meets its successor's object is told that it is fenced", async () => {
    const fake = await startFake();
    const first = await open(fake.url('store'));
    const { caught, land } = holdNext(fake, { kind: 'LIST', key: /pond\.object\./ });
    const put = first.put('same', bytes('first')).catch((error) => error);
    await caught;
    await (await open(fake.url('store'))).put('same', bytes('second'));
    await land();
    expect(await put).toMatchObject(FENCED);
  });

  test('of writers that start together, at most one goes on', async () => {
    const fake = await startFake();
    const writers = await Promise.allSettled([1, 2, 3, 4].map(() => open(fake.url())));
    const checks = await Promise.allSettled(
      writers.map(({ value, reason }) => value?.checkWriter() ?? Promise.reject(reason)),
    );
    expect(checks.map(({ reason }) => reason?.code ?? 'writer').sort()).toEqual([
      'FENCED',
      'FENCED',
      'FENCED',
      'writer',
    ]);
  });

  test('a writer whose location was wiped and used anew is fenced', async () => {
    const fake = await startFake();
    const first = await open(fake.url());
    await fake.wipe();
    await open(fake.url());
    await expect(first.checkWriter()).rejects.toMatchObject(FENCED);
  });

  test('restarts do not pile up objects, even if nothing is ever trimmed', async () => {
    const fake = await startFake();
    await append((await openWithLog(fake.url())).log, 'a');
    for (let count = 0; count < 20; count++) await (await openWithLog(fake.url())).storage.close();
    // The format mark, two epochs, and the entry with a filler on each side.
    expect(await fake.keys()).toHaveLength(6);
    const { log } = await openWithLog(fake.url(), true);
    expect(log.next).toBe(23);
    expect(await textsOf(log)).toEqual(['a']);
    expect(await textsOf(log, 10)).toEqual([]);
  });

  test('a new store keeps its id though the roots of two earlier writers land late', async () => {
    const fake = await startFake();
    const late = [];
    for (const _ of [1, 2]) {
      const { caught, land } = holdNext(fake, { kind: 'PUT', key: /pond\.object\.store\./ });
      late.push({ land, opened: openStore(fake.url()).catch((error) => error) });
      await caught;
    }
    await late[0].land();
    const store = await openStore(fake.url());
    await late[1].land();
    for (const { opened } of late) expect(await opened).toMatchObject(FENCED);
    store.state('counts').set('a', 1);
    await store.commit();
    await store.close();
    const reader = await openStore(fake.url(), { readOnly: true });
    expect(reader.state('counts').get('a')).toBe(1);
    await reader.close();
  });
}
