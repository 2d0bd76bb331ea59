// A running total for each key of a Kafka topic, whose values are amounts.
//   millpond run examples/kafka-totals.ts --checkpoint ./checkpoint -- localhost:9092 orders
import { type State, StateSpec, StreamingContext, seconds } from 'millpond';
import { kafkaStream } from 'millpond/kafka';

function addUp(key: string, amount: number | undefined, total: State<number>): string {
  total.update((total.getOption() ?? 0) + (amount ?? 0));
  return `${key} ${total.get()}`;
}

export default function createContext([broker = 'localhost:9092', topic = 'orders']: string[] = []): StreamingContext {
  const ssc = new StreamingContext({ batchInterval: seconds(1) });
  kafkaStream(ssc, { brokers: [broker], topics: [topic], startingOffsets: 'earliest', groupId: 'totals' })
    .map(({ key, value }) => [key ?? 'unknown', Number(value)])
    .mapWithState(StateSpec.function(addUp).name('totals'))
    .print();
  return ssc;
}
