import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { cli, startCli } from '../support/processes.js';
import { openStore, set } from '../support/stores.js';

async function storeWith(entries) {
  const dir = tempDir();
  const store = await openStore(dir);
  for (const [key, value] of entries) set(store, 'things', key, value);
  await store.commit();
  return { dir, store };
}

test('state dump prints committed keys as tagged JSON, beside a live writer', async () => {
  const { dir, store } = await storeWith([
    ['a', 1],
    [[1, 'b'], { big: 7n }],
  ]);
  set(store, 'things', 'uncommitted', 1);
  expect(await cli(['state', 'dump', dir, 'things'])).toMatchObject({
    code: 0,
    stdout: '{"key":"a","value":1}\n{"key":[1,"b"],"value":{"big":{"$bigint":"7"}}}\n',
    stderr: '',
  });
  expect(await cli(['state', 'dump', dir, 'thing'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("Use one of: 'things'"),
  });
});

test('state dump ends quietly when its reader does', async () => {
  const { dir } = await storeWith(Array.from({ length: 100_000 }, (_, n) => [n, n]));
  const dump = startCli(['state', 'dump', dir, 'things']);
  dump.child.stdout.once('data', () => dump.child.stdout.destroy());
  expect(await dump.ended).toMatchObject({ code: 0, stderr: '' });
});

test('verify passes a sound store, and names the damaged file with exit code 1', async () => {
  const { dir, store } = await storeWith([['a', 1]]);
  await store.close();
  expect(await cli(['verify', dir])).toMatchObject({ code: 0, stdout: expect.stringContaining('sound at version 1') });
  const log = join(
    dir,
    readdirSync(dir).find((name) => name.startsWith('commits')),
  );
  writeFileSync(log, readFileSync(log).subarray(0, -1));
  expect(await cli(['verify', dir])).toMatchObject({ code: 1, stdout: expect.stringContaining(log) });
  const { code, stdout } = await cli(['verify', dir, '--json']);
  expect([code, JSON.parse(stdout)]).toMatchObject([1, { ok: false, damage: [{ object: log }] }]);
});

test.each([['verify'], ['state', 'dump']])(
  '%s on a mistyped location says so, and creates nothing',
  async (...command) => {
    const location = join(tempDir(), 'typo');
    const result = await cli([...command, location, ...command.slice(1)]);
    expect(result).toMatchObject({ code: 1, stderr: expect.stringContaining(`no Millpond store at ${location}`) });
    expect(existsSync(location)).toBe(false);
  },
);
