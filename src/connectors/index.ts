export type { FileFormat } from './files/decoding/formats.js';
export type { FileStreamOptions, TextFileStreamOptions } from './files/stream/options.js';
export { type HttpFeedDetails, HttpFeedReceiver, type HttpFeedReceiverOptions } from './http/feed-receiver.js';
export type { HttpStreamOptions } from './http/http-source.js';
export { IterableReceiver, type IterableReceiverOptions } from './iterable/iterable-receiver.js';
export type { ReadLimits, ReplayableSource, SourceBatch } from './replayable/replayable-source.js';
export type { SocketTextStreamOptions } from './socket/socket-receiver.js';
