import type { Logger } from '../base/logger.js';
import { preview } from '../base/text.js';
import { randomId } from '../base/tuning.js';
import { handled, MillpondError } from '../errors.js';
import type { Block } from '../wal/block.js';
import type { ReceivedLog } from '../wal/received-log.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive } from './archive.js';
import { advance } from './catalog.js';
import { findSavepoint } from './history.js';
import { type Head, Housekeeper } from './housekeeper.js';
import { names } from './names.js';
import { writeParts } from './part-writer.js';
import type { Catalog, Commit, LogEnds, LogRecord, RecordHeader, SavepointInfo } from './records.js';
import { loadReceived, type Recovered } from './recovery.js';
import type { RowSink } from './replay.js';
import type { Piece } from './rows.js';
import type { RowSource } from './snapshot.js';

type CommitFields = Omit<Commit, 'type' | 'sequence' | 'version' | 'objects'>;

/** Rows for the next commit: the objects that hold the earlier ones, and those still in memory. */
class Staged {
  readonly objects: string[] = [];
  objectBytes = 0;
  pieces: Piece[] = [];
  pieceBytes = 0;
}

interface Logs {
  readonly commits: WriteAheadLog<LogRecord>;
  readonly blocks: WriteAheadLog<Block>;
  readonly received: ReceivedLog;
}

/** The one way that plans, commits and savepoints become durable. */
export class CheckpointWriter {
  readonly id: string;
  readonly received: ReceivedLog;
  /** The last commit that has been made. It may not be durable yet. */
  version: number;
  /** Told of each commit once it is durable, in order. It must not throw. */
  onCommit: ((commit: Commit, pieces: readonly Piece[]) => void) | undefined;
  readonly #archive: Archive;
  readonly #logs: Logs;
  readonly #head: Head;
  readonly #writer: number;
  #housekeeper!: Housekeeper;
  #sequence: number;
  #staged = new Staged();
  #objectsNamed = 0;
  /** For each commit in flight, the size of its objects. */
  readonly #objectBytes: number[] = [];
  /** Keeps records in order, each behind the objects that it names. Once rejected, it fails all that follow. */
  #queue: Promise<unknown> = Promise.resolve();
  #lastAppend: Promise<void> = Promise.resolve();

