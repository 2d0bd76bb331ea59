import { posix } from 'node:path';
import { File } from './file.mjs';

class Directory {
  entries = new Map();
  /** What power loss leaves for certain. */
  durable = new Map();
}

function systemError(code, path) {
  return Object.assign(new Error(`${code}: ${path}`), { code });
}

/** A file system that keeps what POSIX promises and no more: contents need the file's sync, names the folder's. */
export class Disk {
  #world;
  #root = new Directory();
  /** Changes of names that are not durable. Each is a list of `[directory, name, node]` that lands whole or not at all. */
  #unsynced = [];
  #sectorBytes;
  #shortWrites;
  #stalls;

  constructor(world) {
    this.#world = world;
    this.#sectorBytes = world.random.pick([8, 32, 512]);
    this.#shortWrites = world.random.pick([0, 0.1]);
    this.#stalls = world.random.pick([0, 0.02, 0.1]);
  }

  /** Each change that was not synced stays or goes, whatever came before or after it. */
  losePower() {
    const { random } = this.#world;
    const survival = random.pick([0, 0.5, 0.5, 0.9]);
    for (const change of this.#unsynced.splice(0)) {
      if (random.chance(survival)) apply(change, 'durable');
      else this.#world.count('changes of names lost with the power');
    }
    const revert = (node) => {
      if (node instanceof File) {
        if (node.losePower(random, this.#sectorBytes)) this.#world.count('writes torn or lost with the power');
        return;
      }
      node.entries = new Map(node.durable);
      node.entries.forEach(revert);
    };
    revert(this.#root);
  }

  /** The names in a folder, for a check. */
  names(path) {
    return [...(this.#lookUp(path)?.entries.keys() ?? [])].sort();
  }

  read(path) {
    return Buffer.from(this.#find(path).bytes);
  }

  /** Replaces or, without `bytes`, removes a file behind everyone's back. */
  overwrite(path, bytes) {
    const change = [[this.#find(posix.dirname(path)), posix.basename(path), bytes && new File(bytes)]];
    apply(change, 'entries');
    apply(change, 'durable');
  }

  /** The `fs` that one process sees. */
  viewOf(process) {
    const call = (name, path, effect, failure) => this.#call(process, name, path, effect, failure);
    const readdir = (path) => this.#world.random.shuffled([...this.#directory(path).entries.keys()]);
    return {
      promises: {
        open: (path, flags) => call(`open ${flags}`, path, () => this.#handle(call, path, this.#open(path, flags))),
        readFile: (path) => call('read', path, () => this.read(path)),
        readdir: (path) => call('list', path, () => readdir(path)),
        mkdir: (path) => call('mkdir', path, () => void this.#makeDirectory(path)),
        realpath: async (path) => path,
        rename: (from, to) => call('rename', `${from} ${to}`, () => this.#rename(from, to)),
        unlink: (path) => call('unlink', path, () => this.#remove(path)),
        rm: (path) => call('rm', path, () => this.#lookUp(path) && this.#remove(path)),
      },
    };
  }

  #handle(call, path, node) {
    const { random } = this.#world;
    const write = (bytes, offset, length, position) => {
      const bytesWritten = random.chance(this.#shortWrites) ? random.int(1, length) : length;
      node.write(bytes.subarray(offset, offset + bytesWritten), position);
      return { bytesWritten };
    };
    const sync = () =>
      node instanceof File
        ? call(
            'sync',
            path,
            () => node.sync(),
            () => node.failSync(),
          )
        : call('sync', path, () => this.#syncDirectory(node));
    return {
      write: (...args) => call('write', path, () => write(...args)),
      truncate: (length) => call('truncate', path, () => node.truncate(length)),
      datasync: sync,
      sync,
      close: async () => {},
    };
  }

  #call(process, name, path, effect, failure) {
    const world = this.#world;
    const { random } = world;
    const delayMs = random.next() * (random.chance(this.#stalls) ? 60 : 1);
    return new Promise((resolve, reject) => {
      process.after(delayMs, () => {
        if (!process.isAlive) return reject(systemError('ESRCH', path));
        const mustFail = process.nextCall(name, path);
        process.trace(`${name} ${path}${mustFail ? ' fails' : ''}`);
        if (!process.isAlive) return reject(systemError('ESRCH', path));
        try {
          if (mustFail) {
            world.count('failed disk calls');
            failure?.();
            throw systemError(/write|sync|mkdir/.test(name) && random.chance(0.5) ? 'ENOSPC' : 'EIO', path);
          }
          if (!/^(read|list|open r)/.test(name)) world.count('writes');
          const result = effect();
          if (process.isFrozen) process.after(0, () => resolve(result));
          else resolve(result);
        } catch (error) {
          reject(error);
        }
      });
    });
  }

  #lookUp(path) {
    let node = this.#root;
    for (const name of path.split('/')) if (name) node = node?.entries?.get(name);
    return node;
  }

  #find(path) {
    const node = this.#lookUp(path);
    if (!node) throw systemError('ENOENT', path);
    return node;
  }

  #directory(path) {
    const node = this.#find(path);
    if (node instanceof File) throw systemError('ENOTDIR', path);
    return node;
  }

  #open(path, flags) {
    if (flags.startsWith('r')) return this.#find(path);
    const existing = this.#lookUp(path);
    if (existing && flags === 'wx') throw systemError('EEXIST', path);
    existing?.truncate(0);
    return existing ?? this.#create(path, new File());
  }

  #makeDirectory(path) {
    if (this.#lookUp(path)) return;
    this.#makeDirectory(posix.dirname(path));
    this.#create(path, new Directory());
  }

  #create(path, node) {
    this.#change([path, node]);
    return node;
  }

  #remove(path) {
    for (const name of this.#find(path).entries?.keys() ?? []) this.#remove(`${path}/${name}`);
    this.#change([path, undefined]);
  }

  #rename(from, to) {
    const node = this.#find(from);
    if (this.#lookUp(to)?.entries?.size > 0) throw systemError('ENOTEMPTY', to);
    this.#change([from, undefined], [to, node]);
  }

  #change(...steps) {
    const change = steps.map(([path, node]) => [this.#directory(posix.dirname(path)), posix.basename(path), node]);
    apply(change, 'entries');
    this.#unsynced.push(change);
  }

  #syncDirectory(directory) {
    const isCovered = (change) => change.at(-1)[0] === directory;
    for (const change of this.#unsynced) if (isCovered(change)) apply(change, 'durable');
    this.#unsynced = this.#unsynced.filter((change) => !isCovered(change));
  }
}

function apply(change, side) {
  for (const [directory, name, node] of change) {
    if (node) directory[side].set(name, node);
    else directory[side].delete(name);
  }
}
