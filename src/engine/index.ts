export type { BadRecord, OnBadRecord } from './bad-records.js';
export type { RetryOptions } from './calls/attempts.js';
export type { Delivery } from './calls/courier.js';
export type { DeliverOptions } from './calls/deliver.js';
export type { MapAsyncOptions } from './calls/map-async.js';
export type { QueueOptions, SourceOptions } from './context.js';
export { DStream, DStreamWithLate, MapWithStateDStream } from './dstream.js';
export type { Aggregator } from './event-time/aggregators/aggregator.js';
export { type Aggregators, aggregators } from './event-time/aggregators/aggregators.js';
export type { DropDuplicatesOptions } from './event-time/drop-duplicates.js';
export type { IntervalJoinOptions, JoinResult, JoinSide } from './event-time/interval-join.js';
export { KeyedStream } from './event-time/keyed-stream.js';
export {
  type KeyStateOptions,
  type ListState,
  listState,
  type MapState,
  mapState,
  StateDescriptor,
  type ValueState,
  valueState,
} from './event-time/user-state/descriptors.js';
export type {
  KeyContext,
  Results,
  StateDescriptors,
  Timers,
  TransformWithStateOptions,
} from './event-time/user-state/transform-with-state.js';
export type { AggregateOptions, WindowResult } from './event-time/windows/aggregate.js';
export type { CalendarUnit } from './event-time/windows/calendar.js';
export { calendar, session, sliding, TimeWindow, tumbling, type WindowOffset } from './event-time/windows/shapes.js';
export type { WithEventTimeOptions } from './event-time/with-event-time.js';
export type {
  BatchInfo,
  EventName,
  Listener,
  OutputInfo,
  OutputResult,
  ReceiverInfo,
  RecoveryInfo,
  StreamingEvents,
  WatermarkInfo,
} from './events.js';
export type { DeadLetter, DeadLetterOptions } from './failures/dead-letters.js';
export type { ContextState, StartOptions, StopOptions } from './life-cycle.js';
export type { Origin } from './marks.js';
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
export type {
  KeyedWindowOptions,
  ReduceWindowOptions,
  WindowCodec,
  WindowOptions,
} from './windows/window-operators.js';
