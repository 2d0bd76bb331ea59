import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { inspect } from '../../src/admin/index.js';
import { tempDir } from '../support/cleanup.js';
import { EFFORT } from '../support/effort.js';
import { until } from '../support/jobs.js';
import { cli, dumped, fixture, startNode } from '../support/processes.js';
import { newS3Location } from '../support/s3-location.js';

test.each(Array.from({ length: EFFORT }, (_, round) => round + 1))(
  'a job frozen through snapshots and clean-ups of its successor loses nothing acknowledged, round %i',
  async () => {
    const [location, dir] = [await newS3Location(), tempDir()];
    const settings = { location, inbox: join(dir, 'inbox'), journal: join(dir, 'journal') };
    mkdirSync(settings.inbox);
    const start = (more) =>
      startNode([fixture('kill-job.mjs'), JSON.stringify({ ...settings, ...more })], { ipc: true });
    let nextId = 0;
    /** Sends the job a record every few milliseconds for as long as it lives. */
    const feed = (job) => {
      const [inFlight, acknowledged] = [[], []];
      job.child.on('message', async ({ isReady, logged }) => {
        if (logged) acknowledged.push(inFlight.shift());
        for (; isReady && job.child.connected; await setTimeout(5)) {
          if (inFlight.length < 50) job.child.send({ records: [inFlight[inFlight.push(nextId++) - 1]] }, () => {});
        }
      });
      return Object.assign(job, { acknowledged });
    };

    const first = feed(start());
    await until(() => first.acknowledged.length > 100);
    first.child.kill('SIGSTOP');
    const frozenAt = (await inspect(location)).version;
    const second = feed(start());
    await until(
      async () => (await setTimeout(500).then(() => inspect(location))).oldestVersion > frozenAt + 20,
      'several clean-ups',
    );
    first.child.kill('SIGCONT');
    expect(await first.ended).toMatchObject({ code: 1, stderr: expect.stringContaining('FENCED') });
    const whenWoken = second.acknowledged.length;
    await until(() => second.acknowledged.length > whenWoken + 50, 'the successor to go on');
    expect((await second.kill()).stderr).toBe('');

    expect(await start({ once: true }).ended).toMatchObject({ code: 0, stderr: '' });
    const ids = await dumped(location, 'ids');
    expect([...first.acknowledged, ...second.acknowledged].filter((id) => ids.get(id) !== 1)).toEqual([]);
    expect(await cli(['verify', location])).toMatchObject({ code: 0 });
  },
);

test.each([
  ['LevelDB', async () => `level://${join(tempDir(), 'store')}`],
  ['S3', newS3Location],
])('the demo ends exact on %s', async (_name, create) => {
  const { code, stdout } = await cli(['demo', '--json', '--checkpoint', await create()]);
  // The other words time out too if a restart takes longer than their timeout.
  const timedOut = expect.arrayContaining(['heron']);
  expect([code, JSON.parse(stdout)]).toMatchObject([0, { exact: true, kills: 5, timedOut }]);
});
