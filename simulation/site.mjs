import { MillpondError } from '../dist/errors.js';
import { diskStorage } from '../dist/storage/disk/disk-storage.js';
import { objectStorage } from '../dist/storage/object-store/object-storage.js';
import { faultyStorage } from '../dist/testing/faulty-storage.js';
import { filesOfMap } from './harms.mjs';
import { Bucket } from './world/bucket.mjs';
import { Disk } from './world/disk.mjs';
import { Process } from './world/process.mjs';

export const EPOCH_MS = 1_700_000_000_000;
const OBJECT_COUNTS = { snapshot: 'snapshots', changes: 'objects of large commits' };

/** Where one run's store is, and the processes that use it. Sizes are tiny, so that a short run reaches every path. */
export class Site {
  processes = [];
  /** If set, the run's only fault, whose call is counted across processes. */
  fault;
  hasSavepoints = false;
  /** Set once the faults have stopped. */
  isOver = false;
  /** The bytes of all that was appended to the commit log. */
  commitBytes = 0;
  #clockOffsetMs = EPOCH_MS;
  #homes = 0;

  /** `backEnd` is `disk` or `s3`. */
  constructor(world, backEnd) {
    const { random } = world;
    this.world = world;
    this.disk = new Disk(world);
    this.outputBucket = backEnd === 's3' ? new Bucket(world, 's3://bucket/out') : undefined;
    this.home = this.newHome();
    this.segmentBytes = random.pick([1, 300, 1000, 100_000]);
    this.tuning = {
      random: random.next,
      isSimulated: true,
      snapshotBytes: random.pick([10_000, 30_000, 60_000, 150_000]),
      inlineBytes: random.pick([1, 60, 1_000_000]),
      draftBytes: random.pick([1, 400, 1_000_000]),
      partBytes: random.pick([1, 1_000_000]),
      pieceBytes: random.pick([100, 1_000_000, 1_000_000]),
    };
  }

  /** An empty place for a store. `home` is the one in use. */
  newHome() {
    const name = `store${++this.#homes}`;
    return this.outputBucket ? { bucket: new Bucket(this.world, `s3://bucket/${name}`) } : { folder: `/var/${name}` };
  }

  /** `undefined` if the store is on disk. */
  get bucket() {
    return this.home.bucket;
  }

  spawn(role) {
    const process = new Process(this.world, `${role}${this.processes.length}`, this.#clockOffsetMs, this.losePower);
    process.role = role;
    if (this.fault?.at > this.calls) process.fault = { ...this.fault, at: this.fault.at - this.calls };
    this.processes.push(process);
    process.trace('starts');
    if (this.world.violation) process.exit();
    return process;
  }

  /** The storage calls of all processes so far. */
  get calls() {
    return this.processes.reduce((sum, { calls }) => sum + calls, 0);
  }

  losePower = () => {
    this.world.trace('the power fails');
    this.world.count('power losses');
    this.endAll();
    this.disk.losePower();
  };

  endAll() {
    for (const process of this.processes) process.exit();
  }

  /** Sets the clock of `process`, and of all that start later. */
  setClock(byMs, process) {
    this.world.trace(`the clock jumps by ${byMs} ms`);
    this.world.count(byMs < 0 ? 'clocks set back' : 'clocks set forward');
    this.#clockOffsetMs += byMs;
    if (process) process.clockOffsetMs += byMs;
  }

  /** The product's own back end, on the simulated disk or bucket. */
  storageOf(process, { bucket, folder } = this.home) {
    process.bucket = bucket;
    const location = bucket
      ? objectStorage({ ...this.settingsOf(bucket, process), fencing: true })
      : diskStorage(folder, { fs: this.disk.viewOf(process), segmentBytes: this.segmentBytes });
    return faultyStorage({ location, fault: (call) => void (process.isAlive && this.#note(call)) });
  }

  settingsOf(bucket, process) {
    const policy = { clock: process.clock, random: this.world.random.next, requestTimeout: 100, giveUpAfter: 300 };
    return { location: bucket.url, connect: async () => bucket.viewOf(process), ...policy };
  }

  /** How likely each request to a bucket is to go wrong. */
  set mishaps(odds) {
    if (this.bucket) for (const bucket of [this.bucket, this.outputBucket]) bucket.mishaps = odds;
  }

  optionsOf({ clock, logger }) {
    return { clock, logger, tuning: this.tuning };
  }

  /** Whether another writer has claimed the store since `process` did, or instead of it. */
  isOusted(process) {
    return process.bucket !== undefined && process.bucket.owner !== process;
  }

  /** An error is a violation unless something that was done to the process explains it, or its code is `expected`. */
  judge(process, error, ...expected) {
    if (!process.isAlive) return;
    process.hasFailed = true;
    process.trace(`fails with ${error.code}`);
    const isExplained =
      expected.includes(error.code) ||
      (error.code === 'FENCED' && this.isOusted(process)) ||
      // Slow replies alone can use up a request's retries.
      (/^STORAGE_(FAILED|FULL)$/.test(error.code) && (process.hasMetFailure || /timed out/.test(error.message))) ||
      // With snapshots this frequent, a writer can outrun a slow reader.
      (error.code === 'STORAGE_FAILED' && process.role === 'reader' && /faster than/.test(error.message));
    process.check(error instanceof MillpondError && isExplained, () => `it failed without cause: ${error.stack}`);
    this.world.count(
      `stops with ${error.code}${process.role === 'writer' && !process.hasRecovered ? ' during recovery' : ''}`,
    );
  }

  /** The stored files, to count or to damage. */
  get files() {
    const { disk } = this;
    const { bucket, folder } = this.home;
    if (bucket) return filesOfMap(bucket.objects);
    return {
      names: () => disk.names(folder),
      read: (name) => disk.read(`${folder}/${name}`),
      write: (name, bytes) => disk.overwrite(`${folder}/${name}`, bytes),
    };
  }

  #note({ method, name, bytes }) {
    const made = method === 'put' && OBJECT_COUNTS[/snapshot|changes/.exec(name)];
    if (made) this.world.count(made);
    if (method === 'delete') this.world.count('clean-ups');
    if (method === 'trim') this.world.count(`trims of the ${name.split('-').at(-1)} log`);
    if (method === 'append' && name === 'commits') this.commitBytes += bytes;
  }
}
