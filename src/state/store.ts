import type { Clock } from '../base/clock.js';
import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import type { Archive } from '../checkpoint/archive.js';
import { CheckpointWriter } from '../checkpoint/checkpoint-writer.js';
import { explainFailure, type OpenOptions, openArchive } from '../checkpoint/open.js';
import type { Catalog, Commit, SavepointInfo } from '../checkpoint/records.js';
import { type Recovered, type ResumePoint, recover } from '../checkpoint/recovery.js';
import type { RowSink } from '../checkpoint/replay.js';
import { dropPiece, type Piece } from '../checkpoint/rows.js';
import type { RowSource } from '../checkpoint/snapshot.js';
import { damageOf, MillpondError } from '../errors.js';
import { closedError, readOnlyError } from '../storage/errors.js';
import { nowhere } from '../storage/nowhere.js';
import type { Storage } from '../storage/storage.js';
import type { ReceivedLog } from '../wal/received-log.js';
import type { StateBackend } from './backend.js';
import type { StateChanges } from './changes.js';
import type { Format } from './format.js';
import { KeyedState } from './keyed-state.js';
import { LargeValues } from './large-values.js';
import { type LoadOptions, load } from './load.js';
import { type Migrated, migratePage, needsUpgrade } from './migration.js';
import { NextCommit } from './next-commit.js';
import { decodePositions, encodePositions } from './positions.js';
import { provenRows } from './proven-rows.js';
import { eachPage, eachPageSync, type Table } from './table.js';

/** The kind of a state that holds a user's keys and values. */
export const KEYED = 'keyed';

export interface StoreOptions extends OpenOptions, LoadOptions {
  readonly clock: Clock;
  readonly logger: Logger;
}

/** Encoded and checked changes, from `prepare`. */
export interface Prepared {
  readonly changes: ReadonlyMap<KeyedState, StateChanges>;
  /** True if a commit would change no state. */
  readonly isEmpty: boolean;
  /** Set if they are a transaction's alone, so that the other drafts stay. */
  readonly isPartial?: boolean;
}

/** For a commit that leaves the drafts as they are. */
export const NO_DRAFTS: Prepared = { changes: new Map(), isEmpty: true };

/** What commits as one unit with the rows. */
export interface CommitExtras {
  readonly positions?: Readonly<Record<string, unknown>> | undefined;
  readonly job?: Buffer;
  /** The end of the received log's entries that this commit uses up. */
  readonly received?: number;
  readonly endsPlan?: boolean;
}

/** Told of a commit once it is durable, with the rows that its record holds and how long it took. It must not throw. */
export type CommitWatcher = (commit: Commit, pieces: readonly Piece[], durationMs: number) => void;

/** Named states over one checkpoint. Everything that reads or commits state does so through this. */
export class Store {
  readonly location: string;
  readonly recovered: Recovered;
  readonly archive: Archive;
  readonly watchers = new Set<CommitWatcher>();
  readonly clock: Clock;
  readonly #backend: StateBackend;
  readonly #states = new Map<string, KeyedState>();
  readonly #formats = new Map<string, Format>();
  #next = new NextCommit();
  #writer: CheckpointWriter | undefined;
  /** The newest version of which the tables hold any row. A large change gets there before its commit is made. */
  #tablesVersion: number;
  #closing: Promise<void> | undefined;
  #largeValues: LargeValues | undefined;

  private constructor(archive: Archive, backend: StateBackend, recovered: Recovered, clock: Clock) {
    this.location = archive.location;
    this.recovered = recovered;
    this.archive = archive;
    this.#backend = backend;
    this.clock = clock;
    this.#tablesVersion = recovered.catalog.version;
    for (const info of recovered.catalog.states.values()) {
      const state = new KeyedState(info, backend.table(info.name));
      this.#states.set(info.name, state);
      // A state from a release without digests gains one with the next commit.
      if (info.digest !== undefined || archive.site.readOnly) continue;
      state.recount({ keys: 0, bytes: 0 });
      this.#next.changed.add(state);
    }
  }

  static async open(storage: Storage, options: StoreOptions): Promise<Store> {
    const archive = await openArchive(storage, options);
    let backend: StateBackend | undefined;
    try {
      const loaded = await load(archive, options);
      backend = loaded.backend;
      const store = new Store(archive, backend, loaded.recovered, options.clock);
      if (!options.readOnly) await store.#becomeWriter(storage !== nowhere, options.logger);
      return store;
    } catch (error) {
      const explained = await explainFailure(archive.site, error);
      await Promise.allSettled([backend?.close(), archive.close()]);
      throw explained;
    }
  }

  /** What is durable. */
  get catalog(): Readonly<Catalog> {
    return this.recovered.catalog;
  }

  /** The durable positions, as copies. */
  get positions(): Record<string, unknown> {
    return decodePositions(this.catalog.positions);
  }

  get received(): ReceivedLog {
    return this.#writable().received;
  }

