// If a change fails here, it cannot read what users have stored. Mend the change: the stores stay as they are.
import { describe, expect, onTestFinished, test } from 'vitest';
import { inspect, verify } from '../../src/admin/index.js';
import { OffsetTable } from '../../src/connectors/kafka/stream/offset-table.js';
import { rangeSchema } from '../../src/connectors/kafka/stream/range.js';
import { positionsIn } from '../../src/connectors/kinesis/positions.js';
import { storedJob } from '../../src/engine/run/job-records.js';
import * as millpond from '../../src/index.js';
import { createService } from '../../src/service/index.js';
import { tempDir } from '../support/cleanup.js';
import { startJob, until } from '../support/jobs.js';
import { collect, open } from '../support/library.js';
import { expectSame } from '../support/same.js';
import { frozen, writeTree } from './frozen.mjs';
import { defineJob, KEYS, LAST_FILES, post, START, startFeed, VALUES } from './job.mjs';
import { thawOnS3 } from './thaw.js';

const WAITING = { posts: 2, feed: 1, things: 37 };

const STORES = {
  /** As a kill between two batches left it. */
  disk: { closedCleanly: false, plan: undefined, thaw: async () => writeTree(tempDir(), frozen('disk')) },
  /** A copy, so of generation 1, after a clean stop. */
  level: { closedCleanly: true, plan: undefined, thaw: async () => `level://${writeTree(tempDir(), frozen('level'))}` },
  /** As a kill during a batch's outputs left it. */
  s3: {
    closedCleanly: false,
    plan: START + 6000,
    thaw: () => thawOnS3('s3'),
  },
};

const rowsOf = async (store, name, options?) => Object.fromEntries(await collect(store.state(name, options)));

