/** Each window operator: its arguments, what it stores of a batch, and what it makes of a slide. */
import type * as z from 'zod';
import { checkArgument, checkOptions, durationSchema, functionSchema, nameSchema } from '../../base/options.js';
import { KeyMap } from '../../codec/key-map.js';
import { MillpondError } from '../../errors.js';
import { type Codec, formatOptionsShape } from '../../state/format.js';
import { checkFunction } from '../arguments.js';
import { chain, count, filter, map, type Operator, reduce, type UserFunction } from '../stateless/operators.js';
import { add, countByValue, groupByKey, reduceByKey, values } from '../stateless/pair-operators.js';
import type { Step } from '../step.js';
import { asPair } from '../step-errors.js';
import type { Invertible } from './sliding-totals.js';
import { type WindowSpec, WindowStep } from './window-step.js';

/** The options that every window takes. */
export interface WindowOptions {
  /** What the window's contents are stored under. Name it in any job that will change. */
  readonly name?: string;
}

/** For a window that stores records or, if it goes by key, values. */
export interface WindowCodec<V> {
  /** For those that the store cannot hold as they are, such as class instances. */
  readonly codec?: Codec<V>;
}

/** The options of `reduceByWindow`. */
export interface ReduceWindowOptions<V> extends WindowOptions, WindowCodec<V> {
  /** Takes a value back out of a total. With it, a slide costs the same however long the window is. */
  inverse?(total: V, leaving: V): V;
}

/** The options of `reduceByKeyAndWindow`. */
export interface KeyedWindowOptions<K, V> extends ReduceWindowOptions<V> {
  /** Only the pairs for which it returns a truthy value are emitted. */
  filter?(pair: [K, V]): unknown;
}

interface Parent {
  readonly step: Step;
  readonly slideDuration: number;
}

type Arguments = [length: number, slide: number | undefined, options: unknown];

const optionalFunction = functionSchema.optional() as z.ZodType<UserFunction | undefined>;
const { codec } = formatOptionsShape;
const COUNTS: Invertible = { reduce: add, inverse: (total: number, leaving: number) => total - leaving };
const underOneKey = map((value: unknown) => [0, value]);

export function window(parent: Parent, ...args: Arguments): Step {
  return new WindowStep(checkWindow('window', parent, args, { codec }));
}

/** Holds the records of batches between ticks until the next tick. */
export function untilTick(parent: Step, batchInterval: number): Step {
  return new WindowStep({ operator: 'joinWindow', parent, length: batchInterval, slide: batchInterval });
}

export function countByWindow(parent: Parent, ...args: Arguments): Step {
  const sum: Operator = (step) => {
    const total = chain(values, reduce(add))(step);
    total.push([[0, 0]]);
    return total;
  };
  return new WindowStep({
    ...checkWindow('countByWindow', parent, args, {}),
    // An empty batch stores nothing, and so stays idle.
    before: chain(count, filter(Boolean), underOneKey),
    totals: COUNTS,
    after: sum,
  });
}

export function countByValueAndWindow(parent: Parent, ...args: Arguments): Step {
  const spec = checkWindow('countByValueAndWindow', parent, args, {});
  return new WindowStep({ ...spec, before: countByValue, totals: COUNTS });
}

export function reduceByWindow(parent: Parent, fn: unknown, ...args: Arguments): Step {
  const combine = checkFunction('reduceByWindow', fn);
  const { inverse, ...spec } = checkWindow('reduceByWindow', parent, args, { inverse: optionalFunction, codec });
  return new WindowStep({
    ...spec,
    adopts: 'records',
    functions: [combine],
    before: chain(reduce(combine), underOneKey),
    totals: inverse && { reduce: combine, inverse },
    after: chain(values, reduce(combine)),
  });
}

export function groupByKeyAndWindow(parent: Parent, ...args: Arguments): Step {
  const noKeys = new KeyMap();
  // A bad pair must fail its own batch. Once stored, it would fail the slide whatever was mended.
  const checked = map((record: unknown) => {
    noKeys.find(asPair(record)[0]);
    return record;
  });
  const spec = checkWindow('groupByKeyAndWindow', parent, args, { codec });
  return new WindowStep({ ...spec, before: checked, after: groupByKey });
}

export function reduceByKeyAndWindow(parent: Parent, fn: unknown, ...args: Arguments): Step {
  const combine = checkFunction('reduceByKeyAndWindow', fn);
  const shape = { inverse: optionalFunction, filter: optionalFunction, codec };
  const { inverse, filter: keeps, ...spec } = checkWindow('reduceByKeyAndWindow', parent, args, shape);
  return new WindowStep({
    ...spec,
    adopts: 'values',
    functions: [combine],
    before: reduceByKey(combine),
    totals: inverse && { reduce: combine, inverse },
    after: chain(...(inverse ? [] : [reduceByKey(combine)]), ...(keeps ? [filter(keeps)] : [])),
  });
}

function checkWindow<Shape extends Record<string, z.ZodType>>(
  operator: string,
  { step, slideDuration }: Parent,
  [length, slide = slideDuration, options]: Arguments,
  shape: Shape,
): WindowSpec & z.output<z.ZodObject<Shape>> {
  for (const [what, ms] of Object.entries({ length, slide })) {
    if (checkArgument(`The ${what} of ${operator}()`, durationSchema, ms) % slideDuration === 0) continue;
    throw new MillpondError(
      'INVALID_ARGUMENT',
      `The ${what} of ${operator}() is ${ms} ms, and must be a multiple of its parent's slide, ${slideDuration} ms. Use one such as ${Math.ceil(ms / slideDuration) * slideDuration}.`,
    );
  }
  const checked = checkOptions(`${operator}()`, { name: nameSchema.optional(), ...shape }, options);
  return { ...(checked as z.output<z.ZodObject<Shape>>), operator, parent: step, length, slide };
}
