// Compiled against the built package, never run: what must type-check does, and what must not does not.
import {
  aggregators,
  type DStream,
  listState,
  minutes,
  Receiver,
  type State,
  StateSpec,
  StreamingContext,
  seconds,
  tumbling,
  valueState,
  type WindowResult,
} from 'millpond';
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

const flags = lines.map((word) => [word, true]);
const blocked = ssc.parallelize([['spam', true]]);
recordsAre<[string, number]>()(lines.mapAsync(async (word) => [word, word.length], { concurrency: 4 }));
recordsAre<number>()(lines.mapAsync(async (word) => word.length));
recordsAre<[string, number]>()(lines.mapPartitions((words) => words.map((word) => [word, 1])));
recordsAre<string[]>()(lines.repartition(2).cache().glom());
recordsAre<string | number>()(lines.union(lines.count()));
recordsAre<[string, number]>()(lines.countByValue().reduceByKey((a, b) => a + b));
recordsAre<[string, string]>()(pairs.mapValues((n) => n.toFixed()));
recordsAre<[string, number]>()(pairs.groupByKey().flatMapValues((ones) => ones));
recordsAre<[string, number[]]>()(
  pairs.combineByKey(
    (n) => [n],
    (all, n) => [...all, n],
    (a, b) => [...a, ...b],
  ),
);
recordsAre<[string, [number[], boolean[]]]>()(pairs.cogroup(flags));
recordsAre<[string, [number, boolean]]>()(pairs.join(flags));
recordsAre<[string, [number, boolean | undefined]]>()(pairs.transform((rdd) => rdd.leftOuterJoin(blocked)));
recordsAre<[string, [number | undefined, boolean]]>()(pairs.rightOuterJoin(flags));
recordsAre<[string, [number | undefined, boolean | undefined]]>()(pairs.fullOuterJoin(flags));
recordsAre<[number, string]>()(lines.transform((rdd, time) => rdd.map((word) => [time, word])));
recordsAre<[string, number]>()(pairs.transformWith(flags, (a, b) => a.subtractByKey(b).sortBy(([, n]) => n, false)));
recordsAre<number>()(lines.window(seconds(4)).countByWindow(seconds(8), seconds(2), { name: 'count' }));
recordsAre<number>()(lines.count().reduceByWindow((a, b) => a + b, 4000, 2000, { inverse: (a, b) => a - b }));
recordsAre<[string, number]>()(lines.countByValueAndWindow(4000));
recordsAre<[string, number[]]>()(pairs.groupByKeyAndWindow(4000));
recordsAre<[string, number]>()(
  pairs.reduceByKeyAndWindow((a, b) => a + b, 4000, 2000, {
    inverse: (a, b) => a - b,
    filter: ([word, n]) => word.length > n,
  }),
);
pairs.saveAsTextFiles('out', 'txt', { saveEmpty: true });
pairs.saveAsFiles(new URL('s3://bucket/out'), { format: 'csv', columns: ['word', 'count'] });
ssc.on('outputOperationCompleted', ({ name, failureReason }) => name + failureReason?.trim());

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
// @ts-expect-error only pairs have keys
lines.groupByKey();
// @ts-expect-error only pairs have keys
lines.join(pairs);
// @ts-expect-error only pairs have keys
lines.groupByKeyAndWindow(4000);
// @ts-expect-error only pairs have keys
lines.transform((rdd) => rdd.mapValues(String));
// @ts-expect-error the keys differ in type
pairs.join(lines.map((word) => [word.length, word]));
// @ts-expect-error an array is no RDD
lines.transform((rdd) => rdd.collect());
// @ts-expect-error the keys are strings
pairs.mapWithState(StateSpec.function((key: number) => key));
// @ts-expect-error no such event
ssc.on('batchDone', () => {});

interface Hit {
  at: Date;
  host: string;
  route: string;
  ms: number;
}
const hits = lines.map((line) => JSON.parse(line) as Hit).withEventTime((hit) => hit.at, { delay: seconds(30) });
const perMinute = hits
  .keyBy((hit) => [hit.host, hit.route])
  .aggregate(
    tumbling(minutes(1)),
    aggregators.all({
      hits: aggregators.count(),
      p95: aggregators.quantile((hit) => hit.ms, 0.95),
      slowest: aggregators.top(3, (hit) => hit.ms),
      hosts: aggregators.collect((hit) => hit.host),
    }),
  );
recordsAre<WindowResult<[string, string], { hits: number; p95: number; slowest: Hit[]; hosts: string[] }>>()(perMinute);
recordsAre<Hit>()(perMinute.late);
const byRoute = hits.keyBy((hit) => hit.route);
recordsAre<WindowResult<string, number>>()(
  byRoute.aggregate(tumbling(1), { initial: () => 0, add: (total, hit) => total + hit.ms }),
);
byRoute.aggregate(
  tumbling(1),
  // @ts-expect-error: a route is no number
  aggregators.sum((hit) => hit.route),
);
const joined = byRoute.intervalJoin(
  lines.keyBy((line) => line),
  { lower: 0, upper: 1, outer: 'left' },
);
recordsAre<[Hit, string | undefined]>()(joined.map(({ left, right }) => [left, right] as [typeof left, typeof right]));
recordsAre<{ key: string; paid: boolean }>()(
  byRoute
    .transformWithState({
      state: { due: valueState<number>(), items: listState<string>() },
      *onRecord(hit, { key, time, state, timers }) {
        state.items.push(hit.host);
        timers.set(state.due.get() ?? time);
        yield { key, paid: hit.ms > 0 };
      },
      *onTimer({ key, state }) {
        yield { key, paid: state.items.length > 0 };
      },
    })
    .map(({ key, paid }) => ({ key, paid })),
);
// @ts-expect-error: a string would be taken for its letters
byRoute.transformWithState({ onRecord: (hit) => hit.host });
