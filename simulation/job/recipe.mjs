import { BEAT_MS } from '../lives.mjs';
import { randomSpecs } from './time-model.mjs';

/** A random job, as plain data. The program is built from it, and the reference works out its results from it. */
export function randomRecipe(random, hasEverything) {
  const maybe = (odds, part) => (hasEverything || random.chance(odds) ? part : undefined);
  const timeout = () => (hasEverything || random.chance(0.7) ? random.int(1, 5 * BEAT_MS) : undefined);
  const window = () => ({ length: BEAT_MS * random.int(1, 4), slide: BEAT_MS * random.int(1, 3) });
  const feeds = ['receiver', 'queue', 'log'].filter(() => maybe(0.5, true));
  return {
    feeds: feeds.length > 0 ? feeds : ['receiver'],
    keys: random.pick([2, 8, 30]),
    /** Whether a batch may be cut short. */
    hasCaps: random.chance(0.4),
    /** `mapWithState` */
    sums: { timeout: timeout(), initialKeys: random.pick([0, 0, 3]) },
    /** `updateStateByKey` */
    totals: maybe(0.5, { timeout: timeout() }),
    /** `mapWithState` by event time */
    sessions: maybe(0.3, { timeout: random.int(1, 40), lateness: random.pick([0, 15]) }),
    /** `window` */
    recent: maybe(0.3, window()),
    /** `reduceByKeyAndWindow` with an inverse */
    sliding: maybe(0.3, window()),
    savesFiles: maybe(0.25, true),
    /** `withEventTime`, and some of the steps of `keyBy` */
    timed: maybe(0.4, randomTimed(random, hasEverything)),
  };
}

function randomTimed(random, hasEverything) {
  const specs = randomSpecs({ int: (least, most) => random.int(least, most), pick: (items) => random.pick(items) });
  // The job whose every call is failed in turn takes one step: the others add thousands of calls of the same kind.
  const steps = Object.entries(specs).filter(([name]) => (hasEverything ? name === 'duplicates' : random.chance(0.6)));
  return { delay: random.pick([0, 15]), steps: Object.fromEntries(steps) };
}

/** A record as the steps of `keyBy` take it. */
export function timedRecord({ id, key, eventTime }) {
  return { id, key, time: eventTime };
}

/** Depends on the order of the records, and on each coming exactly once. */
export function fold(total, record) {
  return ((total ?? 0) * 31 + record.id) % 1_000_003;
}
