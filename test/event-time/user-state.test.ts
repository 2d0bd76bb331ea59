import { describe, expect, test } from 'vitest';
import { dumpState, getState, inspect } from '../../src/admin/index.js';
import { aggregators, listState, mapState, tumbling, valueState } from '../../src/index.js';
import { drive } from '../support/driving.js';
import { failureOf, newLocation, startJob } from '../support/jobs.js';
import { allEntries, eventsOf, serviceOf } from '../support/service.js';
import { BACKENDS, bytesOf, watched } from '../support/stores.js';

const transformed = (options) => (input) => ({
  out: input
    .withEventTime(({ time = 0 }) => time, { name: 'time' })
    .keyBy(({ key = 'k' }) => key)
    .transformWithState({ name: 'mine', ...options }),
});
const outputs = (seen) => seen.map(({ out }) => out);

describe.each(BACKENDS)('%s', (_name, backend) => {
  test('a commit holds only the items that changed, and a read decodes only its own', async () => {
    let decoded = 0;
    const codec = { encode: (text) => text, decode: (text) => (decoded++ >= 0 ? text : '') };
    const define = transformed({
      state: { list: listState({ codec }), map: mapState({ codec }) },
      onRecord({ items }, { state: { list, map } }) {
        for (let left = items; left > 0; left--) map.set(list.push('x'.repeat(100)), 'y'.repeat(100));
        return [[list.shift().length, map.get(7).length, list.length, map.size]];
      },
    });
    const { location } = await drive(define, [[{ items: 5000 }]], backend);
    const storage = watched(location);
    decoded = 0;
    const seen = await drive(define, [[{ items: 2 }]], { ...backend, location: storage, at: 5000 });
    expect(seen[0].out).toEqual([[100, 100, 5000, 5001]]);
    expect(decoded).toBeLessThan(10);
    expect(bytesOf(storage.writes.filter(({ method }) => method === 'append'))).toBeLessThan(3000);
  });

  test('a ttl ends each item by the watermark, and leaves nothing stored', async () => {
    const ttl = 10;
    const define = transformed({
      state: { value: valueState({ ttl }), list: listState({ ttl }), map: mapState({ ttl }) },
      onRecord({ time, adds }, { state: { value, list, map } }) {
        if (!adds) return [[value.get(), [...list], list.length, [...map.keys()]]];
        value.set(time);
        list.push(time);
        map.set(time % 2, time);
        return undefined;
      },
    });
    const adding = (...times) => times.map((time) => ({ time, adds: true }));
    const batches = [adding(4, 1, 6), ...[11, 12, 15, 17, 17].map((time) => [{ time }])];
    const seen = await drive(define, batches, { ...backend, restart: 'crash' });
    expect(outputs(seen).slice(2).flat()).toEqual([
      [6, [4, 1, 6], 3, [0, 1]],
      [6, [4, 6], 2, [0]],
      [6, [6], 1, [0]],
      [undefined, [], 0, []],
    ]);
    expect((await inspect(seen.location)).states.find(({ name }) => name === 'mine').keys).toBe(1);
  });

  test("the commands, the service and the feed show a state by the user's key", async () => {
    const location = newLocation();
    const queue = [];
    let client;
    const define = (ssc) => {
      client = serviceOf(ssc);
      const input = ssc.queueStream(queue);
      input.keyBy(({ key }) => key).aggregate(tumbling(9000), aggregators.count(), { name: 'counts' });
      return transformed({
        state: { last: valueState(), list: listState(), map: mapState() },
        onRecord({ n }, { state, timers }) {
          state.last.set(n);
          state.list.push(n);
          state.map.set(`at ${-n}`, n);
          timers.set(500 - n);
        },
        onTimer() {},
      })(input).out;
    };
    const job = await startJob(location, define, backend);
    const keys = ['a', 'ab', 'b', 'abc', 'a\u0004', 'bab', '', 7, ['a', 1], ['a', 2, 3], ['b'], { id: 1 }];
    queue.push([...keys.map((key) => ({ key, n: 300 })), { key: 'ab', n: 2 }, { key: 'ab', n: 130 }]);
    await job.tick();

    const map = new Map([300, 2, 130].map((n) => [`at ${-n}`, n]));
    const value = { state: { last: 130, list: [300, 2, 130], map }, timers: [200, 370, 498] };
    expect((await getState(location, 'mine', 'ab')).value).toEqual(value);
    expect([...(await getState(location, 'mine', 'ab')).value.state.map]).toEqual([...map]);
    expect(await getState(location, 'mine', 'zz')).toBeUndefined();
    const dumped = [];
    for await (const [key] of dumpState(location, 'mine')) dumped.push(key);
    expect(new Set(dumped)).toEqual(new Set(keys));

    const keysOf = async (query) => (await allEntries(client, 'mine', `&limit=2${query}`)).map(({ key }) => key);
    expect(await keysOf('')).toEqual(dumped);
    expect(await keysOf('&prefix=ab')).toEqual(['ab', 'abc']);
    expect(await keysOf('&prefix=a%04')).toEqual(['a\u0004']);
    expect(await keysOf('&prefix=b')).toEqual(['b', 'bab']);
    expect(await keysOf('&prefix=7&keyFormat=json')).toEqual([7]);
    expect(await keysOf('&prefix=["a"]&keyFormat=json')).toEqual(keys.slice(8, 10));
    expect((await client.get('/v1/states/counts/keys/ab')).value).toEqual({
      windows: [{ start: 0, end: 9000, total: 3 }],
    });

    const { value: event } = await eventsOf(
      await client.raw(`/v1/changes?since=${(await inspect(location)).version - 1}`),
    ).next();
    expect(event.changes.filter(({ key }) => key === 7).map(({ state, at, value }) => [state, at, value])).toEqual(
      expect.arrayContaining([
        ['counts', { window: 0, end: 9000 }, 1],
        ['mine', { name: 'last' }, 300],
        ['mine', { name: 'list', item: 0 }, 300],
        ['mine', { name: 'map', entry: 'at -300' }, 300],
      ]),
    );
    expect((await client.get('/v1/status')).watermarks).toContainEqual(
      expect.objectContaining({ step: 'mine', watermark: 0, open: 14, late: 0 }),
    );
    expect(await client.get('/metrics')).toContain('millpond_open_items{step="counts"} 12\n');
    expect((await inspect(location)).states.find(({ name }) => name === 'mine').progress).toMatchObject({ open: 14 });
  });
});

