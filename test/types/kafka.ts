import { type DStream, StateSpec, StreamingContext } from 'millpond';
import { type KafkaRecord, kafkaStream, type OffsetRange, offsetRanges } from 'millpond/kafka';

const ssc = new StreamingContext({ batchInterval: 1000 });
const where = { brokers: ['localhost:9092'], topics: ['orders'] };

const orders = kafkaStream(ssc, { ...where, startingOffsets: { orders: { 0: 42n } }, tls: { ca: 'pem' } });
orders satisfies DStream<KafkaRecord>;
orders
  .map((order) => [order.key, Number(order.value)])
  .mapWithState(StateSpec.function((key: string | null, amount: number | undefined) => [key, amount]))
  .foreachRDD((rdd) => offsetRanges(rdd) satisfies OffsetRange[]);
kafkaStream(ssc, { ...where, valueDecoder: (bytes) => bytes.readInt32BE() }).map(({ value }) => value?.toFixed());
// @ts-expect-error A tombstone's value is null.
orders.map(({ value }) => value.length);
// @ts-expect-error A token is not for PLAIN.
kafkaStream(ssc, { ...where, sasl: { mechanism: 'PLAIN', token: 'x' } });
