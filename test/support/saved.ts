import nodeFs, { mkdirSync, writeFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { expect } from 'vitest';
import { tempDir } from './cleanup.js';
import { fixture, startNode } from './processes.js';

/** The text of every file under `dir`, by its path. */
export function filesUnder(dir, fs = nodeFs, root = dir) {
  const entries = fs.readdirSync(dir).map((name) => {
    const path = join(dir, name);
    if (fs.statSync(path).isDirectory()) return filesUnder(path, fs, root);
    return { [relative(root, path)]: String(fs.readFileSync(path)) };
  });
  return Object.assign({}, ...entries);
}

/** The folders that have `_SUCCESS`, each with the texts of its parts. */
function wholeFolders(files) {
  const paths = Object.keys(files).sort();
  const folders = paths.filter((path) => /^[^.].*\/_SUCCESS$/.test(path)).map((path) => path.split('/')[0]);
  const partsOf = (folder) => paths.filter((path) => path.startsWith(`${folder}/part-`)).map((path) => files[path]);
  return Object.fromEntries(folders.map((folder) => [folder, partsOf(folder)]));
}

/** Kills a job while it saves, again and again. `readFiles` gives all that is at the prefix, as `filesUnder` does. */
export async function checkSavesUnderKills(prefix, readFiles, { kills, lines, appearsWhole }) {
  const dir = tempDir();
  const numbers = Array.from({ length: lines }, (_, n) => 100_000 + n);
  mkdirSync(join(dir, 'in'));
  writeFileSync(join(dir, 'in', 'numbers'), `${numbers.join('\n')}\n`);
  const start = (...more) =>
    startNode([fixture('save-job.mjs'), join(dir, 'in'), join(dir, 'checkpoint'), prefix, ...more]);
  // However late a kill comes, input is left for the next life. A batch holds at most 143 lines.
  const batchesMax = Math.floor((lines - 1) / 143 / kills);
  let published = {};
  const look = async () => {
    const files = await readFiles();
    // What was whole once never changes.
    expect(wholeFolders(files)).toMatchObject(published);
    published = wholeFolders(files);
    const visible = Object.keys(files).filter((path) => !path.startsWith('.'));
    if (appearsWhole) expect(visible.filter((path) => !published[path.split('/')[0]])).toEqual([]);
    return files;
  };
  for (let kill = 0; kill < kills; kill++) {
    const job = start(String(batchesMax));
    await Promise.race([new Promise((resolve) => job.child.stdout.once('data', resolve)), job.ended]);
    await setTimeout((appearsWhole ? 3 : 12) * kill);
    expect(await job.kill()).toMatchObject({ signal: 'SIGKILL', stderr: '' });
    await look();
  }
  expect(await start().ended).toMatchObject({ code: 0, stderr: '' });
  // The last records may have come after the last slide. The next run shows them.
  await setTimeout(1000);
  expect(await start().ended).toMatchObject({ code: 0, stderr: '' });
  expect(Object.keys(await look()).filter((path) => !published[path.split('/')[0]])).toEqual([]);

  const linesOf = (suffix) =>
    Object.entries(published)
      .filter(([folder]) => folder.endsWith(suffix))
      .map(([, parts]) => parts.join('').trim().split('\n'));
  const batches = linesOf('.numbers').map((batch) => batch.map((line) => line.split(' ')));
  expect(batches.flat().map(([n]) => Number(n))).toEqual(numbers);
  for (const batch of batches) expect(new Set(batch.map(([, pid]) => pid)).size).toBe(1);
  const sums = linesOf('.sums').map(([line]) => JSON.parse(line)[1]);
  expect(sums.reduce((a, b) => a + b)).toBe(numbers.reduce((a, b) => a + b));
}
