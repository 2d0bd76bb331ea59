import { execFile } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { promisify } from 'node:util';
import { gunzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { tempDir } from '../../support/cleanup.js';
import { cli, dumped, fixture, startCli, startNode } from '../../support/processes.js';

const WAYS = ['create', 'copytruncate'].flatMap((way) => [way, `${way} compress`, `${way} compress delaycompress`]);

test.each(WAYS)('under logrotate with %s and kills, each line that reached a file counts once', async (way) => {
  const [dir, logs, location] = [tempDir(), tempDir(), tempDir()];
  const [log, config] = [join(logs, 'app.log'), join(dir, 'rotate.conf')];
  const writer = startNode([fixture('log-writer.mjs'), log]);
  await writer.printed('open');
  // As a server is told to, the writer opens the new file before the old one is compressed.
  const reopen = `postrotate\nrm -f ${logs}/.open; kill -HUP ${writer.child.pid}; until [ -e ${logs}/.open ]; do sleep 0.01; done\nendscript`;
  const rules = ['rotate 999', ...way.split(' '), way.startsWith('create') ? reopen : ''];
  fs.writeFileSync(config, `${log} {\n${rules.join('\n')}\n}\n`, { mode: 0o600 });

  const args = ['run', fixture('line-count-job.mjs'), '--checkpoint', location];
  let [isOver, rotations] = [false, 0];
  const rotating = (async () => {
    for (; !isOver; rotations++) {
      await sleep(100 + ((rotations * 137) % 400));
      await promisify(execFile)('/usr/sbin/logrotate', ['--force', '--state', join(dir, 'status'), config]);
    }
  })();
  try {
    for (let round = 0; round < Number(process.env.KILLS ?? 10); round++) {
      const job = startCli([...args, '--', logs]);
      await Promise.race([job.printed('batch'), job.ended]);
      await sleep((round * 271) % 900);
      expect(await job.kill(), job.stderr).toMatchObject({ signal: 'SIGKILL' });
    }
  } finally {
    isOver = true;
    await rotating;
  }
  await writer.kill();
  expect(await cli([...args, '--once', '--', logs])).toMatchObject({ code: 0 });

  const counts = await dumped(location, 'counts');
  const textOf = (name) => String((name.endsWith('.gz') ? gunzipSync : Buffer.from)(fs.readFileSync(join(logs, name))));
  const kept = fs.readdirSync(logs).flatMap((name) => textOf(name).split('\n').filter(Boolean));
  expect([kept.length > 1000, rotations > 10]).toEqual([true, true]);
  expect(kept.filter((line) => counts.get(line) !== 1)).toEqual([]);
  // Copytruncate itself drops what comes between its two steps, and the job may have read that in time.
  expect([...counts].filter(([line, count]) => count !== 1 || !/^line \d+ ends here$/.test(line))).toEqual([]);
});
