import { MillpondError } from '../../dist/errors.js';
import { diskStorage } from '../../dist/storage/disk/disk-storage.js';
import { objectStorage } from '../../dist/storage/object-store/object-storage.js';
import { Bucket } from '../world/bucket.mjs';

/** The common location: the root, and a store within it for each task. */
export class Location {
  #site;
  #mishaps = 0;
  /** By path. A list of a prefix shows nothing of the folders within it, so each store may have a bucket of its own. */
  #buckets = new Map();
  /** By path, on disk: the process that holds the lock. */
  #holders = new Map();

  constructor(site) {
    this.#site = site;
  }

  set mishaps(odds) {
    this.#mishaps = odds;
    for (const bucket of this.#buckets.values()) bucket.mishaps = odds;
  }

  /** Whether another has claimed the task's store, or without a task the root, since `process` did. */
  isOusted(process, task) {
    const bucket = this.#buckets.get(task === undefined ? '' : `/tasks/${task}`);
    return bucket !== undefined && bucket.owner !== process;
  }

  storageOf(process, path = '') {
    const storage = this.#site.bucket ? this.#onBucket(process, path) : this.#onDisk(process, path);
    return { ...storage, within: (inner) => this.storageOf(process, `${path}/${inner}`) };
  }

  #onBucket(process, path) {
    const site = this.#site;
    if (!this.#buckets.has(path)) {
      const bucket = new Bucket(site.world, site.bucket.url + path, path && `${path.slice(1)}/`);
      this.#buckets.set(path, Object.assign(bucket, { mishaps: this.#mishaps }));
    }
    return objectStorage({ ...site.settingsOf(this.#buckets.get(path), process), fencing: true });
  }

  /** The product's lock on a stand-in for `fs` holds within one process only, so the system's is played here. */
  #onDisk(process, path) {
    const { disk, home, segmentBytes, world } = this.#site;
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
