import { deferred } from '../../base/async.js';
import { type Clock, systemClock } from '../../base/clock.js';
import { type Logger, quietLogger } from '../../base/logger.js';
import {
  checkArgument,
  checkOptions,
  clockSchema,
  durationSchema,
  expecting,
  flagSchema,
  loggerSchema,
  nameSchema,
  tuningSchema,
} from '../../base/options.js';
import { preview } from '../../base/text.js';
import type { Tuning } from '../../base/tuning.js';
import { checkMoment, momentShape, type Savepoint, savepointOf } from '../../checkpoint/history.js';
import { kindOf } from '../../codec/kinds.js';
import { handled, hasCode, MillpondError } from '../../errors.js';
import { closedError, readOnlyError } from '../../storage/errors.js';
import { type Location, resolveLocation } from '../../storage/location.js';
import { type BackendOptions, backendOptionsShape } from '../backend.js';
import { Format, formatOptionsShape } from '../format.js';
import { encodePositions } from '../positions.js';
import { KEYED, NO_DRAFTS, Store } from '../store.js';
import { applyChange, type ChangeSet, checkChange } from './change-set.js';
import { refuseClusterRoot } from './cluster-root.js';
import { Expiry } from './expiry.js';
import { StateMap, type StateMapOptions } from './state-map.js';

/** The options of `openStore()`. */
export interface OpenStoreOptions extends BackendOptions {
  /** Reads one committed version, also beside a live writer, and never writes or fences. */
  readonly readOnly?: boolean;
  /** Opens a kept version, read-only. */
  readonly version?: number;
  /** Opens a savepoint, read-only. */
  readonly savepoint?: string;
  /** For `ttl` and the dates of commits. The system's by default. */
  readonly clock?: Clock;
  /** By default, warnings and errors go to stderr. */
  readonly logger?: Logger;
  /** @internal */
  readonly tuning?: Partial<Tuning>;
}

const openShape = {
  readOnly: flagSchema.optional(),
  ...momentShape,
  ...backendOptionsShape,
  clock: clockSchema.optional(),
  logger: loggerSchema.optional(),
  tuning: tuningSchema,
};
const mapShape = { ...formatOptionsShape, ttl: durationSchema.optional() };
const positionsSchema = expecting<Record<string, unknown>>(
  'a plain object of named positions, such as { orders: 42 }',
  (value) => typeof value === 'object' && value !== null && kindOf(value) === 'Object',
);

/** Opens the store at `location`. A writer creates it if the location is new or empty. */
export async function openStore(location: Location, options?: OpenStoreOptions): Promise<StateStore> {
  const { clock = systemClock, logger = quietLogger, ...checked } = checkOptions('openStore()', openShape, options);
  const isPast = checkMoment(checked);
  if (isPast && checked.readOnly === false) {
    throw new MillpondError('INVALID_ARGUMENT', 'A past version opens read-only. To go on from it, restore it first.');
  }
  const readOnly = checked.readOnly ?? isPast;
  const store = await Store.open(resolveLocation(location), { ...checked, readOnly, clock, logger });
  try {
    refuseClusterRoot(store);
  } catch (error) {
    await store.close();
    throw error;
  }
  return new StateStore(store, clock);
}

interface Declared {
  readonly map: StateMap<unknown, unknown>;
  readonly options: StateMapOptions<unknown>;
  readonly expiry: Expiry | undefined;
}

/** Named maps and positions that commit as one unit. */
export class StateStore implements AsyncDisposable {
  /** True if it was opened read-only, or at a version or a savepoint. */
  readonly readOnly: boolean;
  readonly #store: Store;
  readonly #clock: Clock;
  readonly #declared = new Map<string, Declared>();
  #closed: { readonly done: Promise<void>; readonly cause: unknown } | undefined;
  #isMigrating = false;
  /** Whether a map has been written to since the last commit or rollback. */
  #hasWrites = false;
  readonly #failed = deferred<never>();

  /** @internal */
  constructor(store: Store, clock: Clock) {
    this.readOnly = store.archive.site.readOnly;
    this.#store = store;
    this.#clock = clock;
  }

  /** The number of the last durable commit. It is 0 in a new store. */
  get version(): number {
    return this.#store.catalog.version;
  }

