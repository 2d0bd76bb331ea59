export type { ReadLimits, ReplayableSource, SourceBatch } from './source-stream.js';
