import { spawnSync } from 'node:child_process';
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { urlForOthers } from '../../src/cli/http.js';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { CLI, cli, dumped, startCli } from '../support/processes.js';

const WORD_COUNT = `import { type State, StateSpec, StreamingContext } from 'millpond';
import { Mode, wordsOf } from './words.js';

export default async function createContext([inbox, mode]: string[]): Promise<StreamingContext> {
  const ssc = new StreamingContext({ batchInterval: 20 });
  const count = (word: string, one: number | undefined, state: State<number>): string => {
    if (word === mode) throw new RangeError('a forbidden word');
    state.update((state.getOption() ?? 0) + one!);
    return \`\${word} \${state.get()}\`;
  };
  ssc.textFileStream(inbox).flatMap(wordsOf).map((word) => [word, 1])
    .mapWithState(StateSpec.function(count).name('counts'))
    .foreachRDD(async (rdd) => {
      rdd.foreach((line) => console.log(line, process.pid));
      if (!rdd.isEmpty() && mode === Mode.Slow) await new Promise((done) => setTimeout(done, 500));
      if (!rdd.isEmpty() && mode === Mode.Hang) await new Promise(() => setInterval(() => {}, 1000));
    });
  return ssc;
}`;
const WORDS = `export enum Mode { Slow = '--slow', Hang = '--hang' }
export const wordsOf = (line: string): string[] => line.split(' ');`;

/** A folder far from any node_modules, with a TypeScript job and one line of input. */
function project() {
  const cwd = join(tempDir(), 'my job #1');
  mkdirSync(join(cwd, 'in'), { recursive: true });
  const write = (name, text) => writeFileSync(join(cwd, name), text);
  write('job.ts', WORD_COUNT);
  write('words.ts', WORDS);
  write('in/1', 'a b a\n');
  const start = (flags, ...args) =>
    startCli(['run', 'job.ts', '--checkpoint', 'cp', ...flags, '--', 'in', ...args], { cwd });
  return { cwd, write, start, counts: async () => Object.fromEntries(await dumped(join(cwd, 'cp'), 'counts')) };
}

const messagesOf = (stderr) =>
  stderr
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line).msg);

test('--once runs a TypeScript job wherever it lies, and says in one line what it recovered', async () => {
  const { write, start, counts } = project();
  const first = await start(['--once']).ended;
  expect([first.code, messagesOf(first.stderr)]).toEqual([0, [expect.stringContaining('Nothing to recover')]]);
  write('in/2', 'a\n');
  const second = await start(['--once']).ended;
  expect(second.stdout).toMatch(/^a 3 \d+\n$/);
  expect(messagesOf(second.stderr)).toEqual([
    expect.stringMatching(/after a clean stop, at version 2: 2 keys in counts\.$/),
  ]);
  expect(await counts()).toEqual({ a: 3, b: 1 });
});

test.each(['SIGINT', 'SIGTERM'])('%s finishes the batch in flight and exits 0', async (signal) => {
  const { start, counts } = project();
  const job = start([], '--slow');
  await job.printed('a 2');
  expect((await job.kill(signal)).code).toBe(0);
  expect(await counts()).toEqual({ a: 2, b: 1 });
});

test('a second signal stops at once; a second writer is refused; the lock dies with its process', async () => {
  const { start, counts } = project();
  const job = start([], '--hang');
  await job.printed('a 2');
  expect(await start(['--restart']).ended).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('in use by another writer'),
  });
  job.child.kill('SIGINT');
  await job.printed('Stopping').then(() => setTimeout(100));
  expect((await job.kill('SIGINT')).code).toBe(1);
  const again = await start(['--once']).ended;
  expect(again.stderr).toMatch(/after a crash.*1 unfinished batch/);
  expect(await counts()).toEqual({ a: 2, b: 1 });
});

test('--restart brings a killed job back, and passes on a graceful stop', async () => {
  const { write, start, counts } = project();
  const job = start(['--restart']);
  await job.printed('a 2');
  await until(() =>
    counts().then(
      ({ a }) => a === 2,
      () => false,
    ),
  );
  process.kill(Number(/a 2 (\d+)/.exec(job.stdout)[1]), 'SIGKILL');
  write('in/2', 'a\n');
  await job.printed('a 3');
  expect(await job.kill('SIGTERM')).toMatchObject({ code: 0, stderr: expect.stringContaining('ended with SIGKILL') });
  expect(await counts()).toEqual({ a: 3, b: 1 });
});

