export type { SocketOptions } from './socket.js';
export type { ReadLimits, ReplayableSource, SourceBatch } from './source-stream.js';
