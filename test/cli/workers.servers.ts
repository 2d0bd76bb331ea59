import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { expect, onTestFinished, test, vi } from 'vitest';
import { freePort } from '../../scripts/free-port.mjs';
import { tempDir } from '../support/cleanup.js';
import { clusterSums, isAlive, logOf, tasksIn } from '../support/cluster-sums.js';

vi.setConfig({ testTimeout: 600_000, hookTimeout: 60_000 });

const WORKERS = ['--workers', '2', '--session-timeout', '2000'];

async function onDisk() {
  const location = join(tempDir(), 'checkpoint');
  return Object.assign(await clusterSums({ location, partitions: 2 }), { location });
}

const pidsOf = (command) => [...tasksIn(command).keys()];
const warningsOf = (command, text) => logOf(command).filter(({ msg }) => msg.includes(text));

const killIfAlive = (pid) => isAlive(pid) && process.kill(pid, 'SIGKILL');

test('a job moves from one process to workers, of which one is killed, one blocks and one freezes', async () => {
  const sums = await onDisk();
  await sums.send(200);
  expect(await sums.start(['--once']).ended).toMatchObject({ code: 0 });
  sums.feed();
  const job = sums.keep(sums.start([...WORKERS, '--http', '0']));
  await sums.untilSharing([job], 2);
  expect(job.stderr).toMatch(
    /The task sums-\d runs here, recovered after a clean stop, at version \d+: .*\d\d keys in sums/,
  );
  const urls = logOf(job).flatMap(({ url }) => url ?? []);
  expect(new Set(urls).size).toBe(2);

  process.kill(pidsOf(job)[0], 'SIGKILL');
  await job.printed('ended with SIGKILL');
  await sums.untilSharing([job], 2);

  // Silent for two sessions, but a member all the while.
  const healthy = pidsOf(job);
  await sums.kafka.send(sums.input, ['slow,-4000']);
  await sums.caughtUp();
  expect(pidsOf(job)).toEqual(healthy);

  sums.feed();
  process.kill(healthy[0], 'SIGSTOP');
  onTestFinished(() => killIfAlive(healthy[0]));
  await sums.until(() => !isAlive(healthy[0]), 'the frozen worker to be killed');
  await sums.untilSharing([job], 2);
  expect(pidsOf(job)).toContain(healthy[1]);
  expect(warningsOf(job, 'free its locks')).toHaveLength(1);

  await sums.caughtUp();
  const last = pidsOf(job);
  expect(await sums.end(job, 'SIGTERM')).toMatchObject({ code: 0 });
  expect(last.filter(isAlive)).toEqual([]);
  await sums.check();
});

test("a leader that freezes with the root's lock is killed too", async () => {
  const sums = await onDisk();
  const frozenNote = join(tempDir(), 'frozen');
  const frozen = () => Number(readFileSync(frozenNote, 'utf8'));
  onTestFinished(() => existsSync(frozenNote) && killIfAlive(frozen()));
  await sums.send(100);
  const job = sums.keep(sums.start(WORKERS, { location: sums.location, frozenNote }));
  await sums.caughtUp();
  expect(isAlive(frozen())).toBe(false);
  expect(warningsOf(job, 'free its locks')).toHaveLength(1);
});

test('workers stop cleanly when their supervisor is killed, and --once then ends when all have', async () => {
  const sums = await onDisk();
  const inFactory = { location: undefined, checkpoint: sums.location };
  sums.feed();
  const job = sums.start(WORKERS, inFactory);
  await sums.untilSharing([job], 2);
  // It resolves when the workers have let go of its output too.
  await job.kill();
  await sums.stopFeeding();
  await sums.send(100);
  const rest = await sums.start([...WORKERS, '--once'], inFactory).ended;
  expect(rest.code).toBe(0);
  expect(rest.stderr).not.toContain('after a crash');
  await sums.check();
});

test('an error that would recur ends all workers, with one message', async () => {
  const sums = await onDisk();
  await sums.kafka.send(sums.input, ['a,1', 'b,none']);
  const failures = async (flags, settings) => {
    const { code, stderr } = await sums.start([...WORKERS, ...flags], settings).ended;
    expect([code, stderr.includes('Restarting')]).toEqual([1, false]);
    return stderr.match(/^millpond: .*/gm);
  };
  expect(await failures(['--once'])).toEqual([expect.stringContaining('it has no amount')]);
  expect(await failures(['--tasks', '5'])).toEqual([expect.stringContaining('Leave --tasks out, or give 2')]);
  const renamed = { location: sums.location, name: 'renamed' };
  expect(await failures([], renamed)).toEqual([expect.stringContaining('--drop-state sums')]);
});

test('each worker serves on the next port, and one that is taken stops the start', async () => {
  const sums = await onDisk();
  const port = await freePort(2);
  const taken = createServer().listen(port + 1, '127.0.0.1');
  onTestFinished(() => taken.close());
  await once(taken, 'listening');
  const flags = [...WORKERS, '--http', `${port}`];
  expect(await sums.start(flags).ended).toMatchObject({ code: 1, stderr: expect.stringContaining(`:${port + 1} `) });
  expect(existsSync(sums.location)).toBe(false);

  taken.close();
  const job = sums.keep(sums.start(flags));
  const served = () => logOf(job).filter(({ url }) => url);
  await sums.until(() => served().length === 2, 'both to serve');
  expect(served().map(({ worker, url }) => Number(new URL(url).port) - worker)).toEqual([port, port]);
});
