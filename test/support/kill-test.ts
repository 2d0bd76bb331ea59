import { appendFileSync, mkdirSync, readFileSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';
import { tempDir } from './cleanup.js';
import { cli, dumped, fixture, startNode } from './processes.js';

/** Where the job kills itself, and after how many passes at most. At `any`, the test kills it from outside. */
const PHASES = {
  any: 0,
  files: 40,
  received: 8,
  commits: 8,
  output: 6,
  snapshot: 0,
  manifest: 0,
  'clean-up': 0,
  recovery: 2,
};

/** Kills a real job again and again while files grow and records arrive, then checks every total and every output. */
export async function killTest(location, { rounds = 3, options = {} } = {}) {
  let seed = Number(process.env.SEED ?? 1);
  const below = (bound) => {
    seed = (seed * 48_271) % 2_147_483_647;
    return seed % bound;
  };
  const dir = tempDir();
  const settings = { location, options, inbox: join(dir, 'inbox'), journal: join(dir, 'journal') };
  mkdirSync(settings.inbox);
  const start = (more) => startNode([fixture('kill-job.mjs'), JSON.stringify({ ...settings, ...more })], { ipc: true });

  const words = new Map();
  let unwritten = '';
  let rotations = 0;
  /** Often leaves half a line at the end of the file. */
  const growFile = (isLast) => {
    for (let n = 1; n <= 120; n++) {
      const word = `w${below(300)}`;
      words.set(word, (words.get(word) ?? 0) + 1);
      unwritten += word + (n % 6 === 0 ? '\n' : ' ');
    }
    const isRotating = isLast || below(40) === 0;
    const length = isRotating ? unwritten.length : below(unwritten.length);
    appendFileSync(join(settings.inbox, 'log'), unwritten.slice(0, length));
    unwritten = unwritten.slice(length);
    if (isRotating) renameSync(join(settings.inbox, 'log'), join(settings.inbox, `log.${rotations++}`));
  };

  const acknowledged = [];
  let nextId = 0;
  for (const dieAt of Array(rounds).fill(Object.keys(PHASES)).flat()) {
    const job = start({ dieAt, dieAfter: below(PHASES[dieAt] + 1) });
    const inFlight = [];
    const heard = {};
    job.child.on('message', (message) => {
      Object.assign(heard, message);
      if (message.logged) acknowledged.push(...inFlight.splice(0, message.logged));
      if (message.isReady && dieAt === 'any') setTimeout(below(300)).then(() => job.kill());
    });
    let outcome;
    job.ended.then((ended) => (outcome = ended));
    for (; !outcome; await setTimeout(4)) {
      if (!heard.isReady) continue;
      growFile(false);
      const records = Array.from({ length: 1 + below(8) }, () => nextId++);
      inFlight.push(...records);
      job.child.send({ records }, () => {});
    }
    expect({ signal: outcome.signal, stderr: outcome.stderr, at: heard.dying ?? 'any' }).toEqual({
      signal: 'SIGKILL',
      stderr: '',
      at: dieAt,
    });
  }
  growFile(true);
  expect(await start({ once: true }).ended).toMatchObject({ code: 0, stderr: '' });

  const ids = await dumped(location, 'ids');
  expect(await dumped(location, 'words')).toEqual(words);
  expect(acknowledged.length).toBeGreaterThan(100);
  expect(acknowledged.filter((id) => !ids.has(id))).toEqual([]);
  expect([...ids].filter(([id, count]) => count !== 1 || id >= nextId)).toEqual([]);
  expect((await dumped(location, 'total')).get('all').count).toBe(ids.size);
  expect(await cli(['verify', location])).toMatchObject({ code: 0 });

  // A batch that came twice came the same, so the distinct deliveries add up to the input.
  const deliveries = [...new Set(readFileSync(settings.journal, 'utf8').trim().split('\n'))].map((line) =>
    line.split(' '),
  );
  expect(new Set(deliveries.map(([output, time]) => output + time)).size).toBe(deliveries.length);
  const delivered = (name) =>
    deliveries.reduce((sum, [output, , count]) => sum + (output === name ? Number(count) : 0), 0);
  expect([delivered('words'), delivered('ids')]).toEqual([[...words.values()].reduce((a, b) => a + b), ids.size]);
}