test('a supervised job stops if its supervisor is killed', async () => {
  const { start } = project();
  const job = start(['--restart']);
  await job.printed('a 2');
  await job.kill();
  expect((await start(['--once']).ended).stderr).toContain('after a clean stop');
});

test("a user's error shows the step, the record and the user's own stack frames only", async () => {
  const { start } = project();
  const { code, stderr } = await start(['--once'], 'b').ended;
  expect(code).toBe(1);
  expect(stderr).toMatch(
    /The step counts failed on the record \[ 'b', 1 \], from .*1 line 1: a forbidden word.*--dead-letters/,
  );
  expect(stderr.match(/^\s+at .*/gm)).toEqual([expect.stringMatching(/job\.ts:7:/)]);
});

test.each([
  [['run'], 2, "argument 'job'"],
  [['run', 'job.ts', '--chekpoint', 'x'], 2, '--chekpoint'],
  [['run', 'job.ts', '--checkpoint', 'gopher://x'], 2, 'gopher://'],
  [['run', 'job.py'], 2, 'must end in .ts'],
  [['rnu'], 2, 'Did you mean run'],
  [['run', 'job.ts', '--tasks', '2'], 2, 'Add --cluster or --workers'],
  [['run', 'job.ts', '--workers', '65'], 2, 'from 1 to 64'],
  [['run', 'job.ts', '--cluster', '--checkpoint', 'cp'], 2, 'with --workers N'],
  [['run', 'job.ts', '--cluster', '--', 'in'], 2, 'Give --checkpoint s3://'],
  [['run', 'missing.ts'], 1, 'no job file'],
  [['run', 'words.ts'], 1, 'does not export a function'],
  [['run', 'broken.ts'], 1, 'broken.ts:2:'],
  [['run', 'job.ts', '--checkpoint', 'in', '--', 'in'], 1, 'not a Millpond store'],
  [['run', 'job.ts', './checkpoint'], 2, 'Put --checkpoint before'],
  [['run', 'job.ts'], 1, 'folder of textFileStream()'],
])('%j exits with %i and no stack trace', async (args, code, message) => {
  const { cwd, write } = project();
  write('broken.ts', 'const a = 1;\nconst b: = 2;');
  const result = await cli(args, { cwd });
  expect(result).toMatchObject({ code, stdout: '', stderr: expect.stringContaining(message) });
  expect(result.stderr).not.toMatch(/^\s+at /m);
});

test("other members are given this machine's name in place of a wildcard address", () => {
  const urls = ['0.0.0.0', '[::]', '10.0.0.0', '[::1]'].map((host) => urlForOthers(`http://${host}:80`));
  expect(urls).toEqual([hostname(), hostname(), '10.0.0.0', '[::1]'].map((host) => `http://${host}:80`));
});

test('a disk that really fills up stops the job with its own message, and loses nothing', async () => {
  const { cwd, write, start, counts } = project();
  expect((await start(['--once']).ended).code).toBe(0);
  write('in/2', `${Array.from({ length: 20_000 }, (_, n) => `word${n}`).join(' ')} a\n`);
  // A limit on the size of files makes a write fail half done, as a full disk does.
  const command = [process.execPath, CLI, 'run', 'job.ts', '--checkpoint', 'cp', '--once', '--', 'in'];
  const { stderr } = spawnSync('sh', ['-c', 'trap "" XFSZ; ulimit -f 64; exec "$@"', 'sh', ...command], {
    cwd,
    encoding: 'utf8',
  });
  expect(stderr).toMatch(/no space left.*\[STORAGE_FULL\]/);
  expect(await counts()).toEqual({ a: 2, b: 1 });
  expect((await start(['--once']).ended).code).toBe(0);
  expect(await counts()).toMatchObject({ a: 3, word19999: 1 });
});

test('--drop-state drops only what no step claims, so it is safe to repeat', async () => {
  const { cwd, write, start, counts } = project();
  await start(['--once']).ended;
  write('job.ts', readFileSync(join(cwd, 'job.ts'), 'utf8').replace("name('counts')", "name('renamed')"));
  expect((await start(['--once']).ended).stderr).toContain('--drop-state counts');
  expect((await start(['--once', '--drop-state', 'counts', '--drop-state', 'renamed']).ended).code).toBe(0);
  await expect(counts()).rejects.toThrow("no state 'counts'");
});
