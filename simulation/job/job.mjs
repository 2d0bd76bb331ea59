import { repair } from '../../dist/admin/index.js';
import { StreamingContext } from '../../dist/index.js';
import { openStore } from '../../dist/state/library/index.js';
import { contentsOf, linesOf, sorted } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { createSavepoint, move, operate, restore } from '../operator.mjs';
import { Feeds } from './feeds.mjs';
import { History } from './history.mjs';
import { createProgram } from './program.mjs';
import { randomRecipe } from './recipe.mjs';
import { SavedFiles } from './saved-files.mjs';

const STATES = ['sums', 'totals', 'sessions'];
const WINDOWS = ['recent', 'sliding'];

/** A random job as a subject of `lives.mjs`. */
export class Job {
  #site;
  #recipe;
  #feeds;
  #history;
  #saved;
  #version = 1;
  /** `{ name, batch }` */
  #savepoints = [];
  #hasStoppedCleanly = false;
  hasStarted = false;

  constructor(site, hasEverything) {
    this.#site = site;
    this.#recipe = randomRecipe(site.world.random, hasEverything);
    this.#feeds = new Feeds(site.world, this.#recipe);
    this.#history = new History(site, this.#recipe, this.#feeds);
    this.#saved = this.#recipe.savesFiles && new SavedFiles(site);
    site.world.trace(JSON.stringify(this.#recipe));
  }

  start(process, isCalm = false) {
    const site = this.#site;
    const { random } = site.world;
    if (this.hasStarted && random.chance(0.2)) {
      this.#version++;
      site.world.count('migrations');
    }
    const build = {
      version: this.#version,
      hasBug: !isCalm && random.chance(0.04),
      random,
      place: this.#saved?.placeOf(process),
    };
    this.#saved?.check(process, this.#history.batches, false);
    const life = { process, build, idleBatches: 0, lastTime: undefined, taken: () => [] };
    process.mayFail = build.hasBug;
    this.#hasStoppedCleanly = false;
    const storage = site.storageOf(process);
    const caps = this.#recipe.hasCaps
      ? { maxBatchBytes: random.pick([1, 300]), maxBacklogBytes: random.pick([1, 2000, 1_000_000]) }
      : {};
    const factory = () =>
      createProgram(this.#recipe, { ...build, sources: (ssc) => this.#sourcesOf(ssc, life) }, (...args) =>
        this.#deliver(life, ...args),
      );
    const context = StreamingContext.getOrCreate(storage, factory, { ...site.optionsOf(process), ...caps });
    const stop = (graceful) => void context.then((ssc) => ssc.stop({ graceful })).catch(() => {});
    const started = context.then((ssc) => {
      this.#watch(ssc, life);
      if (!this.hasStarted) this.#history.mayBeginAt(process.clock.now());
      return ssc.start();
    });
    process.onDeath(() => stop(false));
    const ended = started
      .then(async () => (await context).awaitTermination())
      .then(
        () => this.#onStop(life),
        (error) => {
          const isOutdated = build.version < this.#version;
          site.judge(process, error, build.hasBug && 'INVALID_VALUE', isOutdated && 'STATE_MISMATCH');
        },
      )
      .finally(() => process.exit());
    return Object.assign(life, {
      storage,
      started: started.catch(() => {}),
      ended: site.world.background(ended),
      stop(graceful) {
        life.isGraceful ??= graceful;
        process.trace(graceful ? 'is asked to stop' : 'is asked to stop at once');
        stop(graceful);
      },
    });
  }

  /** Lets the job use up its input. Resolves to false if it ends first. */
  async settle(life) {
    const { world } = this.#site;
    const { process } = life;
    this.#feeds.isFlowing = false;
    const untilIdle = async (batches) => {
      while (process.isAlive && life.idleBatches < batches) await world.sleep(BEAT_MS);
    };
    await untilIdle(1);
    // Far enough for every timeout and window to pass.
    if (world.random.chance(0.5)) this.#site.setClock(1_000_000, process);
    life.idleBatches = 0;
    await untilIdle(2);
    if (!process.isAlive || this.#site.isOusted(process)) return false;
    const owed = this.#feeds.owed();
    process.check(!owed, () => `record ${owed.id} was acknowledged, and is lost`);
    process.check(
      this.#history.last.results[0].state.position === this.#feeds.log.length,
      'the log is not read to its end',
    );
    return true;
  }

  /**
   * The store must hold what some batch left, and none older than what was committed when the read began.
   * After a repair, `saved` tells the version that it kept, and whether that was the latest.
   */
  async read(process, saved) {
    const { batches } = this.#history;
    const oldest = saved?.isLatest === false ? 0 : batches.findLastIndex(({ isCommitted }) => isCommitted);
    const exact = saved && batches.find(({ version }) => version === saved.version);
    await this.#checkStore(process, {}, () => (exact ? [exact] : batches.slice(oldest)));
  }

  async readPast(process) {
    const { world } = this.#site;
    const savepoint = world.random.pick(this.#savepoints);
    if (!savepoint) return;
    await this.#checkStore(process, { savepoint: savepoint.name }, () => [savepoint.batch]);
    world.count('reads of the past');
  }

  checkOutputs(process) {
    this.#saved?.check(process, this.#history.batches, true);
  }

  async maintain() {
    const site = this.#site;
    const { random } = site.world;
    // Settings are not stored, so a new timeout applies to the keys that exist. A batch that is run again would differ.
    if (this.#hasStoppedCleanly) this.#recipe.sums.timeout = random.int(1, 5 * BEAT_MS);
    if (random.chance(0.2)) await move(site);
    else if (random.chance(0.5)) await this.#saveAndRestore();
  }

  /** Makes a savepoint. It may then go back to any savepoint, or abandon the unfinished batch. */
  async #saveAndRestore() {
    const site = this.#site;
    const { random } = site.world;
    const history = this.#history;
    const name = `savepoint ${this.#savepoints.length}`;
    await createSavepoint(site, name);
    const { unfinishedBatch } = await operate(site, (storage) => repair(storage));
    const isCutOff = history.last.time === unfinishedBatch;
    site.world.check(
      !(isCutOff && history.last.isCommitted),
      `Batch ${unfinishedBatch} is unfinished after its commit`,
    );
    const latest = history.batches.at(isCutOff ? -2 : -1);
    this.#savepoints.push({ name, batch: latest });
    // The folder of an abandoned batch may or may not be there.
    if (random.chance(0.4) || (isCutOff && this.#saved)) return;

    const target = unfinishedBatch !== undefined && random.chance(0.5) ? undefined : random.pick(this.#savepoints);
    if (isCutOff) this.#feeds.giveBack(history.last.input);
    const restored = history.goBack(target?.batch ?? latest, unfinishedBatch);
    if (target) await restore(site, target.name);
    else await operate(site, (storage, options) => repair(storage, { ...options, yes: true }));
    if (unfinishedBatch !== undefined) site.world.count('abandoned batches');
    restored.isCommitted = true;
    this.#feeds.logAcknowledged = 0;
  }

  /** `fitting()` gives the batches of which the store must match one. */
  async #checkStore(process, moment, fitting) {
    const site = this.#site;
    const store = await openStore(site.storageOf(process), { ...site.optionsOf(process), ...moment, readOnly: true });
    const found = {};
    try {
      for (const name of STATES) found[name] = await contentsOf(store, name);
    } finally {
      await store.close();
    }
    const textOf = (state) => STATES.map((name) => `${name} [${sorted(linesOf(state[name]))}]`).join(', ');
    const expected = fitting().flatMap(({ results }) => results.map(({ state }) => textOf(state)));
    process.check(expected.includes(textOf(found)), () => `it reads ${textOf(found)}, and not ${expected.at(-1)}`);
  }

  #sourcesOf(ssc, life) {
    const { process } = life;
    const { random } = this.#site.world;
    const sources = {
      receiver: (name) => ssc.receiverStream(this.#feeds.receiverOf(process), { name }),
      queue: (name) => {
        const { queue, taken } = this.#feeds.queueOf(process);
        life.taken = taken;
        return ssc.queueStream(queue, { name, oneAtATime: random.chance(0.5) });
      },
      log: (name) => {
        const isOusted = () => this.#site.isOusted(process);
        return ssc.sourceStream(this.#feeds.logSourceOf(process, this.#recipe.hasCaps ? 3 : Infinity, isOusted), {
          name,
        });
      },
    };
    return this.#recipe.feeds.map((name) => sources[name](name));
  }

  #watch(ssc, life) {
    const { process } = life;
    const { world } = this.#site;
    const on = (event, listener) => ssc.on(event, (info) => process.isAlive && listener(info));
    on('recovered', ({ version, unfinishedBatch }) => {
      process.trace(`recovers version ${version}, with ${unfinishedBatch ?? 'no batch'} unfinished`);
      world.count('recoveries');
      this.hasStarted = true;
      life.unfinishedBatch = unfinishedBatch;
    });
    on('batchStarted', ({ time }) => {
      const earliest = (life.lastTime ?? this.#history.last.time) + 1;
      const isOnTime = process.clockReadings.some((now) => time === Math.max(now - (now % BEAT_MS), earliest));
      const waiting = { moment: this.#feeds.moment, logLength: this.#feeds.log.length, isOnTime };
      life.start = time === life.unfinishedBatch ? undefined : waiting;
      process.check(!(time <= life.lastTime), `its batch ${time} follows its batch ${life.lastTime}`);
      life.lastTime = time;
    });
    on('batchCompleted', ({ time, idle, timeouts, version }) => {
      process.trace(`completes batch ${time}`);
      // A missed slide runs between the reading of the clock and the batch that it was read for.
      process.clockReadings = process.clockReadings.filter((now) => now >= time + BEAT_MS);
      world.count('timeouts', timeouts);
      life.idleBatches = idle ? life.idleBatches + 1 : 0;
      if (idle) return;
      if (!process.check(life.batch?.isDelivered, `batch ${time} commits undelivered`)) return;
      Object.assign(life.batch, { isCommitted: true, version });
    });
  }

  async #deliver(life, name, lines, time, idle) {
    const { process } = life;
    const history = this.#history;
    const { world } = this.#site;
    if (!process.isAlive || world.violation) return;
    if (name === 'input') {
      process.trace(`delivers ${idle ? 'idle ' : ''}batch ${time} [${lines.map(({ id }) => id)}]`);
      process.check(!life.build.hasBug || lines.length === 0, 'an output sees a batch whose state cannot be stored');
      life.batch = history.begin(process, {
        time,
        input: lines,
        idle,
        start: life.start,
        isStopping: life.isGraceful !== undefined,
      });
      life.unseen = new Set(WINDOWS);
    } else if (life.batch && name === 'end') {
      for (const window of life.unseen) history.output(process, life.batch, window, undefined);
      life.batch.isDelivered = true;
    } else if (life.batch) {
      history.output(process, life.batch, name, lines);
      if (life.unseen.delete(name)) world.count('windows shown');
    }
    // A slow output leaves room for a crash between two of them.
    if (!idle && world.random.chance(0.15)) await process.sleep(world.random.scale(1, BEAT_MS));
  }

  #onStop(life) {
    const { process } = life;
    process.check(life.isGraceful !== undefined, 'it stopped by itself, without an error');
    if (!process.isAlive || !life.isGraceful) return;
    this.#site.world.count('clean stops');
    this.#feeds.acknowledge(process, life.taken());
    // A stop during recovery leaves the unfinished batch as it is.
    if (life.lastTime === undefined || this.#site.isOusted(process)) return;
    this.#history.last.isCommitted = true;
    this.#hasStoppedCleanly = true;
  }
}
