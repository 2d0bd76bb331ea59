import { checkOptions, durationSchema, expecting, nameSchema } from '../../base/options.js';
import type { Pair } from '../pairs.js';

/** The options of `updateStateByKey` and of `StateSpec.function`. */
export interface StateOptions<K, S> {
  /** What the state is stored under. Name it in any job that will change. */
  readonly name?: string;
  /** A key times out in the first batch that comes more than this many milliseconds after its last record. */
  readonly timeout?: number;
  /** The keys to begin with. It is used once, when the state is new. */
  readonly initialState?: Iterable<Pair<K, S>>;
}

const optionsShape = {
  name: nameSchema.optional(),
  timeout: durationSchema.optional(),
  initialState: expecting<Iterable<Pair>>(
    'an array or a Map of [key, value] pairs',
    (value) => typeof value === 'object' && value !== null && Symbol.iterator in value,
  ).optional(),
};

export function checkStateOptions(owner: string, options: unknown): StateOptions<unknown, unknown> {
  return checkOptions(owner, optionsShape, options);
}
