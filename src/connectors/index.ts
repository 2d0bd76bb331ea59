export type { FileFormat } from './files/formats.js';
export type { FileOptions, TextFileOptions } from './files/options.js';
export { type HttpFeedEvent, type HttpFeedOptions, HttpFeedReceiver } from './http-feed.js';
export type { HttpStreamOptions } from './http-stream.js';
export { type IterableOptions, IterableReceiver } from './iterable.js';
export type { SocketOptions } from './socket.js';
export type { ReadLimits, ReplayableSource, SourceBatch } from './source-stream.js';
