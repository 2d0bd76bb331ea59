export type { KafkaConnectionOptions, KafkaSasl, KafkaSecret } from './connection.js';
export type { KafkaDecoder, KafkaDecoderOptions, KafkaRecord } from './records.js';