describe.each(Object.entries(STORES))('the frozen store %s', (name, { closedCleanly, plan, thaw }) => {
  test('gains a digest for each state with its next commit', async () => {
    const location = await thaw();
    const store = await open(location);
    await store.commit().then(() => store.close());
    const { states } = (await open(location, { readOnly: true })).inner.catalog;
    expect(new Set([...states.values()].map(({ digest }) => typeof digest))).toEqual(new Set(['number']));
  });

  test('is sound, and holds what it was given', async () => {
    const location = await thaw();
    expect(await verify(location)).toMatchObject({ ok: true, version: 8 });
    const found = await inspect(location);
    expect(found).toMatchObject({ closedCleanly, lastBatch: START + 5000, waitingRecords: WAITING });
    expect(found.recovery).toEqual({ snapshotVersion: 6, commitsToReplay: 2, unfinishedBatch: plan });
    expect(found.states.find((state) => state.name === 'visits').eventTime).toBe(5600);

    const store = await open(location, { readOnly: true });
    expect(store.positions).toEqual({ orders: 43, cursor: { page: 7n } });
    expect(store.savepoints).toEqual([
      { name: 'first', version: 4, createdAt: START + 1500 },
      { name: 'before-restore-5', version: 5, createdAt: START + 3500 },
    ]);
    const keys = store.state('keys');
    expect(KEYS.map((key) => keys.get(key))).toEqual([...KEYS.keys()]);
    expectSame(
      (await collect(keys)).sort(([, a], [, b]) => a - b).map(([key]) => key),
      KEYS,
    );
    const values = store.state('values');
    expectSame([values.size, VALUES.map((_, rank) => values.get(rank))], [37, VALUES]);
    expect(await rowsOf(store, 'counts')).toEqual({ a: 3, b: 2, c: 1, e: 1, short: 1, long: 1 });
    expect(await rowsOf(store, 'ordered')).toEqual({ ann: 11, bob: 7 });
    expect(await rowsOf(store, 'refunded')).toEqual({ ann: 4 });
    expect(await rowsOf(store, 'posts')).toEqual({ first: [2, START + 1000], second: [2, START + 5000] });
    expect(await rowsOf(store, 'lines')).toMatchObject({
      'words.txt': { offset: 6, lines: 2, head: 3005242366, tail: 3005242366 },
      'old.gz': { offset: 22, lines: 1, gzip: { start: 0, read: 2, length: 2 } },
    });

    // These two sources need their servers to run, so only their own readers are tried.
    const topic = `orders-${name}`;
    const lanes = await new OffsetTable(store.inner.state('orders'), [topic]).load();
    expect(Object.fromEntries(lanes.map(({ partition, offset }) => [partition, offset]))).toEqual({ 0: 2, 1: 1 });
    const ranges = storedJob(location, store.inner.catalog).plan?.ranges;
    const planned = rangeSchema
      .parse(ranges?.get('orders') ?? [])
      .map(({ partition, from, until }) => [partition, from, until]);
    expect(planned).toEqual(
      plan
        ? [
            [0, 2, 2],
            [1, 1, 2],
          ]
        : [],
    );
    const refunds = positionsIn(store.inner.state('refunds'));
    await refunds.load();
    expect(refunds.origin).toMatchObject({ name: 'refunds', from: 0 });
    expect(refunds.rows.get('shardId-000000000000').after).toMatch(/^\d{56}$/);

    const first = { a: 3, b: 1, c: 1, short: 1, long: 1 };
    const [saved, undone] = [await open(location, { savepoint: 'first' }), await open(location, { version: 5 })];
    expect([await rowsOf(saved, 'counts'), saved.positions.orders]).toEqual([first, 42]);
    expect(await rowsOf(undone, 'counts')).toEqual({ ...first, oops: 1 });
  });

  test('lets its job carry on', async () => {
    const location = await thaw();
    const folder = writeTree(tempDir(), LAST_FILES);
    const feed = await startFeed();
    onTestFinished(() => feed.close());
    const shown = {};
    const show = (output, time, records) => {
      if (records.length > 0) shown[output] = { ...shown[output], [time]: records };
    };
    const define = (ssc) => void defineJob(millpond, ssc, { folder, feed, numbers: [1, 2, 3, 4], show });
    const dropState = ['orders', 'ordered', 'refunds', 'refunded'];
    const job = await startJob(location, define, { at: START + 6000, dropState });

    const service = createService(job.ssc);
    // One key is in the state, and the other in a block that waits.
    for (const key of ['first', 'third']) expect(await post(service, key, ['again'])).toEqual({ accepted: 2 });
    await until(() => feed.resumedAt.length > 0);
    expect(feed.resumedAt).toEqual(['2']);
    await job.tick();
    writeTree(folder, [['rows/visits.csv', `${LAST_FILES.get('rows/visits.csv')}cy;6150\n`]]);
    await job.tick(10_000);
    await job.stop();

    const { things, ...others } = shown;
    expectSame(things, { 7000: VALUES });
    const counts = Object.entries({ a: 3, b: 3, c: 1, short: 1, long: 1, e: 1, d: 2, f: 2 });
    expect(others).toEqual({
      counts: { 10000: ['short left at 1'], 17000: ['a left at 3', 'c left at 1'] },
      visits: { 8000: ['ann left at 1'] },
      window: { 10000: 'a b a c a short long b e b d d f f'.split(' ') },
      count: { 10000: [14] },
      letters: { 10000: [21] },
      byValue: { 10000: counts },
      byKey: { 10000: counts },
      grouped: { 10000: counts.map(([word, count]) => [word, Array(count).fill(1)]) },
    });
    const store = await open(location, { readOnly: true });
    expect(await rowsOf(store, 'counts')).toEqual({ b: 3, d: 2, e: 1, f: 2, long: 1 });
    expect(await rowsOf(store, 'updateStateByKey-1', { schemaVersion: 2 })).toEqual({ total: 10 });
    expect([job.logs, (await verify(location)).ok]).toEqual([[], true]);
  });
});
