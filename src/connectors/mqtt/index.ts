export type { Decoder } from '../remote/decoder.js';
export { type MqttDetails, MqttReceiver, type MqttReceiverOptions } from './mqtt-receiver.js';
