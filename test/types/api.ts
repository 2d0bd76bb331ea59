// Compiled against the built package, never run: what must type-check does, and what must not does not.
import { type DStream, Receiver, type State, StateSpec, StreamingContext, seconds } from 'millpond';
import { ManualClock } from 'millpond/testing';
import { pino } from 'pino';
import createContext from '../../examples/word-count.js';

type Equal<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
declare function recordsAre<Expected>(): <T>(
  stream: DStream<T>,
  ...proof: Equal<T, Expected> extends true ? [] : [never]
) => void;

await StreamingContext.getActiveOrCreate('./checkpoint', createContext);
const ssc = new StreamingContext({ batchInterval: seconds(1), clock: new ManualClock(), logger: pino() });
const lines = ssc.socketTextStream('127.0.0.1', 9999);
const pairs = lines.map((word) => [word, 1]);

recordsAre<[string, number]>()(pairs);
recordsAre<string[]>()(lines.map((line) => line.split(' ')));
recordsAre<[string, number]>()(lines.flatMap((line) => line.split(' ').map((word) => [word, 1])));
recordsAre<[string, number]>()(pairs.reduceByKey((a, b) => a + b));
recordsAre<[string, number]>()(ssc.queueStream([[['a', 1]], [['b', 2]]]));
recordsAre<number>()(ssc.queueStream([[1, 2], [3]]));
recordsAre<[string, number]>()(pairs.updateStateByKey<number>((ones, total) => (total ?? 0) + ones.length));
recordsAre<[string, number]>()(pairs.updateStateByKey((ones, total: number | undefined) => (total ?? 0) + ones.length));
recordsAre<[string, number[]]>()(pairs.updateStateByKey((ones, seen: number[] = []) => [...seen, ...ones]));

const sums = pairs.mapWithState(
  StateSpec.function((word: string, one: number | undefined, state: State<number>) => {
    state.update((state.getOption() ?? 0) + (one ?? 0));
    return one ? [word, state.get()] : undefined;
  }).initialState([['a', 1]]),
);
recordsAre<[string, number]>()(sums);
recordsAre<[string, number]>()(sums.stateSnapshots());
recordsAre<string>()(
  pairs.mapWithState(StateSpec.function((word, _one, state: State<Date>) => (state.exists() ? word : undefined))),
);
sums.foreachRDD(async (rdd, time, { idle }) =>
  console.log(new Map(rdd.reduceByKey(Math.max)).get('a')?.toFixed(), time, idle),
);

class Ticks extends Receiver<number> {
  async onStart(): Promise<void> {
    while (!this.isStopped()) await this.store(1);
  }

  onStop(): void {}
}
recordsAre<number>()(ssc.receiverStream(new Ticks()));
ssc.on('batchCompleted', ({ records }) => records.toFixed());

// @ts-expect-error only pairs have keys
lines.reduceByKey((a) => a);
// @ts-expect-error only pairs have keys
lines.updateStateByKey(() => 1);
// @ts-expect-error the keys are strings
pairs.mapWithState(StateSpec.function((key: number) => key));
// @ts-expect-error no such event
ssc.on('batchDone', () => {});
