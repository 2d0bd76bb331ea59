export type { Decoder } from '../clients.js';
export { type ZeroMqDetails, type ZeroMqOptions, ZeroMqReceiver } from './zeromq-receiver.js';
