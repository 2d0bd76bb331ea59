import type { Logger } from '../base/logger.js';
import { handled } from '../errors.js';
import type { Block } from '../wal/block.js';
import { ReceivedLog } from '../wal/received-log.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive } from './archive.js';
import { advance } from './catalog.js';
import { type Head, Housekeeper } from './housekeeper.js';
import { names } from './names.js';
import type { Commit, LogRecord, Mark, RecordHeader } from './records.js';
import type { Recovered } from './recovery.js';
import { bytesOfPieces, type Piece } from './rows.js';
import type { RowSource } from './snapshot.js';

export type CommitFields = Omit<Commit, 'type' | 'sequence' | 'version' | 'objects'>;

/** The one way that plans and commits become durable. */
export class CheckpointWriter {
  readonly received: ReceivedLog;
  readonly #archive: Archive;
  readonly #commits: WriteAheadLog<LogRecord>;
  readonly #blocks: WriteAheadLog<Block>;
  readonly #head: Head;
  readonly #writer: number;
  #housekeeper: Housekeeper | undefined;
  #sequence: number;
  #version: number;
  /** Rows for the next commit: those still in memory, and the objects that hold the earlier ones. */
  #staged: Piece[] = [];
  #stagedObjects: string[] = [];
  #stagedObjectBytes = 0;
  /** Keeps records in order, each behind the objects that it names. Once rejected, it fails all that follow. */
  #queue: Promise<unknown> = Promise.resolve();
  #lastAppend: Promise<void> = Promise.resolve();

  private constructor(archive: Archive, recovered: Recovered, logs: Logs) {
    this.#archive = archive;
    this.#commits = logs.commits;
    this.#blocks = logs.blocks;
    this.received = logs.received;
    this.#head = { catalog: recovered.catalog, logIndex: recovered.logIndex };
    this.#sequence = recovered.catalog.sequence;
    this.#version = recovered.catalog.version;
    this.#writer = this.#sequence + 1;
    this.#commits.onDurable = ({ index, records }, bytes) => {
      for (const { header } of records) advance(this.#head.catalog, header);
      this.#head.logIndex = index;
      this.#housekeeper?.logged(bytes + archive.tuning.entryBytes);
    };
  }

  /** Carries on from `recovered`, whose catalog follows the durable log from now on. No `source`, no snapshots. */
  static async open(
    archive: Archive,
    recovered: Recovered,
    source: RowSource | undefined,
    logger: Logger,
  ): Promise<CheckpointWriter> {
    const blocks = await archive.receivedLog();
    if (blocks.next < recovered.mark.received) throw blocks.missing(blocks.next);
    const received = await ReceivedLog.load(blocks, recovered.catalog.received);
    const writer = new CheckpointWriter(archive, recovered, { commits: await archive.commitLog(), blocks, received });
    await writer.#append((sequence) => ({ type: 'open', sequence, received: received.start }), []);
    await writer.#writeMark(false);
    if (source) writer.#housekeeper = new Housekeeper(archive, source, writer.#head, recovered, logger);
    return writer;
  }

  plan(plan: Buffer): Promise<void> {
    return this.#append((sequence) => ({ type: 'plan', sequence, plan }), []);
  }

  /** Adds rows to the next commit. */
  stage(piece: Piece): void {
    if (bytesOfPieces(this.#staged) >= this.#archive.tuning.inlineBytes) {
      const name = names.changes(this.#version + 1, this.#writer, this.#stagedObjects.length);
      const pieces = this.#staged;
      this.#staged = [];
      this.#stagedObjects.push(name);
      this.#stagedObjectBytes += bytesOfPieces(pieces);
      this.#enqueue(() => this.#archive.putPieces(name, pieces));
    }
    this.#staged.push(piece);
  }

  /** Resolves once the staged rows that overflowed have left memory. */
  async drained(): Promise<void> {
    await this.#queue;
  }

  /** Commits the staged rows with `fields`. Commits that overlap stay in order, and share a write where they can. */
  async commit(fields: CommitFields): Promise<number> {
    const version = ++this.#version;
    const objects = this.#stagedObjects.splice(0);
    const objectBytes = this.#stagedObjectBytes;
    this.#stagedObjectBytes = 0;
    await this.#append(
      (sequence) => ({ type: 'commit', sequence, version, objects, ...fields }),
      this.#staged.splice(0),
    );
    this.#housekeeper?.logged(objectBytes);
    return version;
  }

  /** Resolves once every plan and commit made so far is durable. */
  flushed(): Promise<void> {
    return this.#lastAppend;
  }

  /**
   * Lets the writes in flight end. A snapshot in progress is finished if `patient`,
   * or a job that only ever runs briefly would never shorten its log.
   */
  async close(patient: boolean): Promise<void> {
    const writes = await Promise.allSettled([this.#lastAppend, this.#queue, this.received.flushed()]);
    const failed = writes.some(({ status }) => status === 'rejected');
    if (failed || !patient) this.#housekeeper?.abort();
    await this.#housekeeper?.idle();
    if (!failed) await this.#writeMark(true);
  }

  #enqueue<T>(step: () => T | Promise<T>): Promise<T> {
    const result = handled(this.#queue.then(step));
    this.#queue = result;
    return result;
  }

  #append(header: (sequence: number) => RecordHeader, pieces: Piece[]): Promise<void> {
    const record = { header: header(++this.#sequence), pieces };
    // Wrapped, so that the queue moves on while the write is in flight and later records can join its group.
    const queued = this.#enqueue(() => ({ durable: this.#commits.append(record) }));
    this.#lastAppend = handled(queued.then(({ durable }) => durable));
    return this.#lastAppend;
  }

  /** Lets the next recovery tell a log that has lost its end from one whose last write was torn by a crash. */
  #writeMark(closed: boolean): Promise<void> {
    const mark: Mark = { commits: this.#commits.next, received: this.#blocks.next };
    return this.#archive.putValue(names.mark(this.#writer, closed), mark);
  }
}

interface Logs {
  readonly commits: WriteAheadLog<LogRecord>;
  readonly blocks: WriteAheadLog<Block>;
  readonly received: ReceivedLog;
}
