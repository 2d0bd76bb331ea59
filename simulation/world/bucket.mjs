import { crc32 } from 'node:zlib';
import { MillpondError } from '../../dist/errors.js';
import { TransientError } from '../../dist/storage/object-store/object-store.js';

const MISHAPS = ['throttled requests', 'lost requests', 'lost replies', 'requests that landed late'];
const CLAIM = 'pond.writer.';

/** An object store with S3's promises, behind a bad network. */
export class Bucket {
  objects = new Map();
  /** How likely each request is to meet a mishap. */
  mishaps = 0;
  /** The process that made the highest writer's claim. */
  owner;
  /** Requests that have been sent and have yet to land. */
  inFlight = 0;
  #highestClaim = '';
  #deletedEntries = new Set();
  #world;
  #folder;
  #shortPages;
  #stalls;

  /** `folder` goes before each name in the trace, and where a fault looks for its call. */
  constructor(world, url, folder = '') {
    this.#folder = folder;
    this.#world = world;
    this.url = url;
    this.#shortPages = world.random.pick([0, 0, 0.2]);
    this.#stalls = world.random.pick([0, 0.01, 0.04]);
  }

  /** The `ObjectStore` that one process sees. */
  viewOf(process) {
    const request = (verb, name, effect) => this.#request(process, verb, this.#folder + name, effect);
    return {
      create: (name, bytes) => request('create', name, () => this.#create(process, name, bytes)),
      get: (name) => request('get', name, () => this.#get(process, name)),
      list: (prefix, cursor) => request('list', prefix, () => this.#page(prefix, cursor)),
      delete: (names) => request('delete', names.join(), (isWhole) => this.#delete(names, isWhole)),
      describe: (name) => `${this.url}/${name}`,
      close() {},
    };
  }

  #create(process, name, bytes) {
    this.#world.count('writes');
    if (this.objects.has(name)) return false;
    this.objects.set(name, Buffer.from(bytes));
    if (name.startsWith(CLAIM) && name > this.#highestClaim) [this.#highestClaim, this.owner] = [name, process];
    if (this.#deletedEntries.has(name)) this.#world.count('stale log entries re-created after their deletion');
    return true;
  }

  #get(process, name) {
    const bytes = this.objects.get(name);
    if (bytes && this.#deletedEntries.has(name)) this.#world.count(`stale log entries read by ${process.role}s`);
    return bytes;
  }

  #delete(names, isWhole) {
    this.#world.count('writes');
    for (const name of names) {
      const isGone = (isWhole || this.#world.random.chance(0.5)) && this.objects.delete(name);
      if (isGone && name.startsWith('pond.log.')) this.#deletedEntries.add(name);
    }
  }

  #page(prefix, cursor = '') {
    const { random } = this.#world;
    const names = [];
    for (const name of this.objects.keys()) if (name.startsWith(prefix) && name > cursor) names.push(name);
    const isShort = random.chance(this.#shortPages);
    const page = names.sort().slice(0, isShort ? random.int(0, names.length) : undefined);
    const objects = page.map((name) => {
      const bytes = this.objects.get(name);
      return { name, size: bytes.length, tag: name.startsWith(CLAIM) ? String(crc32(bytes)) : undefined };
    });
    if (isShort) this.#world.count('short pages');
    return isShort ? { objects, cursor: page.at(-1) ?? cursor } : { objects };
  }

  #request(process, verb, name, effect) {
    const world = this.#world;
    const { random } = world;
    const latency = () => random.next() * (random.chance(this.#stalls) ? 150 : 1.5);
    return new Promise((resolve, reject) => {
      const fail = (error) => process.after(latency(), () => reject(error));
      const mustFail = process.isAlive && process.nextCall(verb, name);
      if (!process.isAlive) return fail(new MillpondError('STORAGE_FAILED', 'The process is dead.'));
      const mishap = mustFail || random.chance(this.mishaps) ? random.pick(MISHAPS) : undefined;
      if (mishap) {
        world.count(mishap);
        process.hasMetFailure = true;
        const error = new MillpondError('STORAGE_FAILED', `The network failed (${mishap}).`);
        // Otherwise nothing comes back, and the caller's timeout ends the wait.
        if (mustFail) fail(error);
        else if (mishap === 'throttled requests' || random.chance(0.7)) fail(new TransientError(error, true));
        if (mishap === 'throttled requests' || mishap === 'lost requests') return;
      }
      this.inFlight++;
      // What has been sent lands even if its sender has died or frozen meanwhile.
      const land = () =>
        world.after(mishap === 'requests that landed late' ? random.scale(5, 3000) : latency(), () => {
          this.inFlight--;
          const result = effect(!mishap);
          world.trace(
            `${process.name} ${verb} ${name}${mishap ? ` (${mishap})` : ''}${result === false ? ': taken' : ''}`,
          );
          if (!mishap) process.after(latency(), () => resolve(result));
        });
      if (process.isFrozen && random.chance(0.5)) process.after(0, land);
      else land();
    });
  }
}
