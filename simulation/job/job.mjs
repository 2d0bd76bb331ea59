import { repair } from '../../dist/admin/index.js';
import { StreamingContext } from '../../dist/index.js';
import { openStore } from '../../dist/state/library/index.js';
import { contentsOf, linesOf } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { createSavepoint, move, operate, restore } from '../operator.mjs';
import { Feeds } from './feeds.mjs';
import { History } from './history.mjs';
import { Observer } from './observer.mjs';
import { createProgram } from './program.mjs';
import { randomRecipe } from './recipe.mjs';
import { SavedFiles } from './saved-files.mjs';

const STATES = ['sums', 'totals', 'sessions'];

/** A random job as a subject of `lives.mjs`. */
export class Job {
  #site;
  #recipe;
  #feeds;
  #history;
  #observer;
  #saved;
  #version = 1;
  /** `{ name, batch }` */
  #savepoints = [];
  #hasStoppedCleanly = false;

  constructor(site, hasEverything) {
    this.#site = site;
    this.#recipe = randomRecipe(site.world.random, hasEverything);
    this.#feeds = new Feeds(site.world, this.#recipe);
    this.#history = new History(site, this.#recipe, this.#feeds);
    this.#observer = new Observer(site, this.#feeds, this.#history);
    this.#saved = this.#recipe.savesFiles && new SavedFiles(site);
    site.world.trace(JSON.stringify(this.#recipe));
  }

  get hasStarted() {
    return this.#observer.hasSeenStart;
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
        this.#observer.deliver(life, ...args),
      );
    const context = StreamingContext.getOrCreate(storage, factory, { ...site.optionsOf(process), ...caps });
    const stop = (graceful) => void context.then((ssc) => ssc.stop({ graceful })).catch(() => {});
    const started = context.then((ssc) => {
      this.#observer.watch(ssc, life);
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
    // Clean-up may still be under way. If the writes never end, neither does the run.
    for (let writes; process.isAlive && writes !== world.counts.writes; ) {
      writes = world.counts.writes;
      await untilIdle(life.idleBatches + 2);
    }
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
    const textOf = (state) => STATES.map((name) => `${name} [${linesOf(state[name]).join(' | ')}]`).join(', ');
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
