import { cpSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { PGlite } from '@electric-sql/pglite';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { startExample } from '../support/examples.js';
import { watch } from '../support/watch.js';

test('the balances in PostgreSQL stay exact under kills', async () => {
  const { dir, write } = watch();
  const [checkpoint, saved, dataDir] = ['checkpoint', 'saved', 'database'].map((name) => join(tempDir(), name));
  const start = (flags) => startExample('postgres', checkpoint, [dir, dataDir], flags);
  const expected = {};
  let files = 0;
  const pay = () => {
    const rows = Array.from({ length: 600 }, (_, rank) => [`account-${rank}`, 1 + ((rank * 31 + files * 17) % 1000)]);
    for (const [account, cents] of rows) expected[account] = (expected[account] ?? 0) + cents;
    write(`payments-${files++}.csv`, `account,cents\n${rows.join('\n')}\n`);
  };
  /** Resolves when the job's next batch, which takes a new file, has begun. Batches start on the second. */
  const nextBatch = async (job) => {
    pay();
    await job.printed('written');
    await setTimeout(1100 - (Date.now() % 1000));
    pay();
    await setTimeout(1000 - (Date.now() % 1000));
  };

  // Making the database takes many times as long as opening it, and longer than a job is waited for on a busy machine.
  await (await PGlite.create(dataDir)).close();
  for (const delayMs of [5, 60, 150, 400]) {
    const job = start();
    await nextBatch(job);
    await setTimeout(delayMs);
    expect(await job.kill()).toMatchObject({ signal: 'SIGKILL' });
  }
  expect(await start(['--once']).ended).toMatchObject({ code: 0 });

  // The gap between the database's commit and the job's is too short to hit. A checkpoint that is put back to where a
  // batch had failed is in just that state.
  const alter = async (statement) => {
    const database = await PGlite.create(dataDir);
    await database.exec(statement).finally(() => database.close());
  };
  await alter('alter table batches add constraint closed check (false) not valid');
  pay();
  expect(await start(['--once']).ended).toMatchObject({ code: 1 });
  cpSync(checkpoint, saved, { recursive: true });
  await alter('alter table batches drop constraint closed');
  const time = /Batch (\d+) written/.exec((await start(['--once']).ended).stdout)[1];
  rmSync(checkpoint, { recursive: true });
  cpSync(saved, checkpoint, { recursive: true });
  expect(await start(['--once']).ended).toMatchObject({ code: 0, stdout: `Batch ${time} was there already\n` });

  const database = await PGlite.create(dataDir);
  const { rows } = await database.query('select account, cents from balances').finally(() => database.close());
  expect(Object.fromEntries(rows.map(({ account, cents }) => [account, cents]))).toEqual(expected);
}, 300_000);
