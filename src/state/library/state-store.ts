import { deferred } from '../../base/async.js';
import type { Logger } from '../../base/logger.js';
import {
  checkArgument,
  checkOptions,
  durationSchema,
  expecting,
  functionSchema,
  nameSchema,
} from '../../base/options.js';
import { preview } from '../../base/text.js';
import { type Savepoint, savepointOf } from '../../checkpoint/history.js';
import { kindOf } from '../../codec/kinds.js';
import { handled, hasCode, MillpondError } from '../../errors.js';
import { closedError, readOnlyError } from '../../storage/errors.js';
import { Format, formatOptionsShape } from '../format.js';
import { encodePositions, PendingPositions, type Positions } from '../positions.js';
import { KEYED, NO_DRAFTS, type Prepared, type Store } from '../store.js';
import { applyChange, type ChangeSet, checkChange } from './change-set.js';
import { Expiry } from './expiry.js';
import { StaleObjects } from './stale-objects.js';
import { StateMap, type StateMapOptions } from './state-map.js';
import { Transaction } from './transaction.js';

/** The options of `transaction()` and `commit()`. */
export interface CommitOptions {
  /** Your own offsets, by name. They become durable with the changes, and other names keep theirs. */
  readonly positions?: Readonly<Record<string, unknown>>;
}

const mapShape = { ...formatOptionsShape, ttl: durationSchema.optional() };
const positionsSchema = expecting<Record<string, unknown>>(
  'a plain object of named positions, such as { orders: 42 }',
  (value) => typeof value === 'object' && value !== null && kindOf(value) === 'Object',
);

const commitShape = { positions: positionsSchema.optional() };

interface Declared {
  readonly map: StateMap<unknown, unknown>;
  readonly options: StateMapOptions<unknown>;
  readonly expiry: Expiry;
}

/** Named maps and positions that commit as one unit. */
export class StateStore implements AsyncDisposable {
  /** True if it was opened read-only, or at a version or a savepoint. */
  readonly readOnly: boolean;
  readonly #store: Store;
  readonly #logger: Logger;
  readonly #staleObjects: StaleObjects;
  readonly #refused = new PendingPositions();
  readonly #declared = new Map<string, Declared>();
  #closed: { readonly done: Promise<void>; readonly cause: unknown } | undefined;
  #isMigrating = false;
  #transaction: Transaction | undefined;
  #hasWarnedOfPlan = false;
  readonly #failed = deferred<never>();

  /** @internal */
  constructor(store: Store, logger: Logger) {
    this.readOnly = store.archive.site.readOnly;
    this.#store = store;
    this.#logger = logger;
    this.#staleObjects = new StaleObjects(logger);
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
    if (this.#transaction) return this.#transaction.refuse('migrate()');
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
   * Calls `work`, which must be synchronous, and resolves to its result once its changes and `positions` are durable.
   * If it throws, or a value is refused, its changes alone are undone. Transactions that overlap share a write.
   */
  transaction<T>(work: () => T, options?: CommitOptions): Promise<T> {
    return this.#outsideTransaction('transaction()', () => this.#transact(work, options));
  }

  /**
   * Captures every change that any caller has made so far, and resolves to the new version once they are durable.
   * A refused value leaves all of them pending, with `positions`. A failure of the storage closes the store.
   */
  commit(options?: CommitOptions): Promise<number> {
    return this.#outsideTransaction('commit()', () => this.#commit(options));
  }

  /** Drops every change and position that no commit has captured. */
  rollback(): Promise<void> {
    return this.#outsideTransaction('rollback()', async () => {
      this.#check(false);
      this.#store.discard();
      this.#refused.clear();
      this.#staleObjects.forget(true);
      await this.#orClose(this.#store.flushed());
    });
  }

