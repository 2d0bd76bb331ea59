export type { BadRecord, OnBadRecord } from './bad-records.js';
export type { ContextState, QueueOptions, SourceOptions, StartOptions, StopOptions } from './context.js';
export { DStream, type MapAsyncOptions, MapWithStateDStream } from './dstream.js';
export type { BatchInfo, OutputInfo, OutputResult, ReceiverInfo, RecoveryInfo, StreamingEvents } from './events.js';
export type { OutputPlace, OutputPrefix, SaveAsFilesOptions, SaveOptions } from './file-output.js';
export type { BatchDetails } from './outputs.js';
export { RDD } from './rdd.js';
export { Receiver } from './receivers/receiver.js';
export type { KeyedWindowOptions, ReduceWindowOptions, WindowOptions } from './windows/window-operators.js';
