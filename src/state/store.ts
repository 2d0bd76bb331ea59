import { type Deferred, deferred } from '../base/async.js';
import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { type Tuning, tuned } from '../base/tuning.js';
import { Archive } from '../checkpoint/archive.js';
import { CheckpointWriter } from '../checkpoint/checkpoint-writer.js';
import type { Catalog } from '../checkpoint/records.js';
import { type Recovered, recover } from '../checkpoint/recovery.js';
import type { RowSource } from '../checkpoint/snapshot.js';
import { decodeValue } from '../codec/decode.js';
import { damageOf, MillpondError } from '../errors.js';
import { nowhere } from '../storage/nowhere.js';
import type { Storage } from '../storage/storage.js';
import type { ReceivedLog } from '../wal/received-log.js';
import type { StateBackend } from './backend.js';
import type { StateChanges } from './changes.js';
import { KeyedState } from './keyed-state.js';
import { MemoryBackend } from './memory-backend.js';
import { encodePositions } from './positions.js';
import { eachPage } from './table.js';

/** The kind of a state that holds a user's keys and values. */
export const KEYED = 'keyed';

export interface StoreOptions {
  readonly readOnly: boolean;
  readonly clock: Clock;
  readonly logger: Logger;
  readonly tuning?: Partial<Tuning> | undefined;
}

/** Encoded and checked changes, from `prepare`. */
export interface Prepared {
  readonly changes: ReadonlyMap<KeyedState, StateChanges>;
  /** True if a commit would change no row. */
  readonly isEmpty: boolean;
}

/** What commits as one unit with the rows. */
export interface CommitExtras {
  readonly positions?: Readonly<Record<string, unknown>>;
  readonly job?: Buffer;
  /** The end of the received log's entries that this commit uses up. */
  readonly received?: number;
  readonly endsPlan?: boolean;
}

/** Named states over one checkpoint. Everything that reads or commits state does so through this. */
export class Store {
  readonly location: string;
  readonly recovered: Recovered;
  readonly #archive: Archive;
  readonly #backend: StateBackend;
  readonly #clock: Clock;
  readonly #states = new Map<string, KeyedState>();
  /** For the next commit: the states that are new or have changed, and the names that are dropped. */
  readonly #changed = new Set<KeyedState>();
  readonly #dropped: string[] = [];
  #writer: CheckpointWriter | undefined;
  /** Set while the tables hold changes whose commit has not been made yet. */
  #ahead: Deferred<void> | undefined;
  #closing: Promise<void> | undefined;

  private constructor(archive: Archive, backend: StateBackend, recovered: Recovered, clock: Clock) {
    this.location = archive.location;
    this.recovered = recovered;
    this.#archive = archive;
    this.#backend = backend;
    this.#clock = clock;
    for (const info of recovered.catalog.states.values()) {
      this.#states.set(info.name, new KeyedState(info, backend.table(info.name)));
    }
  }

  static async open(storage: Storage, { readOnly, clock, logger, tuning }: StoreOptions): Promise<Store> {
    const archive = await Archive.open(storage, readOnly, tuned(tuning));
    const backend = new MemoryBackend(archive.tuning);
    try {
      const store = new Store(archive, backend, await recover(archive, backend), clock);
      if (readOnly) return store;
      for (const error of store.recovered.passedOver) {
        const { object } = error;
        logger.warn(
          { object, problem: damageOf(error) },
          `Recovered in full without the damaged ${object}. Check the storage.`,
        );
      }
      const source = storage === nowhere ? undefined : store.#rowSource();
      store.#writer = await CheckpointWriter.open(archive, store.recovered, source, logger);
      return store;
    } catch (error) {
      await Promise.allSettled([backend.close(), archive.storage.close()]);
      throw error;
    }
  }

  /** What is durable. */
  get catalog(): Readonly<Catalog> {
    return this.recovered.catalog;
  }

  /** The durable positions, as copies. */
  get positions(): Record<string, unknown> {
    return Object.fromEntries([...this.catalog.positions].map(([name, bytes]) => [name, decodeValue(bytes)]));
  }

  get received(): ReceivedLog {
    return this.#writable().received;
  }