  /** Removes a state for good, in a commit of its own. */
  dropState(name: string): Promise<void> {
    return this.#outsideTransaction('dropState()', async () => {
      this.#check(true);
      this.#store.drop(this.#store.existingState(name).name);
      this.#declared.delete(name);
      await this.#commitAlone();
    });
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
    if (this.#transaction) return this.#transaction.refuse('close()');
    if (!this.#closed) this.#staleObjects.closed();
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

  /** @internal */
  ttlOf(name: string): number | undefined {
    return this.#declared.get(name)?.options.ttl;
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
    if (this.#hasPendingChanges()) {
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

  #outsideTransaction<T>(method: string, call: () => Promise<T>): Promise<T> {
    return this.#transaction?.refuse(method) ?? call();
  }

  async #transact<T>(work: () => T, options: CommitOptions | undefined): Promise<T> {
    this.#check(true);
    checkArgument('The first argument of transaction()', functionSchema, work);
    const { positions } = checkOptions('transaction()', commitShape, options);
    const store = this.#store;
    // Objects that were only read are tracked until a commit, which a program of transactions never makes.
    if (store.isCrowded && !this.#hasPendingChanges()) store.discard();
    const transaction = new Transaction(store);
    this.#transaction = transaction;
    let outcome: { result: T; prepared: Prepared };
    try {
      outcome = transaction.run(work, () => {
        encodePositions(positions);
        this.#sweep();
      });
    } catch (error) {
      this.#staleObjects.forget(false);
      // Not awaited, since the transaction must end before another caller comes.
      if (store.hasFailed) void this.#fail(error);
      throw error;
    } finally {
      this.#transaction = undefined;
    }
    const { result, prepared } = outcome;
    this.#staleObjects.committed(!prepared.isPartial);
    if (prepared.isEmpty && Object.keys(positions ?? {}).length === 0) {
      transaction.undo();
      // What it has read may not be durable yet.
      await this.#orClose(store.flushed());
    } else await this.#write(this.#refused.settle(positions, !prepared.isPartial), prepared);
    return result;
  }

  async #commit(options: CommitOptions | undefined): Promise<number> {
    this.#check(true);
    const { positions } = checkOptions('commit()', commitShape, options);
    let prepared: Prepared;
    try {
      encodePositions(positions);
      this.#sweep();
      prepared = this.#store.prepare();
    } catch (error) {
      if (hasCode(error, 'INVALID_VALUE', 'LIMIT_EXCEEDED', 'USER_CODE_FAILED')) this.#refused.keep(positions);
      else await this.#fail(error);
      throw error;
    }
    this.#staleObjects.committed(true);
    return this.#write(this.#refused.settle(positions, true), prepared);
  }

  #write(positions: Positions | undefined, prepared: Prepared): Promise<number> {
    const { catalog, location } = this.#store;
    if (catalog.plan && !this.#hasWarnedOfPlan) {
      this.#hasWarnedOfPlan = true;
      this.#logger.warn(
        { location },
        `${location} holds a job's unfinished batch. The job will run it again on the state as it is changed now, so its outputs may differ from those already delivered under its time. Run the job with --once before you change its state, or abandon the batch with \`millpond repair\`.`,
      );
    }
    return this.#orClose(this.#store.commit({ positions }, prepared));
  }

  #sweep(): void {
    for (const { expiry } of this.#declared.values()) expiry.sweep();
  }

  #hasPendingChanges(): boolean {
    return [...this.#store.states].some((state) => state.hasPendingChange());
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
    if (this.#transaction && !state.isInTransaction) state.beginTransaction();
    const expiry = new Expiry(state, this.#store.clock, options.ttl);
    const check = (toChange: boolean): void => {
      this.#check(toChange);
      if (this.#declared.get(name) === declared) return;
      throw new MillpondError(
        'INVALID_CALL',
        `The state ${preview(name)} has been dropped. Call state() to start it afresh.`,
      );
    };
    const map = new StateMap(
      state,
      { isReadOnly: this.readOnly, staleObjects: this.#staleObjects, isCrowded: () => this.#store.isCrowded, check },
      expiry,
    );
    const declared: Declared = { map, options, expiry };
    this.#declared.set(name, declared);
  }

  /** Commits a migration or a drop, which `rollback` could not undo, and none of the user's pending changes. */
  async #commitAlone(): Promise<void> {
    if (this.#store.owesCommit) await this.#write(undefined, NO_DRAFTS);
  }

  async #orClose<T>(work: Promise<T>): Promise<T> {
    try {
      return await work;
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
