// A running count of each word with updateStateByKey, whose result is the whole state at every batch.
// word-count.ts does it with mapWithState, which visits only the words that came.
//   millpond run examples/running-count.ts --checkpoint ./checkpoint -- ./inbox
import { StreamingContext, seconds } from 'millpond';

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .textFileStream(inbox)
    .flatMap((line) => line.match(/\S+/g) ?? [])
    .map((word) => [word, 1])
    .updateStateByKey<number>((ones, count = 0) => count + ones.length, { name: 'counts' })
    .print();
  return ssc;
}
