export type { Decoder, TlsOptions } from '../clients.js';
export { type AmqpDetails, type AmqpOptions, AmqpReceiver } from './amqp-receiver.js';
