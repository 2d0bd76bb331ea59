import { openStore } from '../../dist/state/library/index.js';
import { checkContents } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { move, restore } from '../operator.mjs';
import { follows, Lineage, STATES } from './lineage.mjs';
import { Savepoints } from './savepoints.mjs';
import { User } from './user.mjs';

/** A commit of one key takes less than this in the log, which is less than a state of 30 keys does. */
const SMALL_COMMIT_BYTES = 450;

/** Random use of `millpond/state` as a subject of `lives.mjs`. */
export class Library {
  hasStarted = false;
  #site;
  #model;
  #version = 1;
  /** What readers have seen since the last restore or move. */
  #seen = [];

  constructor(site, hasEverything) {
    const { random } = site.world;
    this.#site = site;
    site.hasSavepoints = hasEverything || random.chance(0.4);
    this.#model = {
      lineage: new Lineage(),
      savepoints: new Savepoints(),
      keys: random.pick([2, 8, 30]),
      ttl: random.pick([2 * BEAT_MS, 1e9]),
      makesSavepoints: site.hasSavepoints,
    };
  }

  start(process) {
    const site = this.#site;
    if (this.hasStarted && site.world.random.chance(0.2)) {
      this.#version++;
      site.world.count('migrations');
    }
    const version = this.#version;
    const life = { process, storage: site.storageOf(process), isBusy: true };
    const stopped = new Promise((resolve) => {
      life.stop = (graceful) => {
        life.isBusy = false;
        resolve(graceful);
      };
    });
    life.judge = (error) => {
      const cause = error.code === 'CLOSED' ? (error.cause ?? error) : error;
      site.judge(process, cause, version < this.#version && 'STATE_MISMATCH');
    };
    process.onDeath(() => life.stop(false));
    const started = this.#open(life, version);
    life.started = started.catch(() => {});
    life.worked = started.then(async () => {
      while (life.isBusy) await life.user.step();
    });
    const ended = life.worked
      .then(async () => {
        if (await stopped) await life.user.flush();
        await life.store.close();
        if (process.isAlive) site.world.count('clean stops');
      })
      .catch(life.judge)
      .finally(() => process.exit());
    life.ended = site.world.background(ended);
    return life;
  }

  /** Ends the changes with a small one. Resolves to false if the store fails first. */
  async settle(life) {
    const site = this.#site;
    life.isBusy = false;
    try {
      await life.worked;
      await life.user.flush();
      // Far enough for the keys that expire to do so in the first of two commits.
      life.process.clockOffsetMs += 3 * BEAT_MS;
      life.user.commit();
      await life.user.flush();
      const before = site.commitBytes;
      life.user.change('plain');
      life.user.commit();
      await life.user.flush();
      const bytes = site.commitBytes - before;
      life.process.check(bytes < SMALL_COMMIT_BYTES, `a commit of one key logs ${bytes} bytes`);
    } catch (error) {
      life.judge(error);
      return false;
    }
    for (const { process, commit } of this.#seen) {
      // On a disk, a reader can see a commit while it is being synced.
      const mayBeLost = !site.bucket && site.world.counts['power losses'] > 0;
      const problem = `${process.name} read commit ${commit.number}, which never held`;
      site.world.check(mayBeLost || follows(this.#model.lineage.head, commit), problem);
    }
    return true;
  }

  /** After a repair, `saved` tells the version that it kept, and whether that was the latest. */
  async read(process, saved) {
    const { lineage, savepoints } = this.#model;
    const [identify, checkSavepoints, seen] = [lineage.expect(process), savepoints.expect(process), this.#seen];
    await this.#reading(process, {}, (store) => {
      if (!saved) checkSavepoints(store);
      const commit = saved?.isLatest === false ? lineage.claimedBy(store) : identify(store);
      const expected = saved && lineage.commits.find(({ version }) => version === saved.version);
      process.check(!expected || commit.number === expected.number, 'repair has kept another version than it said');
      if (process.isAlive && !saved) seen.push({ process, commit });
      return commit;
    });
  }

  /** A savepoint, or a version if that is still kept. */
  async readPast(process) {
    const { world } = this.#site;
    const { lineage, savepoints } = this.#model;
    const savepoint = world.random.pick(savepoints.kept);
    const commit = savepoint?.commit ?? world.random.pick(lineage.commits.filter(({ version }) => version));
    if (!commit) return;
    try {
      await this.#reading(
        process,
        savepoint ? { savepoint: savepoint.name } : { version: commit.version },
        () => commit,
      );
      world.count('reads of the past');
    } catch (error) {
      if (error.code !== 'NOT_FOUND' || savepoint?.status === 'kept') throw error;
    }
  }

  async maintain() {
    const site = this.#site;
    const { lineage, savepoints } = this.#model;
    const savepoint = site.world.random.pick(savepoints.kept);
    this.#seen = [];
    if (savepoint) {
      const restored = lineage.add(lineage.head, savepoint.commit.contents, savepoint.commit.number);
      await restore(site, savepoint.name);
      lineage.head = restored;
    } else if (site.world.random.chance(0.3)) await move(site);
    this.#seen = [];
  }

  /** `commitOf(store)` gives the commit whose contents it must have. */
  async #reading(process, moment, commitOf) {
    const site = this.#site;
    const store = await openStore(site.storageOf(process), { ...site.optionsOf(process), ...moment, readOnly: true });
    try {
      const { contents } = commitOf(store);
      for (const name of STATES) await checkContents(process, store, name, contents[name]);
    } finally {
      await store.close();
    }
  }

  async #open(life, version) {
    const { process } = life;
    const { world } = this.#site;
    const model = this.#model;
    const [identify, checkSavepoints] = [model.lineage.expect(process), model.savepoints.expect(process)];
    const store = await openStore(life.storage, this.#site.optionsOf(process));
    const base = identify(store);
    checkSavepoints(store);
    model.lineage.confirm(process, base, store.version);
    if (process.isAlive) this.hasStarted = process.hasRecovered = true;
    world.count('recoveries');
    Object.assign(life, { store, user: new User({ world, process, store, model, version }, base) });
    await life.user.begin();
  }
}
