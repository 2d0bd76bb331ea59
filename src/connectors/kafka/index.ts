export type { OnDataLoss } from '../remote/options.js';
export type { KafkaConnectionOptions, KafkaSasl, KafkaSecret } from './protocol/client-options.js';
export type { KafkaDecoder, KafkaDecoderOptions, KafkaRecord } from './protocol/records.js';
export { KafkaReceiver, type KafkaReceiverOptions } from './receiver/receiver.js';
export { type KafkaEncoder, type SaveToKafkaOptions, saveToKafka } from './save/save.js';
export type { StartingOffsets } from './stream/starting-offsets.js';
export { type KafkaStreamOptions, kafkaStream, type OffsetRange, offsetRanges } from './stream/stream.js';
