export type { Decoder } from '../remote/decoder.js';
export { type AmqpDetails, AmqpReceiver, type AmqpReceiverOptions } from './amqp-receiver.js';
