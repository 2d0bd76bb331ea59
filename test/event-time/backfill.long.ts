import { utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { tempDir } from '../support/cleanup.js';
import { checkPerMinute, serverLogs } from '../support/server-logs.js';

const textOf = (lines) => `${lines.join('\n')}\n`;
const LAYOUTS = {
  'one file for each server': (logs) => logs.map((days, server) => [`${server}.log`, textOf(days.flat())]),
  'a file for each day, the newest first': (logs) =>
    logs.flatMap((days, server) =>
      days.toReversed().map((lines, age) => [`${server}.log.${age + 100}`, textOf(lines)]),
    ),
  compressed: (logs) => logs.map((days, server) => [`${server}.log.gz`, gzipSync(textOf(days.flat()))]).reverse(),
};

function folderOf(logs, layout) {
  const folder = tempDir();
  for (const [rank, [name, content]] of LAYOUTS[layout](logs).entries()) {
    writeFileSync(join(folder, name), content);
    utimesSync(join(folder, name), 1000 + rank, 1000 + rank);
  }
  return { folder };
}

test.each([
  ['one file for each server', undefined, 1],
  ['one file for each server', 30_000, 5],
  ['a file for each day, the newest first', 7000, 5],
  ['compressed', 50_000, 3],
])('a week of logs from three servers counts as it does offline: %s, %s bytes', (layout, maxBatchBytes, kills) => {
  const logs = serverLogs(7);
  return checkPerMinute(logs, folderOf(logs, layout), { maxBatchBytes, kills });
});

test.each(Object.keys(LAYOUTS))('ten times the days keep about as many windows open: %s', async (layout) => {
  const openOver = async (days) => {
    const logs = serverLogs(days);
    return (await checkPerMinute(logs, folderOf(logs, layout), { maxBatchBytes: 30_000 })).mostOpen;
  };
  expect(await openOver(20)).toBeLessThan(2 * (await openOver(2)));
});
