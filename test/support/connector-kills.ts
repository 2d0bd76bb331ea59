import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';
import { tempDir } from './cleanup.js';
import { until } from './jobs.js';
import { dumped, fixture, startNode } from './processes.js';

const RECEIVER_PHASES = ['before the log', 'after the log', 'in an output', 'before the log', 'after a commit'];

/**
 * Kills a real job in each of the phases while `send(ids, job)` feeds its connector, and then stops one in good order.
 * With `losesSome`, that last one is not waited for to bring every id.
 */
export async function killConnector(
  kind,
  options,
  send,
  { phases = RECEIVER_PHASES, losesSome = false, beforeRound } = {},
) {
  const dir = tempDir();
  const settings = { kind, options, location: join(dir, 'checkpoint'), journal: join(dir, 'journal') };
  writeFileSync(settings.journal, '');
  const noted = (what) =>
    readFileSync(settings.journal, 'utf8')
      .split('\n')
      .slice(0, -1)
      .map((line) => JSON.parse(line))
      .filter(([name]) => name === what);
  const idsOf = (what) => noted(what).flatMap(([, ids]) => ids);
  const sent = [];
  const start = (more) => startNode([fixture('connector-job.mjs'), JSON.stringify({ ...settings, ...more })]);
  const feed = async (job) => {
    const ids = Array.from({ length: 5 }, (_, rank) => `<${sent.length + rank}>`);
    sent.push(...ids);
    await send(ids, job);
    await setTimeout(15);
  };

  for (const [round, dieAt] of phases.entries()) {
    await beforeRound?.(round);
    const job = start({ dieAt, dieAfter: 1 + (round % 3) });
    let outcome;
    job.ended.then((ended) => (outcome = ended));
    await until(async () => {
      if (job.stdout.includes('started')) await feed(job);
      return outcome;
    }, `the kill ${dieAt}`);
    expect(outcome).toMatchObject({ signal: 'SIGKILL' });
  }

  const job = start({});
  await job.printed('started');
  const firstNew = sent.length;
  await until(
    () => feed(job).then(() => sent.slice(firstNew).some(Set.prototype.has, new Set(idsOf('delivered')))),
    'new ids',
  );
  const owed = losesSome ? sent.slice(-1) : sent;
  await until(() => owed.every(Set.prototype.has, new Set(idsOf('delivered'))), 'all the ids');
  expect(await job.kill('SIGTERM')).toMatchObject({ code: 0 });

  // A batch that came twice came the same, and the distinct batches add up to the state.
  const counts = await dumped(settings.location, 'ids');
  const deliveries = noted('delivered').map(([, ids, time]) => [time, ids]);
  const batches = new Map(deliveries);
  for (const [time, ids] of deliveries) expect(ids).toEqual(batches.get(time));
  expect(deliveries.length).toBeGreaterThan(batches.size);
  const delivered = [...batches.values()].flat();
  expect(delivered.length).toBe([...counts.values()].reduce((a, b) => a + b));
  const logged = idsOf('logged');
  return {
    sent,
    logged,
    delivered,
    missing: sent.filter((id) => !counts.has(id)),
    loggedButMissing: logged.filter((id) => !counts.has(id)),
    repeated: [...counts].filter(([, count]) => count > 1).map(([id]) => id),
  };
}