  /** Whether changes have been made that only a commit, or closing the store, can settle. */
  get owesCommit(): boolean {
    return this.#next.isOwed;
  }

  /** Whether the tables hold rows of a commit that has not been made, so that readers must not go there. */
  get holdsUncommittedRows(): boolean {
    return this.#tablesVersion > this.madeVersion;
  }

  /** Every state, the new ones too. */
  get states(): Iterable<KeyedState> {
    return this.#states.values();
  }

  /** Whether the back end has failed, so that no commit can follow. */
  get hasFailed(): boolean {
    return this.#backend.failure !== undefined;
  }

  get isClosed(): boolean {
    return this.#closing !== undefined;
  }

  /** The last commit that has been made, whose rows the tables hold. It may not be durable yet. */
  get madeVersion(): number {
    return this.#writer?.version ?? this.catalog.version;
  }

  /** The rows of a state, if there is one of that name. */
  tableOf(name: string): Table | undefined {
    return this.#states.get(name)?.table;
  }

  /** The state of that name. A new one is empty, and is stored by the next commit. */
  state(name: string, kind = KEYED): KeyedState {
    let state = this.#states.get(name);
    if (!state) {
      const format = this.#formats.get(name);
      const info = { name, kind, keys: 0, bytes: 0, schemaVersion: format?.schemaVersion ?? 1 };
      state = new KeyedState(info, this.#backend.table(name), format);
      this.#states.set(name, state);
      this.#next.changed.add(state);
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

  /**
   * Gives a state its format before it is used, and migrates it page by page if need be. A migration is part of the
   * next commit, which must follow. If it fails, the store must be closed.
   */
  async declare(format: Format): Promise<void> {
    const state = this.#toUpgrade(format);
    for await (const page of state ? eachPage(state.table.scan()) : []) {
      this.#applyMigrated(state!, migratePage(page, format, state!.info.schemaVersion));
      await this.#drain();
    }
    this.#adopt(format, state);
  }

  /** As `declare`, with all the new rows made in memory first, so that a failure changes nothing. */
  declareSync(format: Format): void {
    const state = this.#toUpgrade(format);
    const pages = state ? eachPageSync(state.table.scan()) : [];
    const migrated = Array.from(pages, (page) => migratePage(page, format, state!.info.schemaVersion));
    for (const each of migrated) this.#applyMigrated(state!, each);
    this.#adopt(format, state);
  }

  /** Drops a state with the next commit, which must follow. */
  drop(name: string): void {
    this.#writable().stage(dropPiece(name));
    this.#runAhead();
    this.#next.changed.delete(this.#states.get(name)!);
    this.#states.delete(name);
    this.#formats.delete(name);
    this.#next.dropped.push(name);
    this.#backend.drop(name);
  }

  /** Encodes and checks every draft, or if `isPartial` a transaction's. A refused value throws, and changes nothing. */
  prepare(isPartial = false): Prepared {
    this.#backend.check();
    const { pieceBytes } = this.archive.tuning;
    const changes = new Map([...this.#states.values()].map((state) => [state, state.prepare(pieceBytes, !isPartial)]));
    const isEmpty = !this.owesCommit && ![...changes].some(([state, each]) => state.differs(each));
    return { changes, isEmpty, isPartial };
  }

  /** Whether the drafts have outgrown the memory meant for them. */
  get isCrowded(): boolean {
    let draftBytes = 0;
    for (const state of this.#states.values()) draftBytes += state.draftBytes;
    return draftBytes >= this.archive.tuning.draftBytes;
  }

  /**
   * Bounds the memory of a large change, by moving the drafts into the tables and their rows towards the checkpoint.
   * They still commit as one unit, but can no longer be discarded. Call it where no draft is in use.
   */
  async relieve(): Promise<void> {
    if (!this.isCrowded) return this.#backend.relieve?.();
    const prepared = this.prepare();
    if (!prepared.isEmpty) this.#runAhead();
    this.#stage(prepared);
    await this.#drain();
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
  async commit({ job, received, endsPlan, ...extras }: CommitExtras = {}, prepared = this.prepare()): Promise<number> {
    const writer = this.#writable();
    const positions = encodePositions(extras.positions);
    const records = received === undefined ? 0 : writer.received.countBefore(received);
    this.#stage(prepared);
    const { dropped, changed, made } = this.#next;
    const durable = writer.commit({
      committedAt: this.clock.now(),
      positions,
      received,
      job,
      endsPlan,
      dropped: dropped.length > 0 ? dropped : undefined,
      states: [...changed].map((state) => state.info),
      processed: records > 0 ? this.catalog.processed + records : undefined,
    });
    this.#tablesVersion = writer.version;
    this.#next = new NextCommit();
    made.resolve();
    const version = await durable;
    if (received !== undefined) writer.received.release(received);
    // The commit stands whatever the back end does now. If it has failed, the next one is refused.
    await this.#backend.relieve?.().catch(() => {});
    return version;
  }

  /** Resolves once every commit made so far is durable. */
  async flushed(): Promise<void> {
    await this.#writer?.flushed();
  }

  /** Names the last commit that has been made. Later commits go on while its rows are copied. */
  async createSavepoint(name: string): Promise<SavepointInfo> {
    const writer = this.#writable();
    const { version } = writer;
    const readRows = async (sink: RowSink): Promise<Catalog> => {
      await writer.flushed();
      return (await recover(this.archive, sink, { version })).catalog;
    };
    try {
      return await writer.createSavepoint(name, this.clock.now(), readRows);
    } catch (error) {
      throw await explainFailure(this.archive.site, error);
    }
  }

  async deleteSavepoint(name: string): Promise<void> {
    await this.#writable().deleteSavepoint(name);
  }

  /** Rejects with `FENCED` if another writer has taken over. */
  async checkWriter(): Promise<void> {
    await this.archive.site.storage.checkWriter?.();
  }

  /** Drops what is not committed, and gives up the location. Unless `patient`, a snapshot in progress is given up. */
  close(patient = true, afterFailure = false): Promise<void> {
    this.#closing ??= this.#close(patient && !this.owesCommit, afterFailure);
    return this.#closing;
  }

  async #becomeWriter(isDurable: boolean, logger: Logger): Promise<void> {
    for (const error of this.recovered.passedOver) {
      const { object } = error;
      logger.warn(
        { object, problem: damageOf(error) },
        `Recovered in full without the damaged ${object}. Check the storage.`,
      );
    }
    this.#largeValues = new LargeValues(logger);
    const found = { version: this.catalog.version, writerId: this.catalog.committedBy };
    this.#backend.follow?.((): ResumePoint => {
      const version = this.#tablesVersion;
      return {
        from: this.madeVersion,
        reaches: version === found.version ? found : { version, writerId: this.#writer!.id },
      };
    });
    this.#writer = await CheckpointWriter.open(
      this.archive,
      this.recovered,
      isDurable ? this.#rowSource() : undefined,
      logger,
    );
    this.#writer.onCommit = (commit, pieces) => {
      for (const watcher of this.watchers) watcher(commit, pieces, Math.max(0, this.clock.now() - commit.committedAt));
    };
  }

  async #close(patient: boolean, afterFailure: boolean): Promise<void> {
    this.#next.made.reject(closedError(this.location));
    try {
      await this.#writer?.close(patient, afterFailure);
    } finally {
      const isSettled = patient && this.#writer?.version === this.catalog.version;
      await this.#backend.close(isSettled).finally(() => this.archive.close());
    }
  }

  /** The tables are about to get rows of the next commit. */
  #runAhead(): void {
    this.#next.isOwed = true;
    this.#tablesVersion = this.madeVersion + 1;
  }

  #stage({ changes, isPartial }: Prepared): void {
    const writer = this.#writable();
    for (const [state, stateChanges] of changes) {
      if (state.differs(stateChanges)) this.#next.changed.add(state);
      this.#largeValues!.note(state.name, stateChanges);
      state.apply(stateChanges, !isPartial);
      for (const { rows } of stateChanges.pieces) writer.stage({ state: state.name, rows });
    }
  }

