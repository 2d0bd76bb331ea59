/**
 * Ways to damage one stored file. `files` has `names()`, `read(name)` and `write(name, bytes)`, which without bytes
 * deletes. `where`, from 0 to 1, picks the bit, the length or the other file.
 */
export const HARMS = {
  'a flipped bit'(files, name, where) {
    const bytes = files.read(name);
    const bit = Math.round((8 * bytes.length - 1) * where);
    if (bytes.length > 0) bytes[bit >> 3] ^= 1 << (bit & 7);
    files.write(name, bytes);
  },
  'a lost end'(files, name, where) {
    const bytes = files.read(name);
    files.write(name, bytes.subarray(0, Math.round((bytes.length - 1) * where)));
  },
  'an emptied file': (files, name) => files.write(name, Buffer.alloc(0)),
  'a deleted file': (files, name) => files.write(name, undefined),
  "another file's bytes": (files, name, where) => files.write(name, files.read(otherOf(files, name, where))),
  'a swap with another file'(files, name, where) {
    const other = otherOf(files, name, where);
    const bytes = files.read(name);
    files.write(name, files.read(other));
    files.write(other, bytes);
  },
};

/** One of the same kind if there is one, since that is the hardest to tell. */
function otherOf(files, name, where) {
  const kindOf = (each) => each.replace(/[\d-]+/g, '');
  const others = files.names().filter((other) => other !== name);
  const alike = others.filter((other) => kindOf(other) === kindOf(name));
  const pool = alike.length > 0 ? alike : others;
  return pool[Math.round((pool.length - 1) * where)];
}

export function filesOfMap(map) {
  return {
    names: () => [...map.keys()].sort(),
    read: (name) => Buffer.from(map.get(name)),
    write: (name, bytes) => (bytes ? map.set(name, bytes) : map.delete(name)),
  };
}