  /** The state of that name. A new one is empty, and is stored by the next commit. */
  state(name: string, kind = KEYED): KeyedState {
    let state = this.#states.get(name);
    if (!state) {
      state = new KeyedState({ name, kind, keys: 0, bytes: 0 }, this.#backend.table(name));
      this.#states.set(name, state);
      this.#changed.add(state);
    }
    return state;
  }

  /** The stored state of that name, or an error that lists those that exist. */
  existingState(name: string): KeyedState {
    if (this.catalog.states.has(name)) return this.state(name);
    const names = [...this.catalog.states.keys()].map(preview).join(', ');
    throw new MillpondError(
      'NOT_FOUND',
      `There is no state ${preview(name)} in ${this.location}. ${names ? `Use one of: ${names}.` : 'It holds no state yet.'}`,
    );
  }

  /** Drops a state with the next commit, which must follow. */
  async drop(name: string): Promise<void> {
    this.#writable();
    this.#ahead ??= deferred();
    this.#changed.delete(this.#states.get(name)!);
    this.#states.delete(name);
    this.#dropped.push(name);
    await this.#backend.drop(name);
  }

  /** Encodes and checks every draft. A refused value throws, and leaves all drafts as they are. */
  prepare(): Prepared {
    const changes = new Map(
      [...this.#states.values()].map((state) => [state, state.prepare(this.#archive.tuning.pieceBytes)]),
    );
    return { changes, isEmpty: !this.#ahead && [...changes.values()].every(({ pieces }) => pieces.length === 0) };
  }

  /**
   * Bounds the memory of a large change, by moving the drafts into the tables and their rows towards the checkpoint.
   * They still commit as one unit, but can no longer be discarded. Call it where no draft is in use.
   */
  async relieve(): Promise<void> {
    let draftBytes = 0;
    for (const state of this.#states.values()) draftBytes += state.draftBytes;
    if (draftBytes < this.#archive.tuning.draftBytes) return;
    const prepared = this.prepare();
    if (!prepared.isEmpty) this.#ahead ??= deferred();
    this.#stage(prepared);
    await this.#writable().drained();
  }

  /** Ends the drafts without a commit. */
  discard(): void {
    for (const state of this.#states.values()) state.discard();
  }

  /** Logs what a batch is about to do. It stays in the catalog until a commit ends it. */
  plan(plan: Buffer): Promise<void> {
    return this.#writable().plan(plan);
  }

  /** Captures the changes at once, and resolves to the new version when they are durable. */
  async commit(extras: CommitExtras = {}, prepared = this.prepare()): Promise<number> {
    const writer = this.#writable();
    const positions = encodePositions(extras.positions);
    this.#stage(prepared);
    const durable = writer.commit({
      committedAt: this.#clock.now(),
      dropped: this.#dropped.splice(0),
      states: [...this.#changed].map((state) => state.info),
      positions,
      received: extras.received,
      job: extras.job,
      endsPlan: extras.endsPlan ?? false,
    });
    this.#changed.clear();
    this.#ahead?.resolve();
    this.#ahead = undefined;
    const version = await durable;
    if (extras.received !== undefined) writer.received.release(extras.received);
    return version;
  }

  /** Rejects with `FENCED` if another writer has taken over. */
  async checkWriter(): Promise<void> {
    await this.#archive.storage.checkWriter?.();
  }

  /** Drops what is not committed, and gives up the location. Unless `patient`, a snapshot in progress is given up. */
  close(patient = true): Promise<void> {
    this.#closing ??= this.#close(patient);
    return this.#closing;
  }

  async #close(patient: boolean): Promise<void> {
    this.#ahead?.reject(this.#closedError());
    try {
      await this.#writer?.close(patient && !this.#ahead);
    } finally {
      await this.#backend.close().finally(() => this.#archive.storage.close());
    }
  }

  #stage({ changes }: Prepared): void {
    const writer = this.#writable();
    for (const [state, stateChanges] of changes) {
      state.apply(stateChanges);
      for (const { rows } of stateChanges.pieces) writer.stage({ state: state.name, rows });
      if (stateChanges.pieces.length > 0) this.#changed.add(state);
    }
  }

  #rowSource(): RowSource {
    return {
      rowsOf: (name) => eachPage(this.#backend.table(name).scan()),
      settled: async () => {
        await this.#ahead?.promise;
        await this.#writer?.flushed();
        return this.catalog.version;
      },
    };
  }

  #writable(): CheckpointWriter {
    if (this.#closing) throw this.#closedError();
    if (this.#writer) return this.#writer;
    throw new MillpondError('INVALID_CALL', `${this.location} is open read-only. Open it for writing to change it.`);
  }

  #closedError(): MillpondError {
    return new MillpondError('CLOSED', `The store at ${this.location} has been closed. Open it again.`);
  }
}
