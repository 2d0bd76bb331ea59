// Runs the programs of fixtures/spark-cases.json: a `pipeline` of steps, whose functions are given by name.
import { StateSpec } from '../../src/index.js';

const mod3 = (n) => ((n % 3) + 3) % 3;
const add = (a, b) => a + b;
const total = (x) => (Array.isArray(x) ? x.map(total).reduce(add, 0) : typeof x === 'number' ? x : 0);
const textOf = (item) => JSON.stringify(item);
export const sorted = (list) => list.toSorted((a, b) => (textOf(a) < textOf(b) ? -1 : Number(textOf(a) > textOf(b))));

export const FUNCTIONS = {
  double: (n) => 2 * n,
  pairWithOne: (x) => [x, 1],
  keyByMod3: (n) => [mod3(n), n],
  key: ([key]) => key,
  value: ([, value]) => value,
  total,
  sorted,
  sortedEach: (lists) => lists.map(sorted),
  identity: (x) => x,
  words: (line) => line.split(' ').filter(Boolean),
  repeatMod3: (n) => Array(mod3(n)).fill(n),
  isEven: (n) => n % 2 === 0,
  valueIsEven: ([, value]) => value % 2 === 0,
  valueNonZero: ([, value]) => value !== 0,
  doubleEach: (records) => records.map((n) => 2 * n),
  totalAsList: (records) => [total(records)],
  add,
  max: (a, b) => Math.max(a, b),
  subtract: (a, b) => a - b,
  keyByTime: (rdd, time) => rdd.map((x) => [time, x]),
  sumByKey: (rdd) => rdd.reduceByKey(add),
  unionBoth: (a, b) => a.union(b),
  joinBoth: (a, b) => a.join(b),
};

const sum = (values, previous = 0) => values.reduce(add, previous);
export const UPDATES = {
  sum,
  sumDropZero: (values, previous) => sum(values, previous) || undefined,
  sumDropIdle: (values, previous) => (values.length > 0 ? sum(values, previous) : undefined),
  decay: (values, previous) => (values.length > 0 ? sum(values, previous) : Math.trunc(previous / 2) || undefined),
  history: (values, previous = []) => [...previous, ...values],
};

/** As a `mapWithState` function. */
export const stateFunction = (name) => (key, value, state, time) => {
  const previous = state.getOption();
  if (state.isTimingOut()) return [key, ['timeout', previous]];
  if (name === 'peekOnZero' && value === 0) return [key, ['peek', previous]];
  if (name === 'removeOnZero' && value === 0) {
    state.remove();
    return [key, ['removed', previous]];
  }
  state.update(name === 'lastSeen' ? time : (previous ?? 0) + value);
  if (name === 'lastSeen') return [key, ['seen', previous]];
  return name === 'quietSum' ? undefined : [key, ['sum', state.get()]];
};

/** The program's last stream. Each queue becomes one source. */
export function defineProgram(ssc, pipeline, queues) {
  const sources = queues.map((queue) => ssc.queueStream(queue));
  let rank = 0;
  const apply = (stream, step) => {
    const { op, length, slide, timeout, initialState } = step;
    const fn = FUNCTIONS[step.fn];
    const name = `step-${rank++}`;
    if (op === 'repartition') return stream.repartition(step.partitions);
    if (op === 'updateStateByKey') return stream[op](UPDATES[step.fn], { name, initialState });
    if (op === 'mapWithState')
      return stream[op](StateSpec.function(stateFunction(step.fn), { name, timeout, initialState }));
    if (op === 'combineByKey') {
      return stream[op](
        (v) => [v, 1],
        ([s, n], v) => [s + v, n + 1],
        ([s, n], [t, m]) => [s + t, n + m],
      );
    }
    const args = [step.with?.pipeline.reduce(apply, sources[step.with.input]), fn].filter(Boolean);
    if (length === undefined) return stream[op](...args);
    const options = ['inverse', 'filter'].filter((name) => step[name]).map((name) => [name, FUNCTIONS[step[name]]]);
    return stream[op](...args, length, slide, Object.fromEntries(options));
  };
  return pipeline.reduce(apply, sources[0]);
}

/** Batches as the cases write them: `undefined` is null, and records are sorted if their order is not promised. */
export function comparable(batches, order) {
  const plain = JSON.parse(JSON.stringify(batches));
  return plain.map(({ time, records }) => ({ time, records: order === 'sorted' ? sorted(records) : records }));
}
