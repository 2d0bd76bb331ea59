// What a program of programs.ts must put out, worked out in the plainest way: whole arrays, and every past batch kept.
import { FUNCTIONS, stateFunction, UPDATES } from './programs.js';

const idOf = (key) => JSON.stringify(key);

/** `[key, values]` in order of first arrival. */
function grouped(pairs) {
  const groups = new Map();
  for (const [key, value] of pairs) groups.set(idOf(key), [key, [...(groups.get(idOf(key))?.[1] ?? []), value]]);
  return [...groups.values()];
}

const valuesOf = (pairs, key) => pairs.filter(([other]) => idOf(other) === idOf(key)).map(([, value]) => value);
const cogrouped = (left, right) =>
  grouped([...left, ...right]).map(([key]) => [key, [valuesOf(left, key), valuesOf(right, key)]]);

const joining = (keepsLeft, keepsRight) => (left, _fn, right) =>
  cogrouped(left, right).flatMap(([key, [vs, ws]]) => {
    const lefts = vs.length === 0 && keepsRight ? [undefined] : vs;
    const rights = ws.length === 0 && keepsLeft ? [undefined] : ws;
    return lefts.flatMap((v) => rights.map((w) => [key, [v, w]]));
  });

const STATELESS = {
  map: (records, fn) => records.map((record) => fn(record)),
  flatMap: (records, fn) => records.flatMap((record) => fn(record)),
  filter: (records, fn) => records.filter((record) => fn(record)),
  mapPartitions: (records, fn) => fn(records),
  glom: (records) => [records],
  count: (records) => [records.length],
  reduce: (records, fn) => (records.length > 0 ? [records.reduce((a, b) => fn(a, b))] : []),
  countByValue: (records) => grouped(records.map((record) => [record, 1])).map(([key, ones]) => [key, ones.length]),
  mapValues: (pairs, fn) => pairs.map(([key, value]) => [key, fn(value)]),
  flatMapValues: (pairs, fn) => pairs.flatMap(([key, value]) => fn(value).map((result) => [key, result])),
  groupByKey: grouped,
  reduceByKey: (pairs, fn) => grouped(pairs).map(([key, values]) => [key, values.reduce((a, b) => fn(a, b))]),
  combineByKey: (pairs) => grouped(pairs).map(([key, values]) => [key, [FUNCTIONS.total(values), values.length]]),
  transform: (records, _fn, _right, time) => records.map((record) => [time, record]),
  union: (left, _fn, right) => [...left, ...right],
  cogroup: (left, _fn, right) => cogrouped(left, right),
  join: joining(false, false),
  leftOuterJoin: joining(true, false),
  rightOuterJoin: joining(false, true),
  fullOuterJoin: joining(true, true),
};

/** Each window is a plain operator on the records of its batches. */
const WINDOWS = {
  window: (records) => records,
  countByWindow: STATELESS.count,
  reduceByWindow: STATELESS.reduce,
  countByValueAndWindow: STATELESS.countByValue,
  groupByKeyAndWindow: STATELESS.groupByKey,
  reduceByKeyAndWindow: STATELESS.reduceByKey,
};

export class ReferenceModel {
  #pipeline;
  #origin;
  /** By step: a window's past batches, or a stateful step's keys. */
  #memory = new Map();
  /** The slides that must run, since each is the first to show some record. */
  #owed = new Set();

  constructor(pipeline, origin) {
    this.#pipeline = pipeline;
    this.#origin = origin;
  }

  /** The `{ time, records }` that are delivered when a batch runs at `time`, missed slides first. */
  tick(time, inputs) {
    const delivered = [];
    for (;;) {
      const next = Math.min(time, ...this.#owed);
      const batch = next < time ? { time: next, inputs: inputs.map(() => []), isMissed: true } : { time, inputs };
      const records = this.#run(this.#pipeline, batch.inputs[0], batch);
      this.#owed.delete(next);
      if (records) delivered.push({ time: next, records });
      if (next === time) return delivered;
    }
  }

  /** `undefined` for a stream that has no batch at this time. */
  #run(pipeline, input, batch) {
    return pipeline.reduce((records, step) => {
      const right = step.with && this.#run(step.with.pipeline, batch.inputs[step.with.input], batch);
      if (!records) return undefined;
      if (step.op in STATELESS) return STATELESS[step.op](records, FUNCTIONS[step.fn], right, batch.time);
      if (!this.#memory.has(step)) this.#memory.set(step, new Map());
      const run = step.op in WINDOWS ? this.#window : step.op === 'mapWithState' ? this.#mapWithState : this.#update;
      return run.call(this, step, this.#memory.get(step), records, batch);
    }, input);
  }

  #window({ op, fn, filter, length, slide }, past, records, { time }) {
    past.set(time, records);
    let next = this.#origin;
    while (next < time) next += slide;
    if (records.length > 0 && time > next - length) this.#owed.add(next);
    if (next !== time) return undefined;
    const held = [...past].flatMap(([at, batch]) => (at > time - length ? batch : []));
    return WINDOWS[op](held, FUNCTIONS[fn]).filter(FUNCTIONS[filter] ?? (() => true));
  }

  #update({ fn }, states, pairs) {
    for (const [key] of grouped([...states.values(), ...pairs])) {
      const next = UPDATES[fn](valuesOf(pairs, key), states.get(idOf(key))?.[1]);
      if (next === undefined) states.delete(idOf(key));
      else states.set(idOf(key), [key, next]);
    }
    return [...states.values()];
  }

  #mapWithState({ fn, timeout = Number.POSITIVE_INFINITY }, states, pairs, { time, isMissed }) {
    const call = (key, value, isTimingOut) => {
      const id = idOf(key);
      const result = stateFunction(fn)(
        key,
        value,
        {
          isTimingOut: () => isTimingOut,
          get: () => states.get(id).value,
          getOption: () => states.get(id)?.value,
          update: (next) => states.set(id, { key, value: next }),
          remove: () => states.delete(id),
        },
        time,
      );
      if (isTimingOut) states.delete(id);
      else if (states.has(id)) states.get(id).time = time;
      return result ? [result] : [];
    };
    const results = pairs.flatMap(([key, value]) => call(key, value, false));
    const expired = [...states.values()].filter((state) => !isMissed && time - state.time > timeout);
    return [...results, ...expired.flatMap(({ key }) => call(key, undefined, true))];
  }
}
