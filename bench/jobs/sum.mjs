// The job that is measured: a running sum per key, as any user would write it.
import { minutes, StateSpec, StreamingContext, seconds } from 'millpond';

function add(_key, amount, state) {
  const sum = (state.getOption() ?? 0) + amount;
  state.update(sum);
  return sum;
}

function addToObject(_key, amount, state) {
  const before = state.getOption() ?? { sum: 0, count: 0 };
  const sum = before.sum + amount;
  state.update({ sum, count: before.count + 1 });
  return sum;
}

/** Each step waits for the one before, so it takes as long on a core that a virtual machine shares as on one that it has alone. */
function iterateAndAdd(key, amount, state) {
  let root = amount;
  for (let step = 0; step < 50_000; step++) root = Math.sqrt(root + step);
  return add(key, root > 0 ? amount : 0, state);
}

const VARIANTS = {
  plain: { spec: () => StateSpec.function(add) },
  leveldb: { spec: () => StateSpec.function(add), options: { stateBackend: 'leveldb' } },
  object: { spec: () => StateSpec.function(addToObject) },
  heavy: { spec: () => StateSpec.function(iterateAndAdd), options: { batchInterval: 200 } },
  timeout: { spec: () => StateSpec.function(add).timeout(minutes(30)) },
};

function pairsOfLines(ssc, input) {
  return (typeof input === 'number' ? ssc.socketTextStream('127.0.0.1', input) : ssc.textFileStream(input)).map(
    (line) => {
      const comma = line.indexOf(',');
      return [line.slice(0, comma), Number(line.slice(comma + 1))];
    },
  );
}

/**
 * `input` is a folder, a port on loopback, or a function from the context to a stream of pairs. `seen.records` counts
 * the sums that reach the output.
 */
export function sumJob(input, checkpoint, { variant = 'plain', clock } = {}) {
  const { spec, options } = VARIANTS[variant];
  const seen = { records: 0 };
  const ssc = new StreamingContext({ batchInterval: seconds(1), clock, ...options }).checkpoint(checkpoint);
  (typeof input === 'function' ? input(ssc) : pairsOfLines(ssc, input))
    .mapWithState(spec().name('sums'))
    .foreachRDD((rdd) => {
      seen.records += rdd.count();
    });
  return { ssc, seen };
}

export const say = (message) => console.log(JSON.stringify(message));
