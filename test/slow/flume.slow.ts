import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { until } from '../support/jobs.js';
import { dumped, fixture, startCli } from '../support/processes.js';
import { serverUrl } from '../support/receiving.js';

const spool = serverUrl('FLUME_SPOOL', 'flume');
const address = `127.0.0.1:${process.env.INGEST_PORT}`;
const KILLS = 3;

test("kills lose nothing that Flume's HTTP sink posts, and each repeats one event at most", async () => {
  const location = tempDir();
  const words = Array.from({ length: 2000 }, (_, n) => `café-${n}`);
  // Flume passes over a name that starts with a dot, and wants a file to be complete.
  writeFileSync(join(spool, '.words'), `${words.join('\n')}\n`);
  renameSync(join(spool, '.words'), join(spool, 'words'));
  const isCounted = (word) =>
    fetch(`http://${address}/v1/states/counts/keys/${word}`).then(
      ({ ok }) => ok,
      () => false,
    );
  for (let round = 0; round <= KILLS; round++) {
    const job = startCli(['run', fixture('http-job.mjs'), '--checkpoint', location, '--http', address]);
    // A busy machine may take longer than one wait allows for them all.
    const goal = round < KILLS ? 400 * (round + 1) : words.length;
    for (let n = 99; n < goal; n += 100) await until(() => isCounted(words[n]), words[n]);
    await job.kill(round < KILLS ? 'SIGKILL' : 'SIGTERM');
  }
  const counts = await dumped(location, 'counts');
  expect([...counts.keys()].sort()).toEqual(words.toSorted());
  expect([...counts.values()].reduce((a, b) => a + b)).toBeLessThanOrEqual(words.length + KILLS);
});
