import { type DStream, StateSpec, StreamingContext } from 'millpond';
import { KafkaReceiver, saveToKafka } from 'millpond/kafka';

const brokers = ['localhost:9092'];
const ssc = new StreamingContext({ batchInterval: 1000 });
const amounts = ssc.receiverStream(
  new KafkaReceiver({ brokers, topics: ['orders'], groupId: 'billing', valueDecoder: (bytes) => bytes.readInt32BE() }),
);
const totals: DStream<[string | null, number]> = amounts
  .map(({ key, value }) => [key, value ?? 0])
  .mapWithState(StateSpec.function((key: string | null, amount: number | undefined) => [key, amount ?? 0]));

const output = { brokers, topic: 'totals', transactionalId: 'totals' };
saveToKafka(totals, { ...output, keyEncoder: (key) => key.toUpperCase(), valueEncoder: (total) => total.toFixed(2) });
// @ts-expect-error Records are not pairs.
saveToKafka(amounts, output);
// @ts-expect-error An encoder gives text or bytes.
saveToKafka(totals, { ...output, valueEncoder: (total) => total });
