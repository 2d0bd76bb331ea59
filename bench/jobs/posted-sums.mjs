import { StateSpec, StreamingContext } from 'millpond';

/** A running sum of the `key,amount` lines that are posted to `amounts`. */
export default function createContext() {
  const ssc = new StreamingContext({ batchInterval: 1000 });
  const add = (_key, amount, state) => state.update((state.getOption() ?? 0) + amount);
  ssc
    .httpStream('amounts')
    .map((line) => line.split(','))
    .map(([key, amount]) => [key, Number(amount)])
    .mapWithState(StateSpec.function(add).name('sums'))
    .foreachRDD(() => {});
  return ssc;
}
