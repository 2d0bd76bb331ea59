import { spawnSync } from 'node:child_process';
import { existsSync, mkdirSync, openSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { CLI, cli, dumped, startCli } from '../support/processes.js';

const JOB = `import { StreamingContext } from 'millpond';
export default () => {
  const ssc = new StreamingContext({ batchInterval: 20 });
  const counts = ssc.textFileStream('in').map((line) => [JSON.parse(line), 1]).updateStateByKey((all, n = 0) => n + all.length, { name: 'n' });
  counts.foreachRDD((rdd, _time, { idle }) => idle || console.log(process.pid, rdd.count()));
  return ssc;
};`;

function project(input) {
  const cwd = tempDir();
  mkdirSync(join(cwd, 'in'));
  writeFileSync(join(cwd, 'job.mjs'), JOB);
  const feed = (name, text) => writeFileSync(join(cwd, 'in', name), text);
  feed('1', input);
  return { cwd, feed, location: join(cwd, 'cp'), args: ['run', 'job.mjs', '--checkpoint', 'cp'] };
}

test('--restart gives up on a refused key, and --dead-letters is the way on', async () => {
  const { cwd, args, location } = project('1\nnull\n');
  const refused = await cli([...args, '--restart'], { cwd });
  expect(refused).toMatchObject({ code: 1, stderr: expect.stringMatching(/in.1 line 2.*--dead-letters.*INVALID_KEY/) });
  expect(refused.stderr).not.toContain('Restarting');
  const next = await cli([...args, '--once', '--dead-letters', 'dead'], { cwd });
  expect(next).toMatchObject({ code: 0, stderr: expect.stringContaining('after a failure') });
  expect(await dumped(location, 'n')).toEqual(new Map([[1, 1]]));
  expect((await cli(['reset-time', location])).stdout).toMatch(/the last batch.*behind.*nothing to reset/s);
});

test.skipIf(!existsSync('/dev/full'))('a write to stdout that fails, fails the batch', async () => {
  const { cwd, args } = project('1\n');
  const stdio = ['ignore', openSync('/dev/full', 'w'), 'pipe'];
  const full = spawnSync(process.execPath, [CLI, ...args, '--once'], { cwd, stdio, encoding: 'utf8' });
  expect(full).toMatchObject({ status: 1, stderr: expect.stringContaining('Could not write to stdout') });
  expect((await cli([...args, '--once'], { cwd })).stdout).toMatch(/^\d+ 1\n/);
});

test('a reader that has gone ends a job quietly, but not one under --restart, and LOCKED names the holder', async () => {
  const { cwd, args, feed, location } = project('1\n');
  const plain = startCli(args, { cwd });
  plain.child.stdout.destroy();
  expect(await plain.ended).toMatchObject({ code: 0, stderr: expect.not.stringContaining('stdout') });

  feed('2', '2\n');
  const supervised = startCli([...args, '--restart'], { cwd });
  await until(() => supervised.stdout.includes(' 2\n'));
  const worker = Number.parseInt(supervised.stdout, 10);
  expect((await cli([...args, '--once'], { cwd })).stderr).toContain(`another writer (process ${worker} on `);
  for (const stream of [supervised.child.stdout, supervised.child.stderr]) stream.destroy();
  process.kill(worker, 'SIGKILL');
  for (const key of [3, 4]) {
    feed(`${key}`, `${key}\n`);
    await until(async () => (await dumped(location, 'n')).has(key));
  }
  expect(await supervised.kill('SIGTERM')).toMatchObject({ code: 0 });
});
