import { crc32 } from 'node:zlib';
import { KIB } from '../../../base/limits.js';
import { preview } from '../../../base/text.js';
import { CR, encodingOf, LF, markedEncoding, UTF8 } from '../../text/encodings.js';
import { LINE_BYTES_MAX, type LinePosition } from '../../text/line-reader.js';
import { type Content, chunksOf, clipped, withBytes } from '../content.js';
import { BadFile } from '../decoding/bad-input.js';
import { choiceOf } from '../decoding/csv-table.js';
import type { Layout, Sink } from '../decoding/formats.js';
import { CutShort, checkIsText, HEAD_BYTES, isGzip, startsWithHole } from '../decoding/packing.js';
import { type Input, readPiece, readTable } from '../decoding/pieces.js';
import { type ListedFile, type OpenFile, Vanished } from '../folders/folder.js';
import type { FileRange } from './file-range.js';
import type { GzipReader, Members } from './gzip-reader.js';
import type { FileSettings } from './options.js';
import {
  type Edges,
  edgesAfter,
  fingerprintOf,
  matches,
  type Progress,
  type ProgressTable,
  placeOf,
  readEdges,
} from './progress.js';
import type { ReadAhead } from './read-ahead.js';
import type { Waiting } from './waiting.js';

/** What a range counts for at least, so that the cap also bounds a batch of tiny files. */
const RANGE_BYTES_MIN = 1 * KIB;
/** A new file's first read, which serves for telling what it is and, if it is small, for its records. */
const FIRST_READ_BYTES = 64 * KIB;
const OLD_PIECE_BYTES = 1024 * KIB;
const DISCARD: Sink = { push() {}, onBad() {}, warn() {} };
const OPENING_RECORDS = 2;
const GROWN_LINE =
  'was read before its end had been written, so its two parts are two records. To wait for line ends, set settleMs: Infinity';
const STARTS_AGAIN =
  'has been replaced by a file that starts with the same records, and is read from its start, so they count twice. Add to a watched file, and do not save it anew';

/** What one batch has read, and may still read. */
export interface Reading {
  readonly ranges: FileRange[];
  readonly bytesMax: number;
  room: number;
  /** Another file is read next, so reading ahead in this one would be in vain. */
  readonly isTurn?: boolean;
}

export interface VisitParts {
  readonly settings: FileSettings;
  readonly table: ProgressTable;
  readonly waiting: Waiting;
  readonly gzip: GzipReader;
  readonly ahead: ReadAhead;
  readonly sink: Sink;
  /** Whether a file can lose its content while it is open. */
  readonly mayShrink: boolean;
  /** The `opening` of what this name held before, unless that has turned up elsewhere. */
  earlierOpening(): readonly number[] | undefined;
  /** For a gzip file that has settled unfinished. If it returns, the file waits until it changes. */
  onCutShort(error: CutShort): void;
  /** If it returns, the file is left out. */
  onBadFile(error: BadFile): void;
}

/** One batch's turn at one open file. */
export class FileVisit {
  readonly #parts: VisitParts;
  readonly #listed: ListedFile;
  readonly #file: OpenFile;
  #bytes: Content;
  #progress!: Progress;
  #edges!: Edges;

  constructor(parts: VisitParts, listed: ListedFile, file: OpenFile) {
    this.#parts = parts;
    this.#listed = listed;
    this.#file = file;
    this.#bytes = clipped(file, file.status.size);
  }

