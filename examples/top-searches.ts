// Every second, the three commonest search terms of the last minute. Input is JSON Lines: {"term":"ponds"}
//   millpond run examples/top-searches.ts --checkpoint ./checkpoint -- ./searches
import { minutes, StreamingContext, seconds } from 'millpond';

export default function createContext([folder = './searches']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .fileStream<{ term: string }>(folder, { format: 'jsonl' })
    .map(({ term }) => [term.toLowerCase(), 1])
    // With an inverse, a slide costs only what enters and leaves, however long the window is.
    .reduceByKeyAndWindow((a, b) => a + b, minutes(1), seconds(1), { inverse: (a, b) => a - b, name: 'searches' })
    .transform((counts) => counts.sortBy(([, count]) => count, false))
    .print(3);
  return ssc;
}
