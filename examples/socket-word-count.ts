// Counts the words that a TCP server sends in each second. Start `nc -lk 9999`, type into it, and run
//   millpond run examples/socket-word-count.ts -- localhost 9999
import { StreamingContext, seconds } from 'millpond';

export default function createContext([host = 'localhost', port = '9999']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .socketTextStream(host, Number(port))
    .flatMap((line) => line.match(/\S+/g) ?? [])
    .map((word) => [word, 1])
    .reduceByKey((a, b) => a + b)
    .print();
  return ssc;
}
