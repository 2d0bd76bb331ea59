import { existsSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createProgram } from '../../src/cli/program.js';
import { anyValue } from '../support/arbitraries.js';
import { tempDir } from '../support/cleanup.js';
import { commitTo, open, read } from '../support/library.js';
import { cli, startCli } from '../support/processes.js';
import { expectSame } from '../support/same.js';

const json = async (...args) => JSON.parse((await cli([...args, '--json'])).stdout);

test('a dump piped into an import restores every key and value', async () => {
  const [from, to] = [tempDir(), tempDir()];
  const values = [{ $date: 'mine' }, ...fc.sample(anyValue, 200)];
  await commitTo(from, (store) => values.map((value, n) => store.state('s').set([n, BigInt(n)], value)));
  const [dump, load] = [startCli(['state', 'dump', from, 's']), startCli(['state', 'import', to, 's', '-'])];
  dump.child.stdout.pipe(load.child.stdin);
  expect(await load.ended).toMatchObject({ code: 0, stdout: expect.stringContaining('Imported 201 keys') });
  const map = (await open(to)).state('s');
  for (const [n, value] of values.entries()) expectSame(map.get([n, BigInt(n)]), value);
});

test('savepoint, get, restore, copy, inspect and repair work together without a job file', async () => {
  const [dir, copied] = [tempDir(), join(tempDir(), 'copy')];
  await commitTo(dir, (store) => store.state('s').set(1, 'old'));
  expect(await json('savepoint', 'create', dir, 'first')).toMatchObject({ name: 'first', version: 1 });
  await commitTo(dir, (store) => store.state('s').set(1, 'new'));
  expect((await cli(['state', 'get', dir, 's', '1', '--json-key', '--version', '1'])).stdout).toBe('"old"\n');
  expect(await cli(['state', 'get', dir, 's', '1'])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('--json-key'),
  });
  expect((await cli(['restore', dir, '--savepoint', 'first'])).stdout).toMatch(
    /Restored version 1 as version 3[\s\S]*--savepoint before-restore-2/,
  );
  expect(await json('copy', dir, copied)).toMatchObject({ version: 3, savepoints: 2 });
  expect(await json('inspect', copied)).toMatchObject({
    version: 3,
    lastBatch: null,
    states: [{ name: 's', keys: 1 }],
    recovery: { unfinishedBatch: null },
  });
  rmSync(
    join(
      copied,
      readdirSync(copied).find((name) => name.includes('saved-')),
    ),
  );
  expect((await cli(['repair', copied])).stdout).toMatch(/DAMAGED[\s\S]*Lost: the savepoint first\.[\s\S]*add --yes/);
  expect((await read(copied, 's')).get(1)).toBe('old');
});

test('stored text cannot send control codes to the terminal', async () => {
  const dir = tempDir();
  const store = await open(dir);
  const nasty = '\x1b]0;title\x07\x9b2J';
  store.state('s').set(nasty, nasty);
  await store.commit({ positions: { [nasty]: nasty } });
  for (const args of [
    ['inspect', dir],
    ['state', 'get', dir, 's', nasty, '--json'],
    ['state', 'dump', dir, nasty],
  ]) {
    const { stdout, stderr } = await cli(args);
    expect(stdout + stderr).toContain('title');
    expect(stdout + stderr).not.toMatch(/(?!\n)\p{Cc}/u);
  }
});

test.each([
  [['inspect', '@'], 1],
  [['repair', '@', '--yes'], 1],
  [['savepoint', 'create', '@', 'x'], 1],
  [['copy', '@', '@-to'], 1],
  [['restore', '@'], 2],
  [['restore', '@', '--version', 'last'], 2],
])('%j on a mistyped location exits with %i, and creates nothing', async (args, code) => {
  const typo = join(tempDir(), 'typo');
  expect((await cli(args.map((arg) => arg.replace('@', typo)))).code).toBe(code);
  expect([existsSync(typo), existsSync(`${typo}-to`)]).toEqual([false, false]);
});

test('the help of every command has an example of that command', () => {
  const commands = createProgram([]).commands.flatMap((command) => [command, ...command.commands]);
  for (const command of commands) {
    let help = '';
    command.configureOutput({ writeOut: (text) => (help += text) }).outputHelp();
    expect(help).toMatch(new RegExp(`Example:\\n  millpond (\\w+ )?${command.name()} `));
  }
  expect(commands).toHaveLength(17);
});
