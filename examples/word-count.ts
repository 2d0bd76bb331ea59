// Counts the words of every file in a folder, and says when a word has not been seen for 30 seconds.
//   millpond run examples/word-count.ts --checkpoint ./checkpoint -- ./inbox
import { type State, StateSpec, StreamingContext, seconds } from 'millpond';

export default function createContext([inbox = './inbox']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  ssc
    .textFileStream(inbox)
    .flatMap((line) => line.split(' '))
    .map((word) => [word, 1])
    .mapWithState(
      StateSpec.function((word: string, one: number | undefined, state: State<number>) => {
        if (state.isTimingOut()) return `${word} went quiet at ${state.get()}`;
        state.update((state.getOption() ?? 0) + (one ?? 0));
        return `${word} ${state.get()}`;
      })
        .name('counts')
        .timeout(seconds(30)),
    )
    .print();
  return ssc;
}
