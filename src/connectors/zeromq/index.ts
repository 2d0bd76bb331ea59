export type { Decoder } from '../remote/decoder.js';
export { type ZeroMqDetails, ZeroMqReceiver, type ZeroMqReceiverOptions } from './zeromq-receiver.js';
