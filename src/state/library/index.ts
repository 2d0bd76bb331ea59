export type { Clock } from '../../base/clock.js';
export { hours, minutes, seconds } from '../../base/durations.js';
export type { Logger } from '../../base/logger.js';
export type { Savepoint } from '../../checkpoint/history.js';
export { type ErrorCode, MillpondError } from '../../errors.js';
export * from '../../storage/index.js';
export type { Codec, Schema } from '../format.js';
export { type ScanOptions, StateMap, type StateMapOptions } from './state-map.js';
export { type OpenStoreOptions, openStore, StateStore } from './state-store.js';
