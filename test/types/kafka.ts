import { type DStream, type State, StateSpec, StreamingContext } from 'millpond';
import { type KafkaRecord, kafkaStream, type OffsetRange, offsetRanges, saveToKafka } from 'millpond/kafka';

const ssc = new StreamingContext({ batchInterval: 1000 });
const where = { brokers: ['localhost:9092'], topics: ['orders'] };

const orders = kafkaStream(ssc, { ...where, startingOffsets: { orders: { 0: 42n } }, tls: { ca: 'pem' } });
orders satisfies DStream<KafkaRecord>;
orders
  .map((order) => [order.key, Number(order.value)])
  .mapWithState(StateSpec.function((key: string | null, amount: number | undefined) => [key, amount]))
  .foreachRDD((rdd) => offsetRanges(rdd) satisfies OffsetRange[]);
kafkaStream(ssc, { ...where, valueDecoder: (bytes) => bytes.readInt32BE() }).map(({ value }) => value?.toFixed());
// A null key never reaches the spec's function, so that may be keyed by string.
const spec = StateSpec.function((key: string, amount: number | undefined, total: State<number>) => {
  total.update((total.getOption() ?? 0) + (amount ?? 0));
  return [key, total.get()];
});
const totals = orders.map((order) => [order.key, Number(order.value)]).mapWithState(spec);
totals.stateSnapshots() satisfies DStream<[string, number]>;
saveToKafka(totals, { brokers: where.brokers, topic: 'totals', transactionalId: 'totals' });
// @ts-expect-error The keys are not strings.
orders.map((order) => [order.partition, 1]).mapWithState(spec);
// @ts-expect-error A tombstone's value is null.
orders.map(({ value }) => value.length);
// @ts-expect-error A token is not for PLAIN.
kafkaStream(ssc, { ...where, sasl: { mechanism: 'PLAIN', token: 'x' } });
