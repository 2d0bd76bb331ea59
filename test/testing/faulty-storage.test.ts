import { describe, expect, test } from 'vitest';
import { faultyStorage, storageConformance } from '../../src/testing/index.js';
import { tempDir } from '../support/cleanup.js';
import { failureOf } from '../support/jobs.js';

const BYTES = Uint8Array.of(1, 2);
const FAILED = { code: 'STORAGE_FAILED' };

describe('without faults', () => {
  for (const { name, run } of storageConformance(() => faultyStorage())) test(name, run);
});

test.each([
  ['fail', ['b']],
  ['fail-after', ['a', 'b']],
  ['crash', []],
  ['crash-after', ['a']],
])('%s leaves %j', async (kind, left) => {
  const storage = faultyStorage({ location: tempDir(), fault: ({ name }) => (name === 'a' ? kind : undefined) });
  const first = await storage.open({ readOnly: false });
  expect(await failureOf(first.put('a', BYTES))).toMatchObject({
    ...FAILED,
    message: expect.stringContaining('put a'),
  });
  await first.put('b', BYTES).catch(() => {});
  await first.close();
  const second = await storage.open({ readOnly: false });
  expect(await second.list('')).toEqual(left);
  await second.close();
});

test('each call is described, and can be held up; a crash meanwhile ends it', async () => {
  const calls = [];
  let release;
  const storage = faultyStorage({
    fault(call) {
      calls.push(call);
      if (call.method === 'append') return new Promise((resolve) => (release = resolve));
    },
  });
  const log = await (await storage.open({ readOnly: false })).openLog('log');
  const appended = log.append(BYTES);
  storage.crash();
  release();
  expect(await failureOf(appended)).toMatchObject(FAILED);
  expect(log.next).toBe(1);
  expect(calls.at(-1)).toEqual({ number: 3, method: 'append', name: 'log', bytes: 2 });
  expect(storage.calls).toBe(3);
});

test('an open whose reply is lost keeps no lock, and an unknown fault is named', async () => {
  const faults = ['fail-after', undefined, 'explode'];
  const storage = faultyStorage({ fault: () => faults.shift() });
  expect(await failureOf(storage.open({ readOnly: false }))).toMatchObject(FAILED);
  const opened = await storage.open({ readOnly: false });
  expect(await failureOf(opened.get('a'))).toMatchObject({
    code: 'INVALID_ARGUMENT',
    message: expect.stringContaining('explode'),
  });
});

test('a crash reaches the places within it too', async () => {
  const storage = faultyStorage();
  const task = await storage.within('tasks/0').open({ readOnly: false });
  await task.put('before', Buffer.of(1));
  storage.crash();
  await expect(task.put('after', Buffer.of(1))).rejects.toMatchObject({ code: 'STORAGE_FAILED' });
  expect([storage.calls, await (await storage.within('tasks/0').open({ readOnly: true })).list('')]).toEqual([
    2,
    ['before'],
  ]);
});
