// The job of the frozen cluster: two hops, both stateful operators, a deadline and a window.
import { StateSpec, StreamingContext } from 'millpond';
import { kafkaStream } from 'millpond/kafka';

export const TOPIC = 'frozen-words';
const CENTURY = 100 * 365 * 86_400_000;

/** `show` gets each result of the state `counts`, and of the window. */
export const clusterJob = (brokers, show, source) => () => {
  const ssc = new StreamingContext({ batchInterval: 100 });
  const settings = { name: 'words', brokers, topics: [TOPIC], startingOffsets: 'earliest', ...source };
  const count = (word, one, state) => {
    state.update((state.getOption() ?? 0) + one);
    return [word, state.get()];
  };
  const counts = kafkaStream(ssc, settings)
    .map(({ value }) => [value, 1])
    .mapWithState(StateSpec.function(count, { name: 'counts', timeout: CENTURY, initialState: [['seed', 9]] }));
  counts.foreachRDD((rdd) => show('counts', rdd.collect()));
  const initials = counts.map(([word]) => [word[0], 1]).reduceByKey((a, b) => a + b);
  initials.updateStateByKey((values, total = 0) => values.reduce((a, b) => a + b, total), { name: 'initials' });
  initials
    .reduceByKeyAndWindow((a, b) => a + b, CENTURY, 100, { name: 'recent' })
    .foreachRDD((rdd) => show('recent', rdd.collect()));
  return ssc;
};
