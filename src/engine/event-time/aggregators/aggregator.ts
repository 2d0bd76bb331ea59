import { expecting, hasMethods } from '../../../base/options.js';
import { MillpondError } from '../../../errors.js';
import { synchronous } from '../../step-errors.js';

/** How a window's records of type `T` become a total, and that a result. `add` and `merge` may change what they are given. */
export interface Aggregator<T, Total = unknown, Result = Total> {
  initial(): Total;
  /** Returns the new total. `time` is the record's. */
  add(total: Total, record: T, time: number): Total;
  /** Joins the totals of earlier and later records. Sessions need it, and it makes sliding windows cheap. */
  merge?(a: Total, b: Total): Total;
  /** Without it, the result is the total. */
  result?(total: Total): Result;
}

export const aggregatorSchema = expecting<Aggregator<unknown>>(
  'an aggregator, such as aggregators.count(), or an object with initial() and add()',
  (value) =>
    hasMethods(value, 'initial', 'add') &&
    (['merge', 'result'] as const).every(
      (name) => (value as Aggregator<unknown>)[name] === undefined || hasMethods(value, name),
    ),
);

/** What is known of an aggregator beside its functions. */
export interface Nature {
  /** Equal for two whose totals fit each other. It is stored. */
  readonly shape: string;
  /** One of ours, which keeps and changes no object of its records. */
  readonly isOwn: boolean;
  /** Its total grows with every record. */
  readonly grows: boolean;
  /** Of one of ours: throws if `add` would, or if its total could then not be stored. */
  readonly check?: ((record: unknown) => void) | undefined;
}

const natures = new WeakMap<object, Nature>();

export function natureOf(aggregator: object): Nature {
  return natures.get(aggregator) ?? { shape: 'your aggregator', isOwn: false, grows: false };
}

export function withNature<T, Total, Result>(
  nature: Pick<Nature, 'shape'> & Partial<Nature>,
  aggregator: Aggregator<T, Total, Result>,
): Aggregator<T, unknown, Result> {
  natures.set(aggregator, { isOwn: true, grows: false, ...nature });
  return aggregator as Aggregator<T, unknown, Result>;
}

/** A forgotten `return` would otherwise lose the total. */
export function returned(method: string, total: unknown, before: unknown): unknown {
  if (total !== undefined || before === undefined) return synchronous(total);
  throw new MillpondError('INVALID_JOB', `The aggregator's ${method}() returned undefined. Make it return the total.`);
}
