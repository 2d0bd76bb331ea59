import fs from 'node:fs';
import { dirname, join } from 'node:path';
import { tempDir } from './cleanup.js';
import { newLocation, startJob } from './jobs.js';

/** An output that leaves its batch unfinished. */
export const failing = () => Promise.reject(new Error('down'));

/** A watched folder, and a way to start its job again and again. `files` are the options of the source. */
export function watch(location = newLocation()) {
  const dir = join(tempDir(), 'in');
  fs.mkdirSync(dir);
  const path = (name) => join(dir, name);
  const start = ({ output, settleMs = 60_000, folder = dir, files, ...options } = {}) =>
    startJob(
      location,
      (ssc) => {
        const method = files?.format ? 'fileStream' : 'textFileStream';
        const records = ssc[method](folder, { name: 'files', settleMs, ...files });
        if (output) records.foreachRDD(output);
        return records;
      },
      options,
    );
  return {
    ...{ dir, path, start, location },
    write(name, text) {
      fs.mkdirSync(dirname(path(name)), { recursive: true });
      fs.writeFileSync(path(name), text);
    },
    add: (name, text) => fs.appendFileSync(path(name), text),
    rename: (from, to) => fs.renameSync(path(from), path(to)),
    date: (name, ms) => fs.utimesSync(path(name), new Date(ms), new Date(ms)),
  };
}