  async #drain(): Promise<void> {
    await this.#writer?.drained();
    await this.#backend.relieve?.();
  }

  #toUpgrade(format: Format): KeyedState | undefined {
    const state = this.#states.get(format.state);
    return state && needsUpgrade(this.location, state.info, format) ? state : undefined;
  }

  /** A reader migrates too, in its own tables only. */
  #applyMigrated(state: KeyedState, { rows, bytes }: Migrated): void {
    if (rows.length === 0) return;
    if (this.#writer) {
      this.#writable().stage({ state: state.name, rows });
      this.#runAhead();
    }
    state.table.apply(rows);
    state.table.tidy();
    state.recount({ keys: 0, bytes });
  }

  #adopt(format: Format, upgraded: KeyedState | undefined): void {
    this.#formats.set(format.state, format);
    const state = this.#states.get(format.state);
    if (state) state.format = format;
    if (!upgraded) return;
    upgraded.info = { ...upgraded.info, schemaVersion: format.schemaVersion };
    this.#next.changed.add(upgraded);
    this.#next.isOwed ||= this.#writer !== undefined;
  }

  #rowSource(): RowSource {
    return {
      rowsOf: (name) => (this.#states.has(name) ? provenRows(this.#states.get(name)!, this.#backend) : []),
      settled: async () => {
        if (this.holdsUncommittedRows) await this.#next.made.promise;
        await this.flushed();
        return this.catalog.version;
      },
    };
  }

  #writable(): CheckpointWriter {
    if (this.#closing) throw closedError(this.location);
    if (this.#writer) return this.#writer;
    throw readOnlyError(this.location);
  }
}
