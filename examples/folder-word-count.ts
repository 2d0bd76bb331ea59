// Counts the words that each batch finds in a folder, a glob or an s3:// prefix. No line is counted twice.
//   millpond run examples/folder-word-count.ts --checkpoint ./checkpoint -- ./inbox
import { StreamingContext, seconds } from 'millpond';

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .textFileStream(inbox)
    .flatMap((line) => line.match(/\S+/g) ?? [])
    .countByValue()
    .print();
  return ssc;
}
