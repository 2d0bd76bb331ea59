import {
  checkOptions,
  delaySchema,
  durationSchema,
  expecting,
  functionSchema,
  nameSchema,
} from '../../base/options.js';
import { type FormatOptions, formatOptionsShape } from '../../state/format.js';
import { type OnBadRecord, onBadRecordSchema } from '../bad-records.js';
import { maxAheadSchema } from '../event-time/times.js';
import type { Pair } from '../pairs.js';

/** The options of `updateStateByKey` and of `StateSpec.function`. */
export interface StateOptions<K, S> extends FormatOptions<S> {
  /** What the state is stored under. Name it in any job that will change. */
  readonly name?: string;
  /** A key times out in the first batch that comes more than this many milliseconds after its last record. */
  readonly timeout?: number;
  /** The keys to begin with. It is used once, when the state is new. */
  readonly initialState?: Iterable<Pair<K, S>>;
}

/** Makes timeouts go by the times that the records carry. */
export interface EventTimeOptions<K, V> {
  /** The record's time, in epoch milliseconds. */
  readonly of: (value: V, key: K) => number;
  /** How far the watermark stays behind the largest time seen. 0 by default. */
  readonly lateness?: number;
  /** A time further ahead of its batch's does not move the watermark. By default, a year past the system's clock. */
  readonly maxAhead?: number;
}

/** The options of `StateSpec.function`. */
export interface StateSpecOptions<K, V, S> extends StateOptions<K, S> {
  readonly eventTime?: EventTimeOptions<K, V>;
  /** What to do with a record whose event time is not a finite number. `'fail'` by default. */
  readonly onBadRecord?: OnBadRecord;
}

export type UntypedOptions = StateSpecOptions<unknown, unknown, unknown>;

const optionsShape = {
  name: nameSchema.optional(),
  timeout: durationSchema.optional(),
  initialState: expecting<Iterable<Pair>>(
    'an array or a Map of [key, value] pairs',
    (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
  ).optional(),
  ...formatOptionsShape,
};

export function checkStateOptions(owner: string, options: unknown): StateOptions<unknown, unknown> {
  return checkOptions(owner, optionsShape, options);
}

export function checkSpecOptions(owner: string, options: unknown): UntypedOptions {
  const shape = {
    ...optionsShape,
    eventTime: expecting('anything', () => true).optional(),
    onBadRecord: onBadRecordSchema.optional(),
  };
  const { eventTime, ...checked } = checkOptions(owner, shape, options);
  if (eventTime === undefined) return checked;
  const events = checkOptions(
    'eventTime',
    { of: functionSchema, lateness: delaySchema.optional(), maxAhead: maxAheadSchema.optional() },
    eventTime,
  );
  return { ...checked, eventTime: events as UntypedOptions['eventTime'] };
}
