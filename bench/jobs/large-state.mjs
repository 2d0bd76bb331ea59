// Keeps 200 bytes for each line's key, on LevelDB. It says when `keys` are committed, and runs until it is killed.
// Usage: node large-state.mjs INPUT CHECKPOINT STATE_DIR KEYS
import { StateSpec, StreamingContext, seconds } from 'millpond';

const [input, checkpoint, stateDir, keys] = process.argv.slice(2);
const keep = (key, _line, state) => {
  const isIntact = state.getOption() === key.padEnd(200, key);
  state.update(key.padEnd(200, key));
  return isIntact ? key : undefined;
};

const ssc = new StreamingContext({ batchInterval: seconds(1), stateBackend: 'leveldb', stateDir }).checkpoint(
  checkpoint,
);
const state = ssc
  .textFileStream(input)
  .map((key) => [key, key])
  .mapWithState(StateSpec.function(keep).name('values'));
const seen = { held: 0, found: 0 };
state.stateSnapshots().foreachRDD((rdd) => Object.assign(seen, { held: rdd.count() }));
state.foreachRDD((rdd) => Object.assign(seen, { found: seen.found + rdd.count() }));
const say = (event) => console.log(JSON.stringify({ event, ...seen, seconds: process.uptime() }));
ssc.on('recovered', () => say('recovered'));
ssc.on('batchCompleted', ({ idle }) => idle && seen.held === Number(keys) && say('done'));
await ssc.start();
await ssc.awaitTermination();
