/** The job as a user would write it. Each output hands its lines to `deliver(name, lines, time, idle)`. */
import * as api from '../../dist/index.js';
import { formatOf, keyOf, numberOf, storedAs, totalOf } from '../data.mjs';
import { BEAT_MS } from '../lives.mjs';
import { fold, timedRecord } from './recipe.mjs';
import { comparable, stepsOf } from './time-model.mjs';

const { StateSpec, StreamingContext } = api;

class Unstorable {}

/** `build` is what differs from one start to the next: `{ version, hasBug, sources, random, place }`. */
export function createProgram(recipe, build, deliver) {
  const { version, random } = build;
  const ssc = new StreamingContext({ batchInterval: BEAT_MS });
  const input = build.sources(ssc).reduce((all, stream) => all.union(stream));
  const pairs = input.map((record) => [keyOf(record.key), record]);
  const output = (name, stream, toLines = (lines) => lines) =>
    stream.foreachRDD(async (rdd, time, { idle }) => {
      const records = [];
      for await (const record of rdd) records.push(record);
      await deliver(name, toLines(records), time, idle);
    });
  const stateLines = (entries) => entries.map(([key, value]) => `${numberOf(key)}=${totalOf(version, value)}`);
  const options = (name, more) => ({ name, ...formatOf(version), ...more });

  const timed =
    recipe.timed &&
    input.map(timedRecord).withEventTime(({ time }) => time, { delay: recipe.timed.delay, name: 'time' });

  const steps = {
    sums({ timeout, initialKeys }) {
      const initial = Array.from({ length: initialKeys }, (_, key) => [keyOf(key), storedAs(version, key)]);
      const more = { timeout, initialState: initialKeys > 0 ? initial : undefined };
      const sums = pairs.mapWithState(StateSpec.function(sumFunction(build), options('sums', more)));
      output('sums', sums);
      output('all sums', sums.stateSnapshots(), stateLines);
    },
    totals({ timeout }) {
      const update = (records, previous) =>
        records.at(-1)?.action === 'remove'
          ? undefined
          : storedAs(version, records.reduce(fold, totalOf(version, previous)));
      output('totals', pairs.updateStateByKey(update, options('totals', { timeout })), stateLines);
    },
    sessions({ timeout, lateness }) {
      const more = { timeout, eventTime: { of: (record) => record.eventTime, lateness } };
      const sessions = pairs.mapWithState(StateSpec.function(sessionFunction(version), options('sessions', more)));
      output('sessions', sessions);
      output('all sessions', sessions.stateSnapshots(), stateLines);
    },
    recent({ length, slide }) {
      output('recent', input.map(({ id }) => id).window(length, slide, { name: 'recent' }), (ids) => [ids.join()]);
    },
    sliding({ length, slide }) {
      const sums = pairs
        .map(([key, { id }]) => [key, id])
        .reduceByKeyAndWindow((a, b) => a + b, length, slide, { name: 'sliding', inverse: (a, b) => a - b });
      output('sliding', sums, (entries) => entries.map(([key, sum]) => `${numberOf(key)}=${sum}`));
    },
    timed({ steps: specs }) {
      for (const [name, spec] of Object.entries(specs)) {
        const { results, late } = stepsOf(api, timed)[name](spec);
        output(name, results, (records) => comparable(name, records));
        if (late) output(`${name} late`, late, (records) => comparable('late', records));
      }
    },
    savesFiles: () => input.map(({ id }) => id).saveAsTextFiles(build.place),
  };
  if (timed) output('watermark', watermarksOf(timed));
  output('input', input);
  // State is matched by name, so the order of the steps may change at every start.
  for (const name of random.shuffled(Object.keys(steps))) if (recipe[name]) steps[name](recipe[name]);
  output('end', input);
  return ssc;
}

/** The watermark, in each batch that has moved it. The times are whole numbers. */
function watermarksOf(timed) {
  return timed
    .keyBy(() => 0)
    .transformWithState({
      name: 'watermarks',
      onRecord: (_record, { watermark, timers }) => timers.set(Math.max(watermark + 1, -1000)),
      *onTimer({ watermark, timers }) {
        timers.set(watermark + 1);
        yield watermark;
      },
    });
}

function timedOut(key, total) {
  return `${numberOf(key)} timed out at ${total}`;
}

function sumFunction({ version, hasBug }) {
  return (key, record, state) => {
    const old = totalOf(version, state.getOption());
    if (state.isTimingOut()) return timedOut(key, old);
    const total = fold(old, record);
    const value = hasBug ? { deep: [new Unstorable()] } : storedAs(version, total);
    if (record.action === 'remove' && !hasBug) state.remove();
    else {
      if (record.action === 'change in place' && state.exists()) Object.assign(state.get(), value);
      else state.update(value);
      if (record.timeout) state.setTimeout(record.timeout);
    }
    return `${numberOf(key)}=${total}`;
  };
}

function sessionFunction(version) {
  return (key, record, state) => {
    const old = totalOf(version, state.getOption());
    if (state.isTimingOut()) return timedOut(key, old);
    state.update(storedAs(version, fold(old, record)));
    return undefined;
  };
}