test('a result does not change with the state that it was made of', async () => {
  const define = transformed({
    state: { seen: valueState() },
    *onRecord({ n }, { state }) {
      if (!state.seen.get()) state.seen.set([]);
      state.seen.get().push(n);
      yield state.seen.get();
    },
  });
  const seen = await drive(define, [[{ n: 1 }, { n: 2 }], [{ n: 3 }]], { restart: 'crash' });
  expect(outputs(seen).flat()).toEqual([[1], [1, 2], [1, 2, 3]]);
});

let kept;
test.each([
  [{ onRecord: () => 'text' }, /returned 'text'.*\[result\]/],
  [{ onRecord: () => ({ total: 1 }) }, /Return an array/],
  [{ onRecord: async () => [] }, /synchronous/],
  [{ onRecord: (_, { timers }) => timers.set(1) }, /has no onTimer/],
  [{ onRecord: (_, { timers }) => timers.set(Number.NaN), onTimer() {} }, /timers.set\(\) takes epoch/],
  [{ state: { v: valueState() }, onRecord: (_, { state }) => state.v.set(() => {}) }, /function/],
  [{ onRecord: (_, { timers }) => timers.set(0), onTimer: ({ timers }) => timers.set(0) }, /timers without end/],
])('a slip is a clear error: %#', async (options, message) => {
  expect((await failureOf(drive(transformed(options), [[{}]]))).message).toMatch(message);
});

test('a state is of no use after its call', async () => {
  const onRecord = (_, { state }) => {
    kept = state.v;
  };
  await drive(transformed({ state: { v: valueState() }, onRecord }), [[{}]]);
  expect(() => kept.set(1)).toThrow(/outside the call/);
});

describe('new code', () => {
  const pushing = (state) =>
    transformed({ state, onRecord: ({ n }, { state: { list } }) => list.push(n) && [[...list]] });

  test('migrates each item once', async () => {
    const { location } = await drive(pushing({ list: listState() }), [[{ n: 1 }, { n: 2 }]]);
    const list = listState({ schemaVersion: 2, migrate: (n) => n * 10 });
    const seen = await drive(pushing({ list }), [[], [{ n: 3 }]], { location, at: 5000, restart: 'crash' });
    expect(seen[1].out).toEqual([[10, 20, 3]]);
  });

  test('is refused if it leaves out a state that holds something, or changes its kind', async () => {
    const { location } = await drive(pushing({ list: listState() }), [[{ n: 1 }]]);
    const other = (state, options) => drive(transformed({ state, onRecord() {} }), [], { location, ...options });
    expect((await failureOf(other({}))).message).toMatch(/--drop-state mine.list/);
    expect((await failureOf(other({ list: mapState() }))).message).toMatch(
      /listState 'list'.*no longer declares it so/,
    );
    await other({}, { dropState: ['mine.list'] });
    expect(await getState(location, 'mine', 'k')).toBeUndefined();
  });
});
