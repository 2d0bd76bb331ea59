export type { BadRecord, OnBadRecord } from './bad-records.js';
export type { QueueOptions, SourceOptions } from './context.js';
export { DStream, type MapAsyncOptions, MapWithStateDStream } from './dstream.js';
export type {
  BatchInfo,
  EventName,
  Listener,
  OutputInfo,
  OutputResult,
  ReceiverInfo,
  RecoveryInfo,
  StreamingEvents,
} from './events.js';
export type { ContextState, StartOptions, StopOptions } from './life-cycle.js';
export type { OutputPlace, OutputPrefix, SaveAsFilesOptions, SaveOptions } from './outputs/file-output.js';
export type { BatchDetails, OutputFunction } from './outputs/output-step.js';
export type { Pair } from './pairs.js';
export { RDD } from './rdd.js';
export { Receiver } from './receivers/receiver.js';
export type { ContextOptions, RunOptions } from './settings.js';
export type { EventTimeOptions, StateOptions, StateSpecOptions } from './stateful/options.js';
export type { State } from './stateful/state.js';
export { type StateFunction, StateSpec } from './stateful/state-spec.js';
export type { UpdateFunction } from './stateful/update-state-by-key.js';
export type { KeyedWindowOptions, ReduceWindowOptions, WindowOptions } from './windows/window-operators.js';
