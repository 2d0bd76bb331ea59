import { checkArgument, expecting } from '../../base/options.js';
import type { DStream, DStreamWithLate } from '../dstream.js';
import type { Step } from '../step.js';
import type { Aggregator } from './aggregators/aggregator.js';
import { type DropDuplicatesOptions, dropDuplicatesStep } from './drop-duplicates.js';
import { type IntervalJoinOptions, intervalJoinStep, type JoinResult, type JoinSide } from './interval-join.js';
import type { KeyedInput, TimedStep } from './timed-step.js';
import {
  type StateDescriptors,
  type TransformWithStateOptions,
  transformWithStateStep,
} from './user-state/transform-with-state.js';
import { type AggregateOptions, aggregateStep, type WindowResult } from './windows/aggregate.js';
import type { TimeWindow } from './windows/shapes.js';

/** @internal What a keyed stream needs of the stream that it was made of. */
export interface KeyedHost {
  readonly stream: DStream<unknown>;
  readonly keyOf: KeyedInput['keyOf'];
  partner(method: string, other: DStream<unknown>): Step;
  plain<U>(step: Step): DStream<U>;
  withLate<U, Late>(step: TimedStep): DStreamWithLate<U, Late>;
}

/** A stream of records `T`, each with a key `K`. Its steps go by event time after `withEventTime`, and else by the clock. */
export class KeyedStream<K, T> {
  readonly #host: KeyedHost;

  /** @internal */
  constructor(host: KeyedHost) {
    this.#host = host;
  }

  /** One result for each key and window, once the watermark reaches the window's end. */
  aggregate<Total, Result = Total>(
    window: TimeWindow,
    aggregator: Aggregator<T, Total, Result>,
    options?: AggregateOptions<NoInfer<Total>>,
  ): DStreamWithLate<WindowResult<K, Result>, T> {
    return this.#host.withLate(aggregateStep(this.#input, window, aggregator, options));
  }

  /** Every two records, one from each side, that have the same key and whose times lie within the bounds. */
  intervalJoin<U, Outer extends JoinSide | undefined = undefined>(
    other: KeyedStream<K, U>,
    options: IntervalJoinOptions<Outer>,
  ): DStreamWithLate<JoinResult<K, T, U, Outer>, T | U> {
    const schema = expecting('a keyed stream, from keyBy(fn)', (value) => value instanceof KeyedStream);
    checkArgument('The first argument of intervalJoin()', schema, other);
    this.#host.partner('intervalJoin', other.#host.stream);
    return this.#host.withLate(intervalJoinStep(this.#input, other.#input, options));
  }

  /** The first record of each key. */
  dropDuplicates(options: DropDuplicatesOptions): DStream<T> {
    return this.#host.plain(dropDuplicatesStep(this.#input, options));
  }

  /** Calls your functions for each record and each timer, with the key's states, and emits what they return or yield. */
  transformWithState<S extends StateDescriptors, R = never, TimerResult = never>(
    options: TransformWithStateOptions<K, T, S, R, TimerResult>,
  ): DStream<R | TimerResult> {
    return this.#host.plain(transformWithStateStep(this.#input, options));
  }

  get #input(): KeyedInput {
    return { step: this.#host.stream.step, keyOf: this.#host.keyOf };
  }
}
