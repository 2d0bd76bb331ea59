import { expecting, flagSchema, internalOption, nameSchema, wholeNumber } from '../base/options.js';
import { type RunOptions, runOptionsShape } from '../engine/settings.js';
import type { MillpondError } from '../errors.js';
import type { StreamingContext } from '../streaming-context.js';
import type { Broker } from './broker.js';

export const TASKS_MAX = 1024;

/** How a member takes part. All but `tasks` may differ between members and between starts. */
export interface MemberOptions extends RunOptions {
  /** The number of tasks that share the keys of each keyed step. It is stored at the first start: by default, the input's partitions. */
  readonly tasks?: number;
  /** Milliseconds of silence after which the others take over this member's tasks. 10 seconds by default. */
  readonly sessionTimeout?: number;
  /** Your word that all members run on this machine, which lets a plain folder be the location. */
  readonly oneMachine?: boolean;
  /** What the other members call this one. `host:pid` by default. */
  readonly name?: string;
  /** Where the others can reach this member's service, to read the keys that it holds. */
  readonly url?: string;
  /** @internal */
  readonly broker?: Broker;
}

/** The events of `ClusterMember.on`. Those of a task's batches come from the context that the factory made for it. */
export interface MemberEvents {
  /** It has been recovered, and runs here. */
  taskStarted: { readonly task: string; readonly context: StreamingContext };
  /** It no longer does, or could not be started. With `FENCED`, `LOCKED` or `UNAVAILABLE` the member carries on. */
  taskStopped: { readonly task: string; readonly error?: MillpondError };
}

export const memberOptionsShape = {
  tasks: wholeNumber(`a whole number from 1 to ${TASKS_MAX}`, 1, TASKS_MAX).optional(),
  sessionTimeout: wholeNumber('a whole number of milliseconds from 1000 up', 1000, 2 ** 31 - 1).default(10_000),
  oneMachine: flagSchema.default(false),
  name: nameSchema.optional(),
  url: expecting<string>(
    'an http:// or https:// URL',
    (value) => /^https?:\/\/\S{1,500}$/.test(String(value)) && typeof value === 'string',
  ).optional(),
  broker: internalOption<Broker>(),
  ...runOptionsShape,
};