  /** Pushes the records that start before `limit`. True if there are more to be had at once. */
  async read(limit: number, reading: Reading): Promise<boolean> {
    const { table, gzip, onBadFile } = this.#parts;
    const { identity, size } = this.#file.status;
    const known = table.rows.get(this.#listed.name);
    if (identity !== this.#listed.status.identity) throw new Vanished();
    this.#edges = await readEdges(this.#file, known?.offset ?? 0);
    if (known && !matches(known, this.#file, this.#edges)) throw new Vanished();
    try {
      if (!known?.isRefused) return await this.#readRecords(known, limit, reading);
    } catch (error) {
      gzip.close(this.#listed.name);
      if (!(error instanceof BadFile)) throw error;
      onBadFile(error);
    }
    const fingerprint = fingerprintOf(await readEdges(this.#file, size));
    this.#save({ offset: size, lines: 0, ...fingerprint, identity, isRefused: true });
    return false;
  }

  async #readRecords(known: Progress | undefined, limit: number, reading: Reading): Promise<boolean> {
    const { waiting, gzip, ahead } = this.#parts;
    const { status } = this.#file;
    const isPacked = known && !known.isOld ? known.gzip !== undefined : await this.#begin();
    if (known && !known.isOld) this.#progress = known;
    // It may have been finished since the survey, which could not yet tell whose copy it is.
    if (!known && isPacked && status.size !== this.#listed.status.size) throw new Vanished();
    // Members that were added wait until the reading is near them, since they make the unpacking start over.
    const { read = 0, length = 0 } = this.#progress.gzip ?? {};
    const isFarBehind = length - read > LINE_BYTES_MAX;
    if (isPacked && !isFarBehind && status.size > this.#progress.offset) await this.#addMembers();
    if (isPacked && !this.#progress.gzip) return false;

    const layout = (await this.#passHole()) ? await this.#findLayout() : undefined;
    if (!layout) {
      if (waiting.hasSettled(status)) waiting.rest(status);
      return false;
    }
    if (known?.isOld) await this.#passOver(known.offset, layout);
    if (known?.isOld || this.#progress.offset !== (known?.offset ?? 0)) this.#save(this.#progress);

    for (const end = this.#progress.gzip?.length ?? limit; this.#offset < end; ) {
      if (reading.room <= 0) return true;
      const pieceBytes = Math.min(reading.bytesMax, ahead.pieceBytes);
      const until = Math.min(end, this.#offset + Math.min(reading.room, pieceBytes));
      if (!isPacked) this.#bytes = (await ahead.take(this.#file)) ?? this.#bytes;
      if (!isPacked && until < end && !reading.isTurn) ahead.start(this.#listed.name, until, pieceBytes);
      else ahead.clear();
      const range = await this.#takeNoting(layout, until - this.#offset);
      if (!range) break;
      reading.ranges.push(range);
      reading.room -= Math.max(range.until - range.from, RANGE_BYTES_MIN);
      this.#save(this.#progress);
      waiting.end(status);
    }
    if (this.#offset === this.#progress.gzip?.length) gzip.close(this.#listed.name);
    return isFarBehind && length - this.#offset <= LINE_BYTES_MAX;
  }

  /** Starts at the file's first byte, and tells whether it is in gzip. */
  async #begin(): Promise<boolean> {
    const { identity, size } = this.#file.status;
    const first = await this.#bytes.read(0, FIRST_READ_BYTES);
    this.#bytes = clipped(withBytes(this.#file, 0, first), size);
    this.#edges = await readEdges(this.#file, 0);
    this.#progress = { offset: 0, lines: 0, ...fingerprintOf(this.#edges), identity };
    return isGzip(first);
  }

  /** Takes in the rest of a gzip file, if it is whole. */
  async #addMembers(): Promise<void> {
    const { waiting, gzip, onCutShort } = this.#parts;
    const { status } = this.#file;
    const { offset, gzip: before } = this.#progress;
    if (!waiting.isWorthUnpacking(status, offset)) return;
    const fingerprint = fingerprintOf(await readEdges(this.#bytes, status.size));
    try {
      const added = await gzip.measure(this.#bytes, offset, status.size);
      const run = before && before.read < before.length ? before : { start: offset, read: 0, length: 0 };
      const members = { ...run, length: run.length + added };
      this.#progress = { ...this.#progress, offset: status.size, ...fingerprint, gzip: members };
      waiting.end(status);
    } catch (error) {
      // A copy that is under way may look damaged too, if it has claimed the space first.
      if (error instanceof BadFile && !waiting.hasSettled(status)) return;
      if (!(error instanceof CutShort)) throw error;
      onCutShort(error);
      waiting.rest(status);
    }
  }

  /** A writer that does not append leaves zero bytes where a truncation has cut. False while nothing follows them. */
  async #passHole(): Promise<boolean> {
    if (this.#offset > 0 || this.#progress.lines > 0) return true;
    const { content } = this.#input();
    if (!startsWithHole(await content.read(0, 8))) return true;
    let hole = 0;
    for await (const chunk of chunksOf(content, 0, OLD_PIECE_BYTES)) {
      const zeros = chunk.equals(Buffer.alloc(chunk.length)) ? -1 : chunk.findIndex(Boolean);
      hole += zeros < 0 ? chunk.length : zeros;
      if (zeros < 0) continue;
      const { gzip } = this.#progress;
      if (!gzip) this.#edges = await readEdges(content, hole);
      const moved = gzip ? { gzip: { ...gzip, read: hole } } : { offset: hole, ...fingerprintOf(this.#edges) };
      this.#progress = { ...this.#progress, hole, ...moved };
      return true;
    }
    return false;
  }

  /** As `take`, with a warning if the piece continues a line that was taken, or repeats the start of the name's last file. */
  async #takeNoting(layout: Layout, wanted: number): Promise<FileRange | undefined> {
    const { sink, earlierOpening } = this.#parts;
    const { lines, lastByte = LF, isSkipping, opening: known } = this.#progress;
    const input = this.#input();
    const { marks, unitBytes } = encodingOf(layout.encoding);
    const isOpen = lastByte !== LF && lastByte !== CR && !isSkipping;
    const next = isOpen ? marks(await input.content.read(this.#offset, this.#offset + unitBytes))[0] : LF;
    const opening = [...(known ?? [])];
    const isNoting = (lines === 0 || known !== undefined) && opening.length < OPENING_RECORDS;
    const push: Sink['push'] = (records, lineOf) => {
      for (const record of records.slice(0, OPENING_RECORDS - opening.length)) opening.push(crc32(preview(record)));
      return sink.push(records, lineOf);
    };
    const range = await this.#take(input, layout, wanted, isNoting ? { ...sink, push } : sink);
    if (range && next !== LF && next !== CR) sink.warn('line', lines, GROWN_LINE);
    if (!range || !isNoting) return range;
    this.#progress = { ...this.#progress, opening };
    const earlier = opening.length > (known?.length ?? 0) ? earlierOpening() : undefined;
    if (earlier?.length && earlier.every((print, rank) => print === opening[rank]))
      sink.warn('again', undefined, STARTS_AGAIN);
    return range;
  }

  /** What the file itself shows is kept with its progress. The options are not, so that they can be put right. */
  async #findLayout(): Promise<Layout | undefined> {
    const { settings, sink } = this.#parts;
    const { format, bigIntegers } = settings;
    const { hole = 0 } = this.#progress;
    const isAtStart = this.#progress.lastByte === undefined && this.#progress.lines === 0;
    if (isAtStart) {
      const head = await this.#input().content.read(hole, hole + HEAD_BYTES);
      checkIsText(head);
      this.#progress = { ...this.#progress, encoding: markedEncoding(head) };
    }
    const encoding = this.#progress.encoding ?? settings.encoding ?? UTF8.name;
    if (format !== 'csv') return { format, encoding, ...(bigIntegers && { bigIntegers }) };
    const chosen = choiceOf(settings);
    const kept = this.#progress.chosen === chosen ? this.#progress.table : undefined;
    const table = kept ?? (await readTable(this.#input(0), encoding, settings, sink, hole));
    this.#progress = { ...this.#progress, table, chosen };
    return table && { format, encoding, table };
  }

  /** Reads past the records that ended within the file's first `size` bytes, to learn where the next starts. */
  async #passOver(size: number, layout: Layout): Promise<void> {
    const unlessCutShort = (error: unknown): number | Promise<never> =>
      error instanceof BadFile ? 0 : Promise.reject(error);
    const end = this.#progress.gzip ? await this.#parts.gzip.measure(this.#bytes, 0, size).catch(unlessCutShort) : size;
    const input = { content: clipped(this.#input().content, end), hasSettled: () => false };
    while (await this.#take(input, layout, OLD_PIECE_BYTES, DISCARD));
  }

  /** Reads one piece, and moves the progress past it. */
  async #take(input: Input, layout: Layout, wanted: number, sink: Sink): Promise<FileRange | undefined> {
    const { identity, gzip, lines, lastByte, isSkipping } = this.#progress;
    const position: LinePosition = { lines, lastByte, isSkipping };
    const from = this.#offset;
    const piece = await readPiece(input, layout, { offset: from, position }, wanted, sink);
    if (!piece) return undefined;
    const until = from + piece.bytes.length;
    if (!gzip) this.#edges = edgesAfter(this.#edges, piece.bytes);
    const moved = gzip ? { gzip: { ...gzip, read: until } } : { offset: until, ...fingerprintOf(this.#edges) };
    this.#progress = { ...this.#progress, isSkipping: undefined, ...piece.position, ...moved };
    const { name } = this.#listed;
    return { name, identity, from, until, checksum: piece.checksum, ...position, members: this.#members(), layout };
  }

  /** Where the next record starts in the input. */
  get #offset(): number {
    return placeOf(this.#progress);
  }

  #members(start = this.#progress.gzip?.start): Members | undefined {
    const { gzip, offset, head, tail } = this.#progress;
    return gzip && { start: start!, offset, head, tail };
  }

  /** For gzip, what the members from `start` on unpack to. */
  #input(start?: number): Input {
    const { waiting, gzip } = this.#parts;
    const { status } = this.#file;
    const members = this.#members(start);
    return {
      content: members ? gzip.contentOf(this.#listed, members) : { read: (from, until) => this.#readOn(from, until) },
      hasSettled: () =>
        members ? waiting.hasSettled(status) && members.offset === status.size : waiting.hasLineSettled(status),
    };
  }

  /** A file that is truncated and written again meanwhile would give other lines at the same place. */
  async #readOn(from: number, until: number): Promise<Buffer> {
    const bytes = await this.#bytes.read(from, until);
    const [{ offset }, { tail }] = [this.#progress, this.#edges];
    if (offset === 0 || !this.#parts.mayShrink || tail.equals(await this.#file.read(offset - tail.length, offset)))
      return bytes;
    throw new Vanished();
  }

  #save(progress: Progress): void {
    this.#parts.table.set(this.#listed.name, progress);
  }
}
