import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { cli, dumped } from '../support/processes.js';

test('the demo kills its job, shows a timeout, ends exact, and never touches a store that is there', async () => {
  const location = join(tempDir(), 'store');
  const { code, stdout } = await cli(['demo', '--checkpoint', location]);
  expect([code, stdout.match(/ SIGKILL {2}/g).length, stdout.match(/ recovered {2}/g).length]).toEqual([0, 5, 5]);
  expect(stdout).toContain('"heron" timed out');
  const words = Number(/exact: ([\d,]+) words/.exec(stdout)[1].replaceAll(',', ''));
  expect([...(await dumped(location, 'counts')).values()].reduce((a, b) => a + b)).toBe(words);

  const files = readdirSync(location);
  expect(await cli(['demo', '--checkpoint', location])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('already holds a store'),
  });
  expect(readdirSync(location)).toEqual(files);
});

test("the demo refuses someone else's folder", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, 'thesis.txt'), 'mine');
  expect(await cli(['demo', '--checkpoint', dir])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('thesis.txt'),
  });
  expect(readdirSync(dir)).toEqual(['thesis.txt']);
});
