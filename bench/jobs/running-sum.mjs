// A running sum per key, as any user would write it. Usage: node running-sum.mjs INPUT CHECKPOINT [STATE_BACKEND]
import { StateSpec, StreamingContext, seconds } from 'millpond';

const [input, checkpoint, stateBackend] = process.argv.slice(2);
let records = 0;

const ssc = await StreamingContext.getOrCreate(checkpoint, () => {
  const context = new StreamingContext({ batchInterval: seconds(1), stateBackend });
  context
    .textFileStream(input)
    .map((line) => {
      const comma = line.indexOf(',');
      return [line.slice(0, comma), Number(line.slice(comma + 1))];
    })
    .mapWithState(
      StateSpec.function((_key, amount, state) => {
        const sum = (state.getOption() ?? 0) + amount;
        state.update(sum);
        return sum;
      }).name('sums'),
    )
    .foreachRDD((rdd) => {
      records += rdd.count();
    });
  return context;
});

const start = performance.now();
await ssc.start({ once: true });
await ssc.awaitTermination();
console.log(JSON.stringify({ records, seconds: (performance.now() - start) / 1000 }));
