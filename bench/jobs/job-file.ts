// The running sum as a job file. Usage: millpond run job-file.ts --checkpoint CHECKPOINT --once -- INPUT
import { type State, StateSpec, StreamingContext, seconds } from 'millpond';

function add(_key: string, amount: number | undefined, state: State<number>): number {
  const sum = (state.getOption() ?? 0) + (amount ?? 0);
  state.update(sum);
  return sum;
}

export default function createContext([input]: string[]): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  let records = 0;
  ssc
    .textFileStream(input!)
    .map((line) => {
      const comma = line.indexOf(',');
      return [line.slice(0, comma), Number(line.slice(comma + 1))];
    })
    .mapWithState(StateSpec.function(add).name('sums'))
    .foreachRDD((rdd) => {
      records += rdd.count();
      console.log(JSON.stringify({ records }));
    });
  return ssc;
}
