import { preview } from '../../base/text.js';
import { MillpondError } from '../../errors.js';
import { type Marks, marksFrom, originAt } from '../marks.js';
import { RDD, type Scope } from '../rdd.js';
import { Collector, concatenated, heldRecords, type Records, transformed } from '../records.js';
import type { Batch, Outlet, Step } from '../step.js';
import { stepFailure } from '../step-errors.js';
import { Unshareable } from '../task.js';
import {
  type Chunk,
  call,
  NEXT_PARTITION,
  type Operator,
  type Rejects,
  resultsOf,
  type UserFunction,
} from './operators.js';
import type { Join } from './pair-operators.js';

export async function pushAll(
  batch: Batch,
  out: Pick<Outlet, 'push'>,
  chunks: Iterable<Chunk> | AsyncIterable<Chunk> = [],
): Promise<void> {
  for await (const chunk of chunks) {
    await out.push(chunk);
    await batch.pause();
  }
}

/** Sends an operator's failed records where the step's go. Set `marks` to those of each chunk. */
export function rejectsTo(out: Outlet): Rejects & { marks?: Marks | undefined } {
  return {
    catches: out.catches,
    reject(record, error, at) {
      out.reject({ record, error, origin: originAt(this.marks, at) });
    },
  };
}

/** What sets some operators apart. Those that keep times take their records one by one. */
const NATURES: Record<string, Pick<Step, 'adopts' | 'repeats' | 'timing'>> = {
  map: { timing: 'keeps' },
  mapValues: { timing: 'keeps' },
  filter: { timing: 'keeps' },
  flatMap: { timing: 'keeps', repeats: 'in a row' },
  flatMapValues: { timing: 'keeps', repeats: 'in a row' },
  mapPartitions: { repeats: 'in a row' },
  reduce: { adopts: 'records' },
  reduceByKey: { adopts: 'values' },
  combineByKey: { adopts: 'values' },
};

export function operatorStep(operator: string, parent: Step, create: Operator, traits?: readonly unknown[]): Step {
  const nature = NATURES[operator];
  return {
    operator,
    parents: [parent],
    traits,
    ...nature,
    begin(batch, name, out) {
      const rejects = rejectsTo(out);
      const transform = create(name, rejects);
      return {
        push(records, _side, marks) {
          rejects.marks = marks;
          if (records === NEXT_PARTITION) return pushAll(batch, out, resultsOf(transform, records));
          if (!marks || !nature?.timing) return out.push(transform.push(records));
          const from: number[] = [];
          const results = transform.push(records, from);
          return out.push(results, from.length > 0 ? marksFrom(marks, from) : marks);
        },
        finish: () => pushAll(batch, out, transform.finish?.()),
      };
    },
  };
}

export function unionStep(parents: readonly Step[]): Step {
  return {
    operator: 'union',
    parents,
    timing: 'keeps',
    begin(batch, _name, out) {
      const sides = parents.map(() => new Collector());
      const marksOf = new Map<Chunk, Marks | undefined>();
      return {
        push(records, side, marks) {
          // A chunk of its own, since both sides may be given the same one.
          const own = records === NEXT_PARTITION ? records : records.slice();
          sides[side]!.hold(own);
          marksOf.set(own, marks);
        },
        takeView: (view, side) => sides[side]!.takeView(view),
        finish() {
          const push = (chunk: Chunk): Promise<void> => out.push(chunk, marksOf.get(chunk));
          return pushAll(batch, { push }, concatenated(sides[0]!.records, sides[1]!.records).chunks());
        },
      };
    },
  };
}

export function joinStep(operator: string, parents: readonly Step[], join: Join): Step {
  const step = wholeBatchStep(operator, parents, ([left, right], name, _batch, out) =>
    transformed(left!, join(right!), name, rejectsTo(out)).chunksAsync(),
  );
  return { ...step, repeats: 'anywhere' };
}

/** Calls `fn` with an RDD for each parent, and the time. */
export function transformStep(operator: string, parents: readonly Step[], fn: UserFunction): Step {
  const apply = (inputs: readonly Records<unknown>[], scope: Scope, time: number): Records<unknown> => {
    const result = call(fn, ...inputs.map((input) => new RDD(input, scope)), time);
    if (result instanceof RDD) return result.asResultOf(scope);
    const advice = 'Return an RDD: ssc.parallelize(array) makes one of an array.';
    throw new MillpondError('INVALID_JOB', `Its function returned ${preview(result)}. ${advice}`);
  };
  const transform = wholeBatchStep(operator, parents, async function* (inputs, step, batch) {
    const { time, task } = batch;
    const scope: Scope = {
      step,
      isOpen: true,
      isPartial: task !== undefined,
      upstream: () => batch.upstreamOf(parents),
    };
    let records: Records<unknown>;
    try {
      records = apply(inputs, scope, time);
    } catch (error) {
      throw stepFailure(step, `on the batch of time ${time}`, error);
    }
    try {
      yield* records.chunksAsync();
    } finally {
      // Only now, since the result's functions may read the other RDDs.
      scope.isOpen = false;
    }
  });
  return {
    ...transform,
    traits: [fn],
    // The function may join, or bring in fixed data, which lasts through every batch.
    repeats: 'anywhere',
    checkShareable(step) {
      try {
        apply([heldRecords([])], { step, isOpen: true, isPartial: true }, 0);
      } catch (error) {
        // A real batch reports any other failure.
        if (error instanceof Unshareable) throw error;
      }
    },
  };
}

/** A step that needs each parent's whole batch. */
function wholeBatchStep(
  operator: string,
  parents: readonly Step[],
  combine: (
    inputs: Records<unknown>[],
    name: string,
    batch: Batch,
    out: Outlet,
  ) => Iterable<Chunk> | AsyncIterable<Chunk>,
): Step {
  return {
    operator,
    parents,
    begin(batch, name, out) {
      const sides = parents.map(() => new Collector());
      return {
        push: (records, side) => sides[side]!.push(records),
        takeView: (view, side) => sides[side]!.takeView(view),
        finish() {
          const inputs = sides.map((side) => side.records);
          return pushAll(batch, out, combine(inputs, name, batch, out));
        },
      };
    },
  };
}
