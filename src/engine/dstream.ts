import { checkArgument, countSchema, expecting } from '../base/options.js';
import { checkFunction } from './arguments.js';
import type { Graph } from './graph.js';
import * as operators from './operators.js';
import { type OutputFunction, outputStep, printStep } from './outputs.js';
import type { KeyOf, Pair, ValueOf } from './pairs.js';
import { mapWithStateStep, stateSnapshotsStep } from './stateful/map-with-state.js';
import { checkStateOptions, type StateOptions } from './stateful/options.js';
import { StateSpec } from './stateful/state-spec.js';
import { type UpdateFunction, updateStateByKeyStep } from './stateful/update-state-by-key.js';
import type { Step } from './step.js';

const specSchema = expecting<StateSpec<unknown, unknown, unknown, unknown>>(
  'a StateSpec, from StateSpec.function(fn)',
  (value) => value instanceof StateSpec,
);

/** A stream of records, cut into batches. Its methods add steps to the job; nothing runs until `start()`. */
export class DStream<T> {
  /** @internal */
  readonly graph: Graph;
  /** @internal */
  readonly step: Step;

  /** @internal */
  constructor(graph: Graph, step: Step) {
    this.graph = graph;
    this.step = graph.add(step);
  }

  /** One result for each record. */
  map<K, V>(fn: (record: T) => Pair<K, V>): DStream<[K, V]>;
  map<U>(fn: (record: T) => U): DStream<U>;
  map(fn: (record: T) => unknown): DStream<unknown> {
    return this.#through('map', operators.map, fn);
  }

  /** Any number of results for each record. */
  flatMap<K, V>(fn: (record: T) => Iterable<Pair<K, V>>): DStream<[K, V]>;
  flatMap<U>(fn: (record: T) => Iterable<U>): DStream<U>;
  flatMap(fn: (record: T) => Iterable<unknown>): DStream<unknown> {
    return this.#through('flatMap', operators.flatMap, fn);
  }

  /** The records for which `fn` returns a truthy value. */
  filter<U extends T>(fn: (record: T) => record is U): DStream<U>;
  filter(fn: (record: T) => unknown): DStream<T>;
  filter(fn: (record: T) => unknown): DStream<unknown> {
    return this.#through('filter', operators.filter, fn);
  }

  /** One pair for each key of the batch, with its values combined in order of arrival. */
  reduceByKey(this: DStream<Pair>, fn: (a: ValueOf<T>, b: ValueOf<T>) => ValueOf<T>): DStream<[KeyOf<T>, ValueOf<T>]> {
    return this.#through('reduceByKey', operators.reduceByKey, fn);
  }

  /** Calls the spec's function for each record with its key's state, and emits what that returns. */
  mapWithState<S, R>(
    this: DStream<Pair>,
    spec: StateSpec<KeyOf<T>, ValueOf<T>, S, R>,
  ): MapWithStateDStream<KeyOf<T>, S, R> {
    const { fn, options } = checkArgument('The argument of mapWithState()', specSchema, spec);
    return new MapWithStateDStream(this.graph, mapWithStateStep(this.step, fn, options));
  }

  /** Calls `fn` for every key in every batch, and emits the whole state. */
  updateStateByKey<S = ValueOf<T>>(
    this: DStream<Pair>,
    fn: UpdateFunction<KeyOf<T>, ValueOf<T>, S>,
    options?: StateOptions<KeyOf<T>, S>,
  ): DStream<[KeyOf<T>, S]> {
    const update = checkFunction('updateStateByKey', fn) as UpdateFunction<unknown, unknown, unknown>;
    const checked = checkStateOptions('updateStateByKey()', options);
    return new DStream(this.graph, updateStateByKeyStep(this.step, update, checked));
  }

  /** Prints the first `count` records of each batch. */
  print(count = 10): void {
    this.graph.add(
      printStep(this.step, checkArgument('The argument of print()', countSchema, count), this.graph.print),
    );
  }

  /**
   * Calls `fn` on each batch, empty ones too, and waits for it before the batch commits.
   * After a crash the one unfinished batch comes again, with the same time and input.
   */
  foreachRDD(fn: OutputFunction<T>): void {
    checkFunction('foreachRDD', fn);
    this.graph.add(outputStep('foreachRDD', this.step, fn));
  }

  #through<U>(method: string, create: (fn: operators.UserFunction) => operators.Operator, fn: unknown): DStream<U> {
    return new DStream(this.graph, transformStep(method, this.step, create(checkFunction(method, fn))));
  }
}

/** What `mapWithState` emits. */
export class MapWithStateDStream<K, S, R> extends DStream<R> {
  /** Every key and its state, after each batch. */
  stateSnapshots(): DStream<[K, S]> {
    return new DStream(this.graph, stateSnapshotsStep(this.step));
  }
}

function transformStep(operator: string, parent: Step, create: operators.Operator): Step {
  return {
    operator,
    parents: [parent],
    begin(batch, name, out) {
      const transform = create(name);
      return {
        push: (records) => out.push(transform.push(records)),
        async finish() {
          for (const chunk of transform.finish?.() ?? []) {
            await out.push(chunk);
            await batch.pause();
          }
        },
      };
    },
  };
}
