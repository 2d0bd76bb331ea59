export type { Decoder, TlsOptions } from '../clients.js';
export { type MqttDetails, type MqttOptions, MqttReceiver } from './mqtt-receiver.js';
