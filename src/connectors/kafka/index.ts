export type { KafkaConnectionOptions, KafkaSasl, KafkaSecret } from './connection.js';
export { KafkaReceiver, type KafkaReceiverOptions } from './receiver.js';
export type { KafkaDecoder, KafkaDecoderOptions, KafkaRecord } from './records.js';
export { type KafkaEncoder, type SaveToKafkaOptions, saveToKafka } from './save.js';
export type { StartingOffsets } from './starting-offsets.js';
export { type KafkaStreamOptions, kafkaStream, type OffsetRange, offsetRanges } from './stream.js';
