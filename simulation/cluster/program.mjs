/** The job as a user would write it. Each stage's last output hands all that its batch showed to `deliver`. */
import { StateSpec, StreamingContext } from '../../dist/index.js';
import { formatOf, keyOf, numberOf, storedAs, totalOf } from '../data.mjs';
import { fold } from '../job/recipe.mjs';
import { BATCH_MS } from './recipe.mjs';

/** `build` is `{ source, random, deliver(stage, shown, time, { task, idle }) }`. Without `random`, keys are fixed. */
export function createProgram(recipe, { source, random, deliver }) {
  const ssc = new StreamingContext({ batchInterval: BATCH_MS });
  const streams = { input: ssc.addSource('kafkaStream', source, 'input', 'offsets') };
  streams.input.foreachRDD(async (rdd, time, info) => deliver('input', { input: await listOf(rdd) }, time, info));
  for (const stage of recipe.stages) {
    const pick = (record) => (stage.picksKeys && random ? random.int(0, recipe.keys - 1) : record.keys[stage.name]);
    const pairs = streams[stage.from].map((record) => [keyOf(pick(record)), record]);
    streams[stage.name] = addStage(pairs, stage, recipe.version, deliver);
  }
  return ssc;
}

/** Returns the records that have been through `sums`. */
function addStage(pairs, stage, version, deliver) {
  const { name, sums, totals, window } = stage;
  const keyed = stage.isGrouped ? pairs.groupByKey().flatMapValues((records) => records) : pairs;
  let shown = { input: [] };
  const show = (stream, note) => stream.foreachRDD(async (rdd) => Object.assign(shown, note(await listOf(rdd))));
  const rowsOf = (entries) => entries.map(([key, value]) => [numberOf(key), totalOf(version, value)]);
  const optionsOf = (step, { timeout, initialKeys }) => {
    const initial = Array.from({ length: initialKeys }, (_, key) => [keyOf(key), storedAs(version, key)]);
    return { name: name + step, timeout, initialState: initialKeys > 0 ? initial : undefined, ...formatOf(version) };
  };

  const results = sums && keyed.mapWithState(StateSpec.function(sumFunction(version), optionsOf('sums', sums)));
  if (results) {
    show(results, (all) => ({ input: all.filter((one) => one.record), timedOut: all.filter((one) => !one.record) }));
    show(results.stateSnapshots(), (entries) => ({ sums: rowsOf(entries) }));
  }
  const update = (records, previous, key) => {
    if (!sums) shown.input.push(...records.map((record) => ({ key: numberOf(key), record })));
    return storedAs(version, records.reduce(fold, totalOf(version, previous)));
  };
  const updated = totals && keyed.updateStateByKey(update, optionsOf('totals', totals));
  if (updated) show(updated, (entries) => ({ totals: rowsOf(entries) }));
  if (window) {
    const options = { name: `${name}window`, inverse: window.hasInverse ? (a, b) => a - b : undefined };
    const ids = keyed.mapValues(({ id }) => id);
    const slides = ids.reduceByKeyAndWindow((a, b) => a + b, window.length, window.slide, options);
    show(slides, (entries) => ({ window: entries.map(([key, sum]) => [numberOf(key), sum]) }));
  }
  (results ?? updated).foreachRDD((_rdd, time, info) => {
    const whole = shown;
    shown = { input: [] };
    return deliver(name, whole, time, info);
  });
  return results?.flatMap(({ record }) => (record ? [record] : []));
}

function sumFunction(version) {
  return (key, record, state) => {
    const total = totalOf(version, state.getOption());
    if (state.isTimingOut()) return { key: numberOf(key), total };
    state.update(storedAs(version, fold(total, record)));
    if (record.timeout) state.setTimeout(record.timeout);
    return { key: numberOf(key), record };
  };
}

async function listOf(rdd) {
  const records = [];
  for await (const record of rdd) records.push(record);
  return records;
}
