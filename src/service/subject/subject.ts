import type { StateInfo } from '../../checkpoint/records.js';
import { MillpondError } from '../../errors.js';
import type { Hides } from '../../state/committed.js';
import type { Storage } from '../../storage/storage.js';
import type { Sample } from '../monitor/status-schema.js';
import type { Lookup, Page, PageRequest } from './reads.js';
import type { Single } from './single.js';

/** Where a job, a store or a member is in its life. */
export type Phase = 'recovering' | 'running' | 'stopping' | 'stopped' | 'failed';

/** Versions are those of one store, so an answer for all the tasks of a cluster has none. */
type OfAll<T> = Omit<T, 'version'> & { readonly version?: number };

/** On a member, with the task that holds the key. */
export type TaskLookup = Lookup & { readonly task?: string };

/** What is served, as the routes see it: a `Single` or a `Member`. Reads reject with `UNAVAILABLE` until it can answer. */
export interface Subject {
  readonly phase: Phase;
  readonly failure: MillpondError | undefined;
  /** The stores of this process: the only one, or those of a member's tasks. */
  readonly singles: readonly Single[];
  /** The location, for the operations that read it as any other process would. */
  readonly checkpoint: Storage;
  /** The only store, for a route that needs one. A member refuses, and says `instead`. */
  single(instead: string): Single;
  /** Rejects unless it is recovered and writable. */
  checkReady(): Promise<void>;
  states(): Promise<OfAll<{ readonly states: readonly StateInfo[] }>>;
  key(state: string, key: Buffer): Promise<TaskLookup>;
  page(state: string, request: PageRequest): Promise<OfAll<Page>>;
  /** What has expired in that state, where only this process knows its `ttl`. */
  hidesIn?(state: string): Hides;
  /** For the charts, oldest first, without one that is still filling. */
  samples(): Sample[];
  /** Stops watching. What is served goes on. */
  close(): void;
}

/** Why `subject`, which is a `what`, cannot be used now. */
export function unavailable(what: string, { failure, phase }: Subject): MillpondError {
  return new MillpondError(
    failure?.code === 'FENCED' ? 'FENCED' : 'UNAVAILABLE',
    failure ? `The ${what} has failed: ${failure.message}` : `The ${what} is ${phase}. Try again once it runs.`,
  );
}
