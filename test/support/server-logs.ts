import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'vitest';
import { Random } from '../../simulation/world/random.mjs';
import { tempDir } from './cleanup.js';
import { fixture, startNode } from './processes.js';

const START = Date.UTC(2024, 2, 4);
const DAY = 86_400_000;

/** By server and day: lines of `TIME ROUTE`, up to 25 s out of order. The servers differ tenfold in their traffic. */
export function serverLogs(days) {
  const random = new Random(7);
  return [15_000, 60_000, 150_000].map((gapMs) =>
    Array.from({ length: days }, (_, day) => {
      const lines = [];
      for (let time = START + day * DAY; time < START + (day + 1) * DAY; time += random.int(1, 2 * gapMs)) {
        lines.push(`${time - random.int(0, 25_000)} /${random.pick(['a', 'b', 'c'])}`);
      }
      return lines;
    }),
  );
}

function offlineCount(lines) {
  const counts = new Map();
  for (const [time, route] of lines.map((line) => line.split(' '))) {
    const row = `${route} ${time - (time % 60_000)}`;
    counts.set(row, (counts.get(row) ?? 0) + 1);
  }
  return [...counts].map((row) => row.join(' ')).sort();
}

/** Runs the job to its end, after `kills` real kills, and holds its rows against an offline count of `logs`. */
export async function checkPerMinute(logs, source, { maxBatchBytes, kills = 0 }) {
  const dir = tempDir();
  const settings = { ...source, maxBatchBytes, location: join(dir, 'checkpoint'), journal: join(dir, 'journal') };
  const run = (more) => startNode([fixture('per-minute-job.mjs'), JSON.stringify({ ...settings, ...more })]).ended;
  for (let kill = 0; kill < kills; kill++) {
    expect(await run({ dieAfter: kill, diesInOutput: kill % 2 === 0 })).toMatchObject({ signal: 'SIGKILL' });
  }
  const last = await run({});
  expect(last).toMatchObject({ code: 0, stderr: '' });
  const deliveries = readFileSync(settings.journal, 'utf8').trim().split('\n').map(JSON.parse);
  const batches = new Map(deliveries);
  for (const [time, rows] of deliveries) expect(rows).toEqual(batches.get(time));
  expect([...batches.values()].flat().sort()).toEqual(offlineCount(logs.flat(2)));
  return JSON.parse(last.stdout);
}