  private constructor(archive: Archive, recovered: Recovered, logs: Logs) {
    this.id = randomId(archive.tuning.random);
    this.received = logs.received;
    this.version = recovered.catalog.version;
    this.#archive = archive;
    this.#logs = logs;
    this.#head = { catalog: recovered.catalog, logIndex: recovered.logIndex };
    this.#sequence = recovered.catalog.sequence;
    this.#writer = this.#sequence + 1;
    logs.commits.onDurable = ({ index, records }, bytes) => {
      let weight = bytes + archive.tuning.entryBytes;
      for (const { header, pieces } of records) {
        advance(this.#head.catalog, header);
        if (header.type !== 'commit') continue;
        weight += this.#objectBytes.shift()!;
        this.onCommit?.(header, pieces);
      }
      this.#head.logIndex = index;
      this.#housekeeper?.logged(weight);
    };
  }

  /** Carries on from `recovered`, whose catalog follows the durable log from now on. No `source`, no snapshots. */
  static async open(
    archive: Archive,
    recovered: Recovered,
    source: RowSource | undefined,
    logger: Logger,
  ): Promise<CheckpointWriter> {
    const received = await loadReceived(archive, recovered);
    const logs = { commits: await archive.commitLog(), blocks: await archive.receivedLog(), received };
    const writer = new CheckpointWriter(archive, recovered, logs);
    await writer.#append((sequence) => ({ type: 'open', sequence, received: received.start, writerId: writer.id }));
    await writer.#writeMark(false);
    writer.#housekeeper = new Housekeeper(archive, source, writer.#head, recovered, logger);
    return writer;
  }

  plan(plan: Buffer): Promise<void> {
    return this.#append((sequence) => ({ type: 'plan', sequence, plan }));
  }

  /** Adds rows to the next commit. */
  stage(piece: Piece): void {
    const staged = this.#staged;
    if (staged.pieceBytes >= this.#archive.tuning.inlineBytes) {
      const name = names.changes(this.version + 1, this.#writer, this.#objectsNamed++);
      const pieces = staged.pieces.splice(0);
      staged.objects.push(name);
      staged.objectBytes += staged.pieceBytes;
      staged.pieceBytes = 0;
      this.#enqueue(() => this.#archive.putPieces(name, pieces));
    }
    staged.pieces.push(piece);
    staged.pieceBytes += piece.rows.length;
  }

  /** Resolves once the staged rows that overflowed have left memory. */
  async drained(): Promise<void> {
    await this.#queue;
  }

  /** Makes what is read into it the rows of the next commit, behind `first`. */
  stager(first: readonly Piece[] = []): RowSink {
    return {
      clear: async () => {
        this.#staged = new Staged();
        for (const piece of first) this.stage(piece);
      },
      apply: (piece) => {
        this.stage(piece);
        return this.drained();
      },
    };
  }

  /** Commits the staged rows with `fields`. Commits that overlap stay in order, and share a write where they can. */
  async commit(fields: CommitFields): Promise<number> {
    const version = ++this.version;
    const { objects, objectBytes, pieces } = this.#staged;
    this.#staged = new Staged();
    this.#objectBytes.push(objectBytes);
    // Every commit pays for each field that it names.
    const given = Object.fromEntries(Object.entries(fields).filter(([, value]) => value !== undefined)) as CommitFields;
    await this.#append((sequence) => ({ type: 'commit', sequence, version, objects, ...given }), pieces);
    return version;
  }

  /** Keeps, under `name`, a copy of the version that `readRows` streams. */
  createSavepoint(
    name: string,
    createdAt: number,
    readRows: (sink: RowSink) => Promise<Catalog>,
  ): Promise<SavepointInfo> {
    return this.#housekeeper.exclusively(async () => {
      if (this.#head.catalog.savepoints.has(name)) {
        await this.#checkCatalogIsCurrent();
        throw new MillpondError(
          'ALREADY_EXISTS',
          `${this.#archive.location} already has a savepoint ${preview(name)}. Choose another name, or delete that one first.`,
        );
      }
      const rank = this.#objectsNamed++;
      const object = names.savepoint(this.#writer, rank);
      const nameOf = (part: number): string => names.saved(this.#writer, rank, part);
      const { result: catalog, parts } = await writeParts(this.#archive, nameOf, readRows);
      await this.#archive.putValue(object, { name, createdAt, catalog, parts });
      const info = { name, version: catalog.version, createdAt, object };
      // Logged last: a crash before this leaves objects that nothing names.
      await this.#appendOrStopCleanUp((sequence) => ({ type: 'savepoint', sequence, name, info }));
      return info;
    });
  }

  deleteSavepoint(name: string): Promise<void> {
    return this.#housekeeper.exclusively(async () => {
      if (!this.#head.catalog.savepoints.has(name)) await this.#checkCatalogIsCurrent();
      findSavepoint(this.#archive.location, this.#head.catalog, name);
      await this.#appendOrStopCleanUp((sequence) => ({ type: 'savepoint', sequence, name }));
    });
  }

  /** Resolves once every record made so far is durable. */
  flushed(): Promise<void> {
    return this.#lastAppend;
  }

  /**
   * Lets the writes in flight end. A snapshot in progress is finished if `patient`,
   * or a job that only ever runs briefly would never shorten its log.
   */
  async close(patient: boolean, afterFailure = false): Promise<void> {
    const hasFailed = async (): Promise<boolean> =>
      (await Promise.allSettled([this.#lastAppend, this.#queue, this.received.flushed()])).some(
        ({ status }) => status === 'rejected',
      );
    if ((await hasFailed()) || !patient) this.#housekeeper.abort();
    // A later commit's failure says nothing of an earlier one that is still on its way.
    await Promise.all([this.#logs.commits.idle(), this.#logs.blocks.idle()]);
    this.#archive.site.storage.hurry?.();
    await this.#housekeeper.idle();
    if (!(await hasFailed())) await this.#writeMark(true, afterFailure);
  }

  /** Before a refusal that rests on the catalog, which a successor may have changed. */
  async #checkCatalogIsCurrent(): Promise<void> {
    await this.#archive.site.storage.checkWriter?.();
  }

  #enqueue<T>(step: () => T | Promise<T>): Promise<T> {
    const result = handled(this.#queue.then(step));
    this.#queue = result;
    return result;
  }

  #append(header: (sequence: number) => RecordHeader, pieces: Piece[] = []): Promise<void> {
    const record = { header: header(++this.#sequence), pieces };
    // Wrapped, so that the queue moves on while the write is in flight and later records can join its group.
    const queued = this.#enqueue(() => ({ durable: this.#logs.commits.append(record) }));
    this.#lastAppend = handled(queued.then(({ durable }) => durable));
    return this.#lastAppend;
  }

  /** A record whose append failed may be in the log all the same, so clean-up must not remove what it names. */
  async #appendOrStopCleanUp(header: (sequence: number) => RecordHeader): Promise<void> {
    try {
      await this.#append(header);
    } catch (error) {
      this.#housekeeper.abort();
      throw error;
    }
  }

  /** Lets the next recovery tell a log that has lost its end from one whose last write was torn by a crash. */
  #writeMark(closed: boolean, failed = false): Promise<void> {
    const { commits, blocks, received } = this.#logs;
    const ends: LogEnds = {
      commits: commits.next,
      received: blocks.next,
      sequence: this.#head.catalog.sequence,
      version: this.#head.catalog.version,
      lastWaiting: received.groups.at(-1)?.index ?? 0,
    };
    return this.#archive.putWithId(names.mark(this.#writer, closed), failed ? { ...ends, failed } : ends);
  }
}
