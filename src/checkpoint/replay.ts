import { damaged } from '../errors.js';
import type { WriteAheadLog } from '../wal/write-ahead-log.js';
import type { Archive } from './archive.js';
import { advance, copyCatalog, emptyCatalog } from './catalog.js';
import { discrepancy, type Tally } from './digest.js';
import { names } from './names.js';
import type { Catalog, LogRecord, Manifest, StateInfo } from './records.js';
import type { Piece } from './rows.js';

/** Where rows are put as they are read back. */
export interface RowSink {
  /** Forgets all rows. It is called before each attempt. */
  clear(): Promise<void>;
  apply(piece: Piece): Promise<void>;
  /** A hint, before their rows come: how large these states will be. */
  expect?(states: Iterable<StateInfo>): void;
  /** If set, the parts of a snapshot that hold none of these states are not read. */
  readonly wants?: (state: string) => boolean;
  /** What its rows of that state add up to, if it knows. They are then held against the catalog. */
  tallyOf?(state: string): Tally | undefined;
}

/** The states whose rows in `sink` are not those of `catalog`, with what is wrong. */
export function discrepancies(catalog: Catalog, sink: RowSink | undefined): Map<string, string> {
  const problems = new Map<string, string>();
  for (const [name, info] of catalog.states) {
    const found = sink?.tallyOf?.(name);
    const problem = found && discrepancy(name, found, info);
    if (problem) problems.set(name, problem);
  }
  return problems;
}

/** Throws `DAMAGED` if there are any. `object` is where the rows came from. */
export function checkRows(object: string, catalog: Catalog, sink: RowSink | undefined): void {
  for (const problem of discrepancies(catalog, sink).values()) throw damaged(object, problem);
}

export async function loadRows(
  archive: Archive,
  objects: readonly string[],
  sink: RowSink,
  catalog?: Catalog,
): Promise<void> {
  await sink.clear();
  if (catalog) sink.expect?.(catalog.states.values());
  for await (const piece of archive.getPieces(objects)) await sink.apply(piece);
}

/** Walks the log from a snapshot, or from its start. After an error, its fields stand at the last good record. */
export class Replay {
  readonly snapshot: Manifest | undefined;
  readonly catalog: Catalog;
  /** The log entry that holds the catalog's last record. */
  logIndex: number;
  commits = 0;
  /** How much log has been read. */
  logWeight = 0;
  readonly #archive: Archive;
  readonly #log: WriteAheadLog<LogRecord>;
  readonly #records: AsyncIterator<{ index: number; record: LogRecord }>;

  constructor(archive: Archive, log: WriteAheadLog<LogRecord>, snapshot: Manifest | undefined) {
    this.snapshot = snapshot;
    this.catalog = snapshot ? copyCatalog(snapshot.catalog) : emptyCatalog();
    this.logIndex = snapshot?.logIndex ?? 0;
    this.#archive = archive;
    this.#log = log;
    this.#records = this.#read();
  }

  /** Whether the rows so far are those of the catalog's version. A snapshot's may be ahead of it. */
  get isExact(): boolean {
    return this.catalog.version >= (this.snapshot?.exactAt ?? 0);
  }

  /** Goes on until `version` or the log's end. Without a sink, no object of rows is read. */
  async until(version: number, sink: RowSink | undefined): Promise<this> {
    while (this.catalog.version < version) {
      const step = await this.#records.next();
      if (step.done) {
        if (!this.isExact) throw this.#log.missing(this.#log.next);
        break;
      }
      const { header, pieces } = step.value.record;
      if (header.type === 'commit') {
        sink?.expect?.(header.states);
        for await (const piece of sink ? this.#archive.getPieces(header.objects) : []) {
          this.logWeight += piece.rows.length;
          await sink!.apply(piece);
        }
        for (const piece of pieces) await sink?.apply(piece);
        this.commits++;
      }
      advance(this.catalog, header);
      this.logIndex = step.value.index;
    }
    return this;
  }

  toEnd(sink: RowSink | undefined): Promise<this> {
    return this.until(Number.POSITIVE_INFINITY, sink);
  }

  /** Throws `DAMAGED` unless the sink's rows are those of the version that it stands at. */
  checked(sink: RowSink | undefined): this {
    const { snapshot } = this;
    const origin = snapshot ? this.#archive.describe(names.snapshot(snapshot.catalog.sequence)) : this.#log.describe(1);
    checkRows(origin, this.catalog, sink);
    return this;
  }

  async *#read(): AsyncGenerator<{ index: number; record: LogRecord }> {
    const { snapshot, catalog } = this;
    const log = this.#log;
    if (log.next <= this.logIndex) throw log.missing(log.next);
    for await (const { index, records, bytes } of log.read(snapshot?.logIndex ?? 1)) {
      this.logWeight += bytes + this.#archive.tuning.entryBytes;
      for (const record of records) {
        const { sequence } = record.header;
        if (index === snapshot?.logIndex && sequence <= snapshot.catalog.sequence) continue;
        if (sequence !== catalog.sequence + 1) {
          throw damaged(log.describe(index), `record ${sequence} follows record ${catalog.sequence}`);
        }
        yield { index, record };
      }
    }
  }
}
