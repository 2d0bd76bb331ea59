/** One harm to the local copy of `stateBackend: 'leveldb'`, and every kind of read after it. */
import assert from 'node:assert/strict';
import { closeSync, cpSync, openSync, readdirSync, readFileSync, rmSync, writeSync } from 'node:fs';
import { join } from 'node:path';
import { verify } from '../../dist/admin/index.js';
import { createService } from '../../dist/service/index.js';
import { openStore } from '../../dist/state/library/index.js';
import { Random } from '../world/random.mjs';

const KEYS = 3000;
const TTL = 10_000;
const PAGE_BYTES = 4096;
const keyOf = (number) => `key-${String(number).padStart(5, '0')}`;

/** Three rounds, so that the copy's files also hold older rows, and rows that have been deleted. */
const ROUNDS = [1, 3, 7].map((step, round) => ({ step, round, at: 1000 * round }));

/** The entries at `now`, after a commit that adds `added` keys. */
function expected(now, added) {
  const entries = new Map();
  for (const { step, round, at } of ROUNDS) {
    for (let number = 0; number < KEYS; number += step) {
      if ((round > 0 && number % 5 === 0) || now > at + TTL) entries.delete(keyOf(number));
      else entries.set(keyOf(number), `${round} ${number}`.padEnd(30));
    }
  }
  for (let number = 0; number < added; number++) entries.set(`${keyOf(number * 7)}~`, 'added');
  return entries;
}

async function using(folder, now, options, use) {
  const warnings = [];
  const note = (_fields, message) => warnings.push(message);
  const logger = { debug() {}, info() {}, warn: note, error: note };
  const clock = { now: () => now.value ?? now, schedule: () => () => {} };
  const local = { stateBackend: 'leveldb', stateDir: join(folder, 'live/copy'), stateCacheBytes: 50_000 };
  const store = await openStore(join(folder, 'live/checkpoint'), { clock, logger, ...local, ...options });
  try {
    return await use(store, store.state('s', { ttl: TTL }), warnings);
  } finally {
    await store.close();
  }
}

async function entriesOf(map, options) {
  const entries = [];
  for await (const entry of map.entries(options)) entries.push(entry);
  return entries.sort();
}

export async function prepare(folder) {
  for (const { step, round, at } of ROUNDS) {
    await using(folder, at, {}, async (store, map) => {
      for (let number = 0; number < KEYS; number += step) {
        if (round > 0 && number % 5 === 0) map.delete(keyOf(number));
        else map.set(keyOf(number), `${round} ${number}`.padEnd(30));
      }
      await store.commit();
    });
  }
  cpSync(join(folder, 'live'), join(folder, 'sound'), { recursive: true });
}

function harm(folder, random) {
  const root = join(folder, 'live/copy');
  const files = readdirSync(root, { recursive: true })
    .filter((name) => /\d\.(ldb|log)$|MANIFEST|CURRENT/.test(name))
    .sort()
    .map((name) => ({ path: join(root, name), bytes: readFileSync(join(root, name)) }))
    .filter(({ bytes }) => bytes.length > 0);
  // Mostly by size, and now and then a small file as often as a large one.
  const { path, bytes } = random.pick(
    random.chance(0.9) ? files.filter((file) => file.bytes.length > PAGE_BYTES) : files,
  );
  const at = random.int(0, bytes.length - 1);
  const start = at - (at % PAGE_BYTES);
  const fd = openSync(path, 'r+');
  if (random.chance(0.75)) writeSync(fd, Buffer.of(bytes[at] ^ (1 << random.int(0, 7))), 0, 1, at);
  else writeSync(fd, Buffer.alloc(PAGE_BYTES), 0, Math.min(PAGE_BYTES, bytes.length - start), start);
  closeSync(fd);
}

/** Each must be right, or fail. */
function readsOf(store, map, now) {
  const all = () => [...expected(now.value, store.positions.added ?? 0)].sort();
  return {
    async keys() {
      const entries = new Map(all());
      for (let number = 0; number < KEYS + 100; number++)
        assert.equal(map.get(keyOf(number)), entries.get(keyOf(number)));
    },
    scan: async () => assert.deepEqual(await entriesOf(map), all()),
    prefix: async () =>
      assert.deepEqual(
        await entriesOf(map, { prefix: 'key-01' }),
        all().filter(([key]) => key.startsWith('key-01')),
      ),
    async page() {
      const service = createService(store, { logger: { debug() {}, info() {}, warn() {}, error() {} } });
      const reply = await service(new Request('http://localhost/v1/states/s/entries?prefix=key-020&limit=1000'));
      const body = await reply.json();
      await service.close();
      if (!reply.ok) throw body;
      assert.deepEqual(
        body.entries.map(({ key, value }) => [key, value]),
        all().filter(([key]) => key.startsWith('key-020')),
      );
    },
    async deadlines() {
      now.value = TTL + 500;
      assert.equal(map.size, all().length);
    },
    async snapshot() {
      for (let number = 0; number < 400; number++) map.set(`${keyOf(number * 7)}~`, 'added');
      await store.commit({ positions: { added: 400 } });
      for (let round = 0; round < 3; round++) await store.commit();
    },
  };
}

/** Resolves to what came of the harm. It may also abort the process. */
export async function harmAndRead(folder, seed) {
  const random = new Random(seed);
  rmSync(join(folder, 'live'), { recursive: true });
  cpSync(join(folder, 'sound'), join(folder, 'live'), { recursive: true });
  const isOpen = random.chance(0.7);
  if (!isOpen) harm(folder, random);
  const now = { value: 3000 };
  return using(folder, now, { tuning: { snapshotBytes: 1, entryBytes: 150_000 } }, async (store, map, warnings) => {
    if (isOpen) harm(folder, random);
    try {
      for (const read of random.shuffled(Object.values(readsOf(store, map, now)))) await read();
    } catch (error) {
      if (!isOpen || error.code !== 'STORAGE_FAILED') throw error;
      return 'open: an error';
    }
    return isOpen ? 'open: right' : warnings.length > 0 ? 'closed: rebuilt with a warning' : 'closed: right';
  });
}

/** Whatever happened, the checkpoint is whole, and the next start has every key. */
export async function checkAfterwards(folder) {
  assert.deepEqual((await verify(join(folder, 'live/checkpoint'))).damage, []);
  for (const options of [{ stateBackend: 'memory', readOnly: true }, {}]) {
    await using(folder, 3000, options, async (store, map) => {
      const [found, added] = [await entriesOf(map), store.positions.added ?? 0];
      // The commit may have come after some keys had expired.
      const now = found.length === expected(3000, added).size || added === 0 ? 3000 : TTL + 500;
      assert.deepEqual(found, [...expected(now, added)].sort());
    });
  }
}
