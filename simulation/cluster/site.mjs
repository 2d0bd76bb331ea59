import { MillpondError } from '../../dist/errors.js';
import { diskStorage } from '../../dist/storage/disk/disk-storage.js';
import { objectStorage } from '../../dist/storage/object-store/object-storage.js';
import { Site } from '../site.mjs';
import { Bucket } from '../world/bucket.mjs';

/** A site whose location is a cluster's: the root, and a store within it for each task. */
export class ClusterSite extends Site {
  #mishaps = 0;
  /** By path. A list of a prefix shows nothing of the folders within it, so each store may have a bucket of its own. */
  #buckets = new Map();
  /** By path, on disk: the process that holds the lock. */
  #holders = new Map();

  constructor(world, backEnd) {
    super(world, backEnd);
    // The other runs cover what happens within one store, and tiny objects would take most of the time here.
    if (world.random.chance(0.85)) this.tuning = { random: world.random.next, snapshotBytes: 150_000 };
  }

  set mishaps(odds) {
    this.#mishaps = odds;
    for (const bucket of this.#buckets.values()) bucket.mishaps = odds;
  }

  /** Whether another has claimed the task's store, or without a task the root, since `process` did. */
  hasLost(process, task) {
    const bucket = this.#buckets.get(task === undefined ? '' : `/tasks/${task}`);
    return bucket !== undefined && bucket.owner !== process;
  }

  /** Whether `process` may stop with `FENCED`, which a member never may. */
  isOusted(process) {
    return process.role !== 'member' && [...(process.written ?? [])].some(({ owner }) => owner !== process);
  }

  storageOf(process, path = '') {
    const storage = this.bucket ? this.#onBucket(process, path) : this.#onDisk(process, path);
    return { ...storage, within: (inner) => this.storageOf(process, `${path}/${inner}`) };
  }

  #onBucket(process, path) {
    if (!this.#buckets.has(path)) {
      const bucket = new Bucket(this.world, this.bucket.url + path, path && `${path.slice(1)}/`);
      this.#buckets.set(path, Object.assign(bucket, { mishaps: this.#mishaps }));
    }
    const bucket = this.#buckets.get(path);
    const storage = objectStorage({ ...this.settingsOf(bucket, process), fencing: true });
    const open = (mode) => {
      if (!mode.readOnly) process.written = new Set(process.written).add(bucket);
      return storage.open(mode);
    };
    return { ...storage, open };
  }

  /** The product's lock on a stand-in for `fs` holds within one process only, so the system's is played here. */
  #onDisk(process, path) {
    const { disk, home, segmentBytes, world } = this;
    const storage = diskStorage(home.folder + path, { fs: disk.viewOf(process), segmentBytes });
    const unlock = () => this.#holders.get(path) === process && this.#holders.delete(path);
    const open = async (mode) => {
      if (mode.readOnly || !process.isAlive) return storage.open(mode);
      if (this.#holders.get(path)?.isAlive) {
        world.count('refused second writers');
        throw new MillpondError('LOCKED', `${storage.location} is in use.`);
      }
      this.#holders.set(path, process);
      try {
        const opened = await storage.open(mode);
        const close = opened.close.bind(opened);
        return Object.assign(opened, { close: () => close().finally(unlock) });
      } catch (error) {
        unlock();
        throw error;
      }
    };
    return { ...storage, open };
  }
}
