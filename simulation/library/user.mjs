import { checkContents, formatOf, keyOf, storedAs, totalOf } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { copyOf, STATES } from './lineage.mjs';

const ENDINGS = [
  'wait',
  'wait',
  'wait',
  'overlap',
  'overlap',
  'overlap',
  'roll back',
  'refuse',
  'scan',
  'transact',
  'transact',
];

/** One process's random use of an open store, beside the same use of plain Maps. */
export class User {
  #world;
  #process;
  #store;
  #model;
  #version;
  #states;
  /** Its last commit, acknowledged or not, and the contents with the changes since. */
  #base;
  #contents;
  #inFlight = [];
  #lastVersion;

  /** `model` is what all users share: `{ lineage, savepoints, keys, ttl, makesSavepoints }`. */
  constructor({ world, process, store, model, version }, base) {
    this.#world = world;
    this.#process = process;
    this.#store = store;
    this.#model = model;
    this.#version = version;
    this.#lastVersion = store.version;
    this.#reset(base);
  }

  /** Opens the states, which migrates them if they are older, and looks at every key. */
  async begin() {
    const open = this.#world.random.pick(['state', 'migrate']);
    const plain = await this.#store[open]('plain', formatOf(this.#version));
    const expiring = await this.#store[open]('expiring', { ...formatOf(this.#version), ttl: this.#model.ttl });
    this.#states = { plain, expiring };
    this.#expire();
    for (const name of STATES) for (let key = 0; key < this.#model.keys; key++) this.#get(name, key);
  }

  /** A few changes, and then one of the things that can follow them. */
  async step() {
    const { random } = this.#world;
    for (let left = random.scale(1, 12); left > 0; left--) this.change();
    const ending = random.pick(ENDINGS);
    if (ending === 'scan')
      await checkContents(this.#process, this.#store, 'plain', this.#contents.plain, this.#version);
    else if (ending === 'refuse') await this.#commitUnstorable();
    else if (ending === 'roll back') await this.#rollBack();
    else if (ending === 'transact') this.#transactBesideChanges();
    else this.commit();
    if (this.#model.makesSavepoints && random.chance(0.15)) this.#changeSavepoints();
    if (ending === 'wait') await this.flush();
    if (random.chance(0.8)) await this.#process.sleep(random.scale(1, 2 * BEAT_MS));
  }

  /** Returns the key. */
  change(name = this.#world.random.pick(STATES)) {
    const { random } = this.#world;
    const [state, model, key] = [this.#states[name], this.#contents[name], random.int(0, this.#model.keys - 1)];
    const action = random.pick(['set', 'set', 'set', 'delete', 'change in place', 'get']);
    const entry = { total: random.int(0, 999), time: this.#expire() };
    if (action === 'delete') {
      state.delete(keyOf(key));
      model.delete(key);
    } else if (action === 'set') {
      state.set(keyOf(key), storedAs(this.#version, entry.total));
      model.set(key, entry);
    } else if (this.#get(name, key) && action === 'change in place' && name === 'plain') {
      Object.assign(state.get(keyOf(key)), storedAs(this.#version, entry.total));
      model.set(key, entry);
    }
    this.#checkSize(name);
    return key;
  }

  commit() {
    const process = this.#process;
    this.#expire();
    const commit = this.#model.lineage.add(this.#base, this.#contents);
    this.#base = commit;
    process.trace(`makes commit ${commit.number}`);
    this.#whenDone(this.#store.commit({ positions: { commit: commit.number } }), (version) => {
      process.trace(`has commit ${commit.number} acknowledged as version ${version}`);
      process.check(version > this.#lastVersion, `version ${version} follows version ${this.#lastVersion}`);
      this.#world.count('acknowledged commits');
      this.#lastVersion = version;
      commit.version = version;
      this.#model.lineage.confirm(process, commit, version);
    });
  }

  /** Waits for the calls in flight, and rejects if one has failed. */
  async flush() {
    for (const call of this.#inFlight.splice(0)) await call;
  }

  /** Transactions that overlap, among changes that are left pending. */
  #transactBesideChanges() {
    const { random } = this.#world;
    this.commit();
    for (let left = random.int(1, 4); left > 0; left--) {
      if (random.chance(0.5)) this.change('plain');
      this.#transact(random.pick([undefined, undefined, undefined, 'throws', 'is refused']));
    }
  }

  #transact(failure) {
    const process = this.#process;
    const { random } = this.#world;
    const { lineage } = this.#model;
    const [before, number, touched] = [copyOf(this.#contents), lineage.commits.length, new Set()];
    const thrown = new Error('on purpose');
    let isCalled = false;
    const work = () => {
      isCalled = true;
      for (let left = random.scale(1, 6); left > 0; left--) {
        const name = random.pick(STATES);
        const key = this.change(name);
        if (name === 'plain') touched.add(key);
      }
      if (failure === 'throws') throw thrown;
      if (failure) this.#states.plain.set('unstorable', { deep: [() => {}] });
    };
    const done = this.#store.transaction(work, { positions: { commit: number } });
    if (failure || !isCalled) {
      this.#contents = before;
      const refused = done.then(
        () => process.check(false, `a transaction that ${failure} was committed`),
        (error) => error === thrown || error.code === 'INVALID_VALUE' || Promise.reject(error),
      );
      this.#whenDone(refused, () => this.#world.count('transactions undone'));
      return;
    }
    // It leaves the pending changes alone, unless it has touched one of their keys.
    const committed = this.#base.contents.plain;
    const takesAll = [...touched].some((key) => before.plain.get(key)?.total !== committed.get(key)?.total);
    const plain = new Map(takesAll ? this.#contents.plain : committed);
    for (const key of touched) {
      if (this.#contents.plain.has(key)) plain.set(key, this.#contents.plain.get(key));
      else plain.delete(key);
    }
    const commit = lineage.add(this.#base, { ...this.#contents, plain });
    this.#base = commit;
    process.trace(`makes commit ${number} in a transaction`);
    this.#whenDone(done, () => {
      this.#world.count('transactions');
      lineage.confirm(process, commit, this.#store.version);
    });
  }

  #whenDone(call, task) {
    const done = call.then((result) => this.#process.isAlive && task(result));
    done.catch(() => {});
    this.#inFlight.push(done);
  }

  #get(name, key) {
    const found = totalOf(this.#version, this.#states[name].get(keyOf(key)));
    const expected = this.#contents[name].get(key)?.total;
    this.#process.check(found === expected, () => `key ${key} of ${name} is ${found}, and should be ${expected}`);
    return found !== undefined;
  }

  #checkSize(name) {
    const [{ size }, expected] = [this.#states[name], this.#contents[name].size];
    this.#process.check(size === expected, () => `${name} has ${size} keys, and should have ${expected}`);
  }

  /** Returns the time. */
  #expire() {
    const now = this.#process.clock.now();
    const { expiring } = this.#contents;
    for (const [key, { time }] of expiring) if (now - time > this.#model.ttl) expiring.delete(key);
    // The store must look now too, or a clock that is set back would spare its keys and not ours.
    this.#checkSize('expiring');
    return now;
  }

  #changeSavepoints() {
    const { savepoints } = this.#model;
    const old = this.#world.random.chance(0.3) && savepoints.kept[0];
    const savepoint = old || savepoints.add(this.#base);
    savepoint.status = 'unsure';
    this.#process.trace(`${old ? 'deletes' : 'creates'} ${savepoint.name}`);
    this.#whenDone(this.#store[old ? 'deleteSavepoint' : 'createSavepoint'](savepoint.name), () => {
      savepoint.status = old ? 'gone' : 'kept';
      this.#world.count(old ? 'deleted savepoints' : 'savepoints');
    });
  }

  async #rollBack() {
    await this.#store.rollback();
    this.#world.count('rollbacks');
    this.#reset(this.#base);
  }

  async #commitUnstorable() {
    this.#states.plain.set('unstorable', { deep: [() => {}] });
    this.#expire();
    await this.#store.commit().then(
      () => this.#process.check(false, 'a function was committed as a value'),
      (error) => error.code === 'INVALID_VALUE' || Promise.reject(error),
    );
    this.#world.count('refused values');
    if (this.#world.random.chance(0.5)) this.#states.plain.delete('unstorable');
    else await this.#rollBack();
  }

  #reset(commit) {
    this.#base = commit;
    this.#contents = copyOf(commit.contents);
  }
}
