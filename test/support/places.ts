/** A new place on each back end, as `{ storage, files, root }`: its stored files can be read, copied and damaged. */
import nodeFs from 'node:fs';
import { memfs } from 'memfs';
import { filesOfMap } from '../../simulation/harms.mjs';
import { systemClock } from '../../src/base/clock.js';
import { diskStorage } from '../../src/storage/disk/disk-storage.js';
import { levelStorage } from '../../src/storage/level/level-storage.js';
import { objectStorage } from '../../src/storage/object-store/object-storage.js';
import { tempDir } from './cleanup.js';

function filesOfFolder(fs, root) {
  return {
    names: () => fs.readdirSync(root).sort(),
    read: (name) => fs.readFileSync(`${root}/${name}`),
    write: (name, bytes) => (bytes ? fs.writeFileSync(`${root}/${name}`, bytes) : fs.unlinkSync(`${root}/${name}`)),
  };
}

export const PLACES = {
  disk() {
    const { fs } = memfs();
    const root = '/store';
    fs.mkdirSync(root);
    return { root, files: filesOfFolder(fs, root), storage: diskStorage(root, { fs, segmentBytes: 600 }) };
  },
  s3() {
    const objects = new Map();
    const files = filesOfMap(objects);
    const root = 's3://bucket/store';
    const listed = (name) => ({ name, size: objects.get(name).length });
    const bucket = {
      create: async (name, bytes) => !objects.has(name) && !!objects.set(name, bytes),
      get: async (name) => objects.get(name),
      list: async (prefix) => ({
        objects: files
          .names()
          .filter((name) => name.startsWith(prefix))
          .map(listed),
      }),
      delete: async (names) => names.map((name) => objects.delete(name)),
      describe: (name) => `${root}/${name}`,
      close() {},
    };
    const policy = { clock: systemClock, random: Math.random, requestTimeout: 60_000, giveUpAfter: 1 };
    const storage = objectStorage({ location: root, connect: async () => bucket, fencing: true, ...policy });
    return { root, files, storage };
  },
  level() {
    const root = tempDir();
    return { root, files: filesOfFolder(nodeFs, root), storage: levelStorage(root) };
  },
};

export function copyOfPlace(backEnd, { files }) {
  const copy = PLACES[backEnd]();
  for (const name of files.names()) copy.files.write(name, files.read(name));
  return copy;
}