  /** The durable positions, by name. */
  get positions(): Readonly<Record<string, unknown>> {
    return this.#store.positions;
  }

  /** The names of the states that have been committed. */
  get stateNames(): string[] {
    return [...this.#store.catalog.states.values()].filter(({ kind }) => kind === KEYED).map(({ name }) => name);
  }

  /** The savepoints, oldest first. */
  get savepoints(): Savepoint[] {
    return [...this.#store.catalog.savepoints.values()].map(savepointOf);
  }

  /**
   * The state of that name, which is empty if it is new. The first call fixes its options. If `schemaVersion` has
   * risen, every value is migrated before this returns, and that is committed by itself.
   */
  state<K = string, V = unknown>(name: string, options?: StateMapOptions<V>): StateMap<K, V> {
    const checked = this.#toDeclare('state()', name, options);
    if (checked) {
      this.#store.declareSync(new Format(name, checked));
      handled(this.#commitAlone());
      this.#declare(name, checked);
    }
    return this.#declared.get(name)!.map as StateMap<K, V>;
  }

  /** As `state`, for one too large to migrate in memory. The store is not to be used meanwhile, and a failure closes it. */
  async migrate<K = string, V = unknown>(name: string, options: StateMapOptions<V>): Promise<StateMap<K, V>> {
    const checked = this.#toDeclare('migrate()', name, options);
    if (checked) {
      this.#isMigrating = true;
      await this.#orClose(this.#store.declare(new Format(name, checked)).then(() => this.#commitAlone()));
      this.#isMigrating = false;
      this.#declare(name, checked);
    }
    return this.#declared.get(name)!.map as StateMap<K, V>;
  }

  /**
   * Captures every change made so far, with `positions` merged by name, and resolves to the new version once they
   * are durable. A refused value leaves all of them pending. A failure of the storage closes the store.
   */
  async commit(options?: { readonly positions?: Readonly<Record<string, unknown>> }): Promise<number> {
    this.#check(true);
    const { positions } = checkOptions('commit()', { positions: positionsSchema.optional() }, options);
    try {
      for (const { expiry } of this.#declared.values()) expiry?.sweep();
      const before = this.#store.madeVersion;
      const durable = this.#store.commit({ positions });
      if (this.#store.madeVersion > before) this.#hasWrites = false;
      return await durable;
    } catch (error) {
      if (!hasCode(error, 'INVALID_VALUE', 'LIMIT_EXCEEDED', 'USER_CODE_FAILED')) await this.#fail(error);
      throw error;
    }
  }

  /** Drops every change that no commit has captured. */
  async rollback(): Promise<void> {
    this.#check(false);
    this.#store.discard();
    this.#hasWrites = false;
    await this.#orClose(this.#store.flushed());
  }

  /** Removes a state for good, in a commit of its own. */
  async dropState(name: string): Promise<void> {
    this.#check(true);
    this.#store.drop(this.#store.existingState(name).name);
    this.#declared.delete(name);
    await this.#commitAlone();
  }

  /** Keeps the last commit under `name`, for as long as you like. */
  async createSavepoint(name: string): Promise<Savepoint> {
    this.#check(true);
    return savepointOf(await this.#store.createSavepoint(checkArgument("A savepoint's name", nameSchema, name)));
  }

  /** Removes a savepoint for good. */
  async deleteSavepoint(name: string): Promise<void> {
    this.#check(true);
    await this.#store.deleteSavepoint(name);
  }

  /** Waits for the commits in flight, drops what is not committed, and gives up the location. */
  close(): Promise<void> {
    this.#closed ??= { done: this.#store.close(), cause: undefined };
    return this.#closed.done;
  }

  /** Closes the store, at the end of an `await using`. */
  [Symbol.asyncDispose](): Promise<void> {
    return this.close();
  }

  /** @internal */
  get inner(): Store {
    return this.#store;
  }

  /** @internal Rejects with the failure that closes the store. */
  get failed(): Promise<never> {
    return this.#failed.promise;
  }

  /** @internal Rejects unless a commit could be made. Another writer having taken over closes the store. */
  async checkWriter(): Promise<void> {
    this.#check(true);
    await this.#store.checkWriter().catch(async (error: unknown) => {
      if (hasCode(error, 'FENCED')) await this.#fail(error);
      throw error;
    });
  }

  /** @internal Commits changes that come from outside the program: all of them, or none. */
  async commitChanges({ expectVersion, changes, positions }: ChangeSet): Promise<number> {
    this.#check(true);
    const store = this.#store;
    // Nothing is awaited between this check and the commit's capture, so of those that expect one version, one wins.
    const version = store.madeVersion;
    if (expectVersion !== undefined && expectVersion !== version) {
      await this.#orClose(store.flushed());
      throw new MillpondError(
        'VERSION_CONFLICT',
        `The commit expects version ${expectVersion}, but the store is at ${version}. Nothing was changed. Read again, and retry.`,
      );
    }
    // Where keys expire, reading alone leaves changes, and those are no half-made work of the program's.
    const expires = [...this.#declared.values()].some(({ expiry }) => expiry);
    if (!store.prepare().isEmpty && (this.#hasWrites || !expires)) {
      throw new MillpondError(
        'UNAVAILABLE',
        'The program that serves this store has changes of its own that it has not committed. Try again.',
      );
    }
    encodePositions(positions);
    for (const change of changes.map((each) => checkChange(store, each))) {
      applyChange(store, change, this.#declared.get(change.state)?.expiry);
    }
    return this.commit({ positions });
  }

  #check(toChange: boolean): void {
    if (this.#closed) throw closedError(this.#store.location, this.#closed.cause);
    if (toChange && this.readOnly) throw readOnlyError(this.#store.location);
    if (this.#isMigrating)
      throw new MillpondError('INVALID_CALL', 'The store was used during migrate(). Await that first.');
  }

  /** The checked options, unless the state has been declared already. */
  #toDeclare(method: string, name: string, options: unknown): StateMapOptions<unknown> | undefined {
    this.#check(false);
    const earlier = this.#declared.get(name)?.options;
    if (earlier && options === undefined) return undefined;
    checkArgument("A state's name", nameSchema, name);
    const checked = checkOptions(method, mapShape, options);
    if (earlier && essenceOf(earlier) !== essenceOf(checked)) {
      throw new MillpondError(
        'INVALID_CALL',
        `The state ${preview(name)} is already open with other options. Give them at its first use.`,
      );
    }
    if (!this.readOnly && (this.#store.catalog.states.get(name)?.kind ?? KEYED) !== KEYED) {
      throw new MillpondError(
        'STATE_MISMATCH',
        `${preview(name)} belongs to a job's source or window. Open the store read-only to see it.`,
      );
    }
    return earlier ? undefined : checked;
  }

  #declare(name: string, options: StateMapOptions<unknown>): void {
    const state = this.#store.state(name);
    const expiry = options.ttl === undefined ? undefined : new Expiry(state, this.#clock, options.ttl);
    const check = (toChange: boolean): void => {
      this.#check(toChange);
      this.#hasWrites ||= toChange;
      if (this.#declared.get(name) === declared) return;
      throw new MillpondError(
        'INVALID_CALL',
        `The state ${preview(name)} has been dropped. Call state() to start it afresh.`,
      );
    };
    const map = new StateMap(
      state,
      { isReadOnly: this.readOnly, isCrowded: () => this.#store.isCrowded, check },
      expiry,
    );
    const declared: Declared = { map, options, expiry };
    this.#declared.set(name, declared);
  }

  /** Commits a migration or a drop, which `rollback` could not undo, and none of the user's pending changes. */
  async #commitAlone(): Promise<void> {
    if (this.#store.isAhead) await this.#orClose(this.#store.commit({}, NO_DRAFTS));
  }

  async #orClose(work: Promise<unknown>): Promise<void> {
    try {
      await work;
    } catch (error) {
      await this.#fail(error);
      throw error;
    }
  }

  /** The write may have landed, so only a new recovery can tell what the store holds. */
  #fail(cause: unknown): Promise<void> {
    this.#failed.reject(cause);
    this.#closed ??= { done: this.#store.close(false).catch(() => {}), cause };
    return this.#closed.done.catch(() => {});
  }
}

/** Options that are written out at each call are new objects each time, so only this much can be compared. */
function essenceOf({ ttl, schemaVersion = 1, schema, codec }: StateMapOptions<unknown>): string {
  return [ttl, schemaVersion, !schema, !codec].join();
}
