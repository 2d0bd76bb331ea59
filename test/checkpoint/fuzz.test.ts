import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { verifyStore } from '../../src/checkpoint/verify.js';
import { decodeValue } from '../../src/codec/decode.js';
import { memoryStorage } from '../../src/storage/memory.js';
import { BlockBuilder, readBlocks } from '../../src/wal/block.js';
import { edited, edits, fuzz, isDamage, long } from '../support/fuzz.js';
import { contentsOf, openStore, set } from '../support/stores.js';

/** A small store with every kind of object and record, as its objects and log entries. */
async function soundStore() {
  const storage = memoryStorage('memory://sound');
  const store = await openStore(storage, { tuning: { snapshotBytes: 25_000, inlineBytes: 1 } });
  for (let n = 0; n < 4; n++) {
    for (const key of [n, `key ${n % 2}`, [n]]) for (const name of ['s', 't']) set(store, name, key, { n, text: 'é' });
    await store.commit({ positions: { n } });
  }
  const builder = new BlockBuilder('source');
  builder.add(['waiting', [1, new Date(0)]]);
  await store.received.append(builder.build());
  await store.close();
  const reader = await storage.open({ readOnly: true });
  const items = [];
  for (const name of await reader.list('')) items.push({ name, bytes: await reader.get(name) });
  for (const log of ['commits', 'received']) {
    for await (const { index, bytes } of (await reader.openLog(log)).read(1)) items.push({ log, index, bytes });
  }
  return items;
}

/** The item with its payload edited, and its checksum made to fit. */
function resealed({ name, log, index, bytes }, id, changes) {
  const old = Buffer.from(bytes);
  const sumOf = (address, sealed) => crc32(sealed.subarray(8), crc32(sealed.subarray(0, 4), crc32(address)));
  const address = [name, `${id}/${name}`, `${id}/${log}/${index}`].find(
    (each) => each && sumOf(each, old) === old.readUInt32LE(4),
  );
  const sealed = Buffer.concat([old.subarray(0, 8), edited(old.subarray(8), changes)]);
  sealed.writeUInt32LE(sumOf(address, sealed), 4);
  return sealed;
}

test('log records, snapshots, marks and received blocks', long, async () => {
  const items = await soundStore();
  const { id } = decodeValue(Buffer.from(items.find(({ name }) => name === 'store').bytes).subarray(8));
  const recoverWith = async ([target, changes]) => {
    const storage = memoryStorage('memory://fuzzed');
    const writer = await storage.open({ readOnly: false });
    for (const item of items) {
      const bytes = item === target ? resealed(item, id, changes) : item.bytes;
      if (item.name) await writer.put(item.name, bytes);
      else {
        const log = await writer.openLog(item.log);
        while (log.next < item.index) await log.append(Buffer.of()).then(() => log.trim(log.next));
        await log.append(bytes);
      }
    }
    await writer.close();
    await verifyStore(storage);
    const store = await openStore(storage);
    for (const name of store.catalog.states.keys()) await contentsOf(store, name);
    const { received, positions } = store;
    expect([positions, ...readBlocks(received.blocks(received.nextRange(1e9)), 1e9)]).not.toHaveLength(0);
    await store.close();
  };
  await fuzz(fc.tuple(fc.noBias(fc.constantFrom(...items)), edits), 400, recoverWith, isDamage);
});
