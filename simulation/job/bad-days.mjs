import { resetTime } from '../../dist/admin/index.js';
import { StateSpec, StreamingContext } from '../../dist/index.js';
import { openStore } from '../../dist/state/library/index.js';
import { BEAT_MS } from '../lives.mjs';
import { operate } from '../operator.mjs';
import { fold } from './recipe.mjs';

const KEYS = 3;
/** What each record meets, by its id: a step that throws, a value that is refused, or a webhook that never takes it. */
const fateOf = (id) => ({ 1: 'is never taken', 3: 'throws', 7: 'is refused', 9: 'is never taken' })[id % 11];

/** A job with poison records, a lookup whose answers change and a flaky webhook, as a subject of `lives.mjs`. */
export class BadDays {
  hasStarted = false;
  #site;
  #length = 0;
  #isFlowing = true;
  /** By record: the batch whose outputs first saw it, with its answer or as a dead letter. */
  #answers = new Map();
  #letters = new Map();
  /** By record: its delivery's id, and whether the webhook has taken it. */
  #ids = new Map();
  #taken = new Set();
  /** Set from a reset until the next start. */
  #resetTo;

  constructor(site) {
    this.#site = site;
  }

  start(process) {
    const site = this.#site;
    const life = { process, idleBatches: 0 };
    const storage = site.storageOf(process);
    const context = StreamingContext.getOrCreate(storage, () => this.#program(life), site.optionsOf(process));
    const stop = (graceful) => void context.then((ssc) => ssc.stop({ graceful })).catch(() => {});
    const started = context.then((ssc) => ssc.start());
    process.onDeath(() => stop(false));
    const ended = started
      .then(async () => (await context).awaitTermination())
      .catch((error) => site.judge(process, error))
      .finally(() => process.exit());
    return Object.assign(life, {
      storage,
      stop,
      started: started.catch(() => {}),
      ended: site.world.background(ended),
    });
  }

  async settle(life) {
    const { process } = life;
    this.#isFlowing = false;
    life.idleBatches = 0;
    const isBusy = () => life.idleBatches < 2 || life.context.job.live.store.catalog.states.get('hooks')?.keys > 0;
    while (process.isAlive && isBusy()) await this.#site.world.sleep(BEAT_MS);
    if (!process.isAlive || this.#site.isOusted(process)) return false;
    for (let id = 0; id < this.#length; id++) {
      const isSettled = fateOf(id) ? this.#letters.has(id) : this.#taken.has(id) || this.#letters.has(id);
      process.check(isSettled, `record ${id} was neither delivered nor made a dead letter`);
    }
    return true;
  }

  /** The totals must be those of the answers that the outputs saw, up to the stored position. */
  async read(process) {
    const site = this.#site;
    const store = await openStore(site.storageOf(process), { ...site.optionsOf(process), readOnly: true });
    try {
      const position = store.inner.state('log').peek('position', true)?.[1] ?? 0;
      for (let key = 0; key < KEYS; key++) {
        const counted = [...this.#answers]
          .filter(([id]) => id < position && id % KEYS === key)
          .sort(([a], [b]) => a - b);
        const expected = counted.reduce((total, [, { text }]) => fold(total, { id: text }), undefined);
        const found = store.inner.state('totals').peek(key, true)?.[1].total;
        process.check(
          found === expected,
          `key ${key} has ${found} at position ${position}, and should have ${expected}`,
        );
      }
    } finally {
      await store.close();
    }
  }

  async readPast() {}

  async maintain() {
    const site = this.#site;
    let mayAbandon = false;
    const { now } = await operate(site, async (storage, options) => {
      const found = await resetTime(storage, options);
      mayAbandon ||= found.unfinishedBatch !== undefined;
      if (found.times.some(({ isAhead }) => isAhead)) site.world.count('resets of time');
      return resetTime(storage, { ...options, yes: true });
    });
    this.#resetTo = now;
    // What the outputs saw of a batch that is abandoned comes again, under another time.
    if (mayAbandon)
      for (const seen of [...this.#answers.values(), ...this.#letters.values()]) seen.mayChange ||= !seen.isCommitted;
  }

  #program(life) {
    const { process } = life;
    const { world } = this.#site;
    const { random } = world;
    const ssc = new StreamingContext({ batchInterval: BEAT_MS });
    const idsOf = (from, until) => Array.from({ length: until - from }, (_, rank) => from + rank);
    const read = (from) => {
      if (this.#isFlowing && process.isAlive) this.#length += random.int(0, 3);
      return { records: idsOf(from, this.#length), until: this.#length };
    };
    const lookUp = async (id) => {
      if (random.chance(0.1)) throw new Error('The lookup is busy');
      return [id % KEYS, { id, answer: random.int(0, 999) }];
    };
    const add = (_key, { id, answer }, state) => {
      if (!state.exists()) state.update({});
      state.get().total = fold(state.get().total, { id: answer });
      if (fateOf(id) === 'throws') throw new Error('poison');
      if (fateOf(id) === 'is refused') state.get().extra = Symbol('no value');
      return { id, answer };
    };
    const results = ssc
      .sourceStream({ initialPosition: () => 0, read, replay: idsOf }, { name: 'log' })
      .mapAsync(lookUp, { durable: true, retries: 30 })
      .mapWithState(StateSpec.function(add).name('totals'));
    let seenInBatch = [];
    const watch = (stream, all, entryOf) =>
      stream.foreachRDD(async (rdd, time) => {
        for (const [id, text] of process.isAlive ? rdd.collect().map(entryOf) : []) {
          const before = all.get(id);
          const isSame = !before || before.mayChange || (before.time === time && before.text === text);
          process.check(isSame, () => `record ${id} came as ${text} at ${time}, after ${JSON.stringify(before)}`);
          seenInBatch.push(all.set(id, { time, text, mayChange: before?.mayChange }).get(id));
        }
        // A crash must often find a batch that holds deliveries which were given up.
        if (rdd.collect().some(({ step }) => step === 'hooks')) await process.sleep(random.int(1, 5 * BEAT_MS));
        else if (random.chance(0.15)) await process.sleep(random.scale(1, BEAT_MS));
      });
    watch(results, this.#answers, ({ id, answer }) => [id, answer]);
    watch(ssc.deadLetters(), this.#letters, ({ step, record }) => [(record[1] ?? record).id, step]);
    results.deliver((record, { id }) => this.#webhook(process, record.id, id), {
      name: 'hooks',
      concurrency: random.pick([1, 3]),
      giveUpAfter: random.pick([10, 2 * BEAT_MS]),
      maxWaiting: random.pick([2, 100]),
    });
    const resetTo = this.#resetTo;
    this.#resetTo = undefined;
    let isFirst = true;
    ssc.on(
      'recovered',
      () => Object.assign(this, { hasStarted: true }) && Object.assign(process, { hasRecovered: true }),
    );
    ssc.on('batchCompleted', ({ time, idle, deadLetters }) => {
      if (!process.isAlive) return;
      const latest = Math.max(resetTo + 1, ...process.clockReadings);
      process.check(!isFirst || !(time > latest), `its first batch after a reset is at ${time}, ahead of ${latest}`);
      isFirst = false;
      for (const seen of seenInBatch) Object.assign(seen, { isCommitted: true, mayChange: false });
      seenInBatch = [];
      life.idleBatches = idle ? life.idleBatches + 1 : 0;
      world.count('dead letters', deadLetters);
    });
    life.context = ssc;
    return ssc;
  }

  async #webhook(process, record, id) {
    const { world } = this.#site;
    if (process.isAlive) {
      const owner = [...this.#ids].find(([, each]) => each === id)?.[0] ?? record;
      process.check(
        (this.#ids.get(record) ?? id) === id && owner === record,
        `record ${record} came under the id ${id}`,
      );
      this.#ids.set(record, id);
    }
    await process.sleep(world.random.scale(1, 20));
    if (!process.isAlive || fateOf(record) || world.random.chance(0.2)) throw new Error('503');
    this.#taken.add(record);
    world.count('deliveries');
  }
}
