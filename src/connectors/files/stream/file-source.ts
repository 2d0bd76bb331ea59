import { basename } from 'node:path';
import * as z from 'zod';
import { readAhead } from '../../../base/async.js';
import { Heap } from '../../../base/heap.js';
import { KIB } from '../../../base/limits.js';
import { isDueAgain } from '../../../base/logger.js';
import { preview } from '../../../base/text.js';
import {
  type Backlog,
  type LaneTime,
  LEFT_UNREAD,
  type Push,
  type Source,
  type SourceHost,
  type SourceRead,
} from '../../../engine/source.js';
import { stepFailure, synchronous } from '../../../engine/step-errors.js';
import { MillpondError, messageOf, systemCode } from '../../../errors.js';
import { changeSchema } from '../../position-table.js';
import { type BadFile, badFileError, badLineError, doubtText } from '../decoding/bad-input.js';
import { decodeRecords } from '../decoding/formats.js';
import {
  type FileStatus,
  type Folder,
  filesOf,
  type ListedFile,
  type Listing,
  looksSame,
  type OpenFile,
  Unreadable,
  Vanished,
} from '../folders/folder.js';
import { LocalFolder } from '../folders/local-folder.js';
import { BESIDE } from '../folders/rotated-names.js';
import { FileBacklog } from './backlog.js';
import { type FileRange, fileRangeSchema, readAgain } from './file-range.js';
import { FileVisit, type Reading, type VisitParts } from './file-visit.js';
import { GzipReader } from './gzip-reader.js';
import type { FileSettings } from './options.js';
import {
  fingerprintOf,
  hasUnread,
  type Progress,
  type ProgressTable,
  placeOf,
  progressTable,
  readEdges,
} from './progress.js';
import { ReadAhead } from './read-ahead.js';
import { Survey } from './survey.js';
import { Waiting } from './waiting.js';

const OLD_FILES_IN_FLIGHT = 16;
const DOUBTS_TOLD = 8;
const DOUBTS_KEPT = 1000;
/**
 * By event time, files are read in turns. The first only finds a file's time, and what it reads may wait long.
 * Each later one is as long as all before it, within these bounds.
 */
const TURN = { firstBytes: 64, bytesMin: 4 * KIB, shareMax: 1 / 8 };
const WAYS_ON = "; or move it out of the folder, or set onBadRecord: 'skip'. Nothing of this batch has been counted";

const rangeSchema = z.object({ ranges: z.array(fileRangeSchema), changes: z.array(changeSchema) });

/** A file's next turn. The one that is furthest behind comes first, and then the least read, and then the oldest. */
interface Turn {
  readonly listed: ListedFile;
  readonly rank: number;
  readonly time: number;
  readonly read: number;
}

/** `textFileStream` and `fileStream`: reads each record of a folder's files once. A plan holds only byte ranges. */
export class FileSource implements Source {
  readonly subject: readonly unknown[];
  readonly #folder: Folder;
  readonly #settings: FileSettings;
  readonly #stopped = new AbortController();
  readonly #gzip: GzipReader;
  readonly #ahead: ReadAhead;
  #host!: SourceHost;
  #table!: ProgressTable;
  #survey!: Survey;
  #waiting!: Waiting;
  /** Files left from the last survey, last first. */
  #queue: ListedFile[] = [];
  /** By name: how a file was listed that had changed or gone when it was opened. */
  readonly #missed = new Map<string, FileStatus>();
  /** By identity, in a job that runs once: each file's size at the start. */
  #limits: Map<string, number> | undefined;
  readonly #backlog = new FileBacklog();
  /** In a job that runs once: what kept it from some of its input. */
  #unread: MillpondError | undefined;
  readonly #doubts = new Map<string, { readonly names: Set<string>; readonly count: number }>();
  /** By name, since the last survey: how the file began that it held before. */
  #openings: Map<string | undefined, Progress['opening']> | undefined;
  #problems = new Set<string>();
  #earlierProblems = new Set<string>();

  constructor(folder: Folder, settings: FileSettings, given: string) {
    this.subject = [basename(given), given, folder.describe(''), settings.filter, settings.format];
    this.#folder = folder;
    this.#settings = settings;
    this.#ahead = new ReadAhead(folder);
    this.#gzip = new GzipReader(folder, this.#stopped.signal);
  }

  async open(host: SourceHost): Promise<void> {
    this.#host = host;
    this.#table = progressTable(host.state!);
    this.#survey = new Survey(
      this.#folder,
      this.#table,
      (name, error) => this.#warn(name, error),
      (message) => host.logger.warn({ source: host.name }, message),
    );
    this.#waiting = new Waiting(host.clock, this.#folder.isImmutable ? 0 : this.#settings.settleMs);
    try {
      await this.#table.load();
      const isFirstStart = this.#table.rows.size === 0 && !this.#table.origin;
      if (this.#settings.newFilesOnly) this.#table.setOrigin(true);
      if (this.#settings.newFilesOnly && isFirstStart) await this.#markOld();
      this.#table.takeChanges();
      if (!host.once) return;
      const files = filesOf((await this.#list()) ?? new Map());
      this.#limits = new Map(files.map(({ status }) => [status.identity, status.size]));
    } catch (error) {
      this.stop();
      throw error;
    }
  }

  async read(push: Push, bytesMax: number, timeOf?: LaneTime): Promise<SourceRead> {
    if (this.#stopped.signal.aborted) return LEFT_UNREAD;
    if (timeOf) return this.#readByTime(push, bytesMax, timeOf);
    const reading: Reading = { ranges: [], bytesMax, room: bytesMax };
    // A backlog is worked off without listing the folder for each batch. It is listed before a batch is called complete.
    await this.#readQueue(push, reading);
    let isComplete = false;
    if (this.#queue.length === 0) {
      await this.#refillQueue();
      isComplete = (await this.#readQueue(push, reading)) && this.#queue.length === 0;
    }
    return { range: this.#takeRange(reading.ranges), cut: !isComplete };
  }

  async replay(push: Push, stored: unknown): Promise<void> {
    const { ranges, changes } = rangeSchema.parse(stored);
    for (const range of ranges) {
      const bytes = await readAgain(range, this.#folder, this.#gzip, () => this.#list());
      await decodeRecords(bytes, range.layout, range, true, this.#partsFor(range.name, push).sink);
    }
    this.#table.replay(changes);
  }

  msUntilMore(): number | undefined {
    const waitMs = this.#waiting.msUntilMore();
    if (waitMs === undefined && this.#unread) throw this.#unread;
    return waitMs;
  }

  backlog(): Backlog {
    return this.#backlog.left((name) => this.#table.rows.get(name));
  }

  stop(): void {
    this.#stopped.abort();
    this.#gzip.close();
    this.#folder.close?.();
  }

  /** For `newFilesOnly`. A file that could not be looked at now would pass for new later, so that stops the job. */
  async #markOld(): Promise<void> {
    const unlessGone = (error: unknown): undefined => {
      if (error instanceof Vanished) return undefined;
      const message = `${this.#host.name} cannot tell which files in ${this.#folder.describe('')} are old, as newFilesOnly needs: ${messageOf(error)}. Mend that and start again.`;
      throw new MillpondError('SOURCE_FAILED', message, { cause: error });
    };
    const listing = this.#filtered((await this.#folder.list().catch(unlessGone)) ?? new Map());
    for (const status of listing.values()) if (status instanceof Error) unlessGone(status);
    const mark = async (name: string, file: OpenFile): Promise<void> => {
      const { size, identity } = file.status;
      const fingerprint = fingerprintOf(await readEdges(file, size));
      if (size > 0) this.#table.set(name, { offset: size, lines: 0, ...fingerprint, identity, isOld: true });
    };
    const visit = (name: string): Promise<void> =>
      this.#folder.withFile(name, (file) => mark(name, file)).catch(unlessGone);
    for await (const _done of readAhead(listing.keys(), OLD_FILES_IN_FLIGHT, visit));
  }

  async #list(): Promise<Listing | undefined> {
    this.#earlierProblems = this.#problems;
    this.#problems = new Set();
    this.#unread = undefined;
    try {
      return this.#filtered(await this.#folder.list());
    } catch (error) {
      if (!(error instanceof Unreadable)) throw error;
      this.#warn('', error);
      return undefined;
    }
  }

  #filtered(listing: Listing): Listing {
    const { filter } = this.#settings;
    for (const { name } of filter ? filesOf(listing) : []) {
      try {
        if (!synchronous(filter!(name))) listing.delete(name);
      } catch (error) {
        throw stepFailure(this.#host.name, `in its filter, on ${preview(name)}`, error);
      }
    }
    return listing;
  }

  async #refillQueue(): Promise<void> {
    const listing = await this.#list();
    for (const name of this.#missed.keys()) if (!listing?.has(name)) this.#missed.delete(name);
    const unread = listing ? await this.#survey.run(listing, this.#host.clock.now()) : [];
    for (const { name, status } of unread) {
      if (name.includes(BESIDE) && !this.#limits?.has(status.identity)) this.#limits?.set(status.identity, status.size);
    }
    this.#openings = undefined;
    this.#queue = this.#waiting
      .sift(unread.filter(({ name, status }) => hasUnread(this.#table.rows.get(name), this.#limitOf(status))))
      .reverse();
    this.#backlog.files = [...this.#queue];
  }

  #limitOf({ identity, size }: FileStatus): number {
    return this.#limits ? Math.min(size, this.#limits.get(identity) ?? 0) : size;
  }

  #takeRange(ranges: FileRange[]): SourceRead['range'] {
    for (const { from, until } of ranges) this.#backlog.bytes += until - from;
    const changes = this.#table.takeChanges();
    return changes.length > 0 ? { ranges, changes } : undefined;
  }

  /** Lists the folder for each batch and reads no further than that shows, so that all files' input is known alike. */
  async #readByTime(push: Push, bytesMax: number, timeOf: LaneTime): Promise<SourceRead> {
    await this.#refillQueue();
    const turns = new Heap<Turn>((a, b) => (a.time === b.time ? a.read - b.read || b.rank - a.rank : a.time - b.time));
    const enter = (listed: ListedFile, rank: number): void => {
      const progress = this.#table.rows.get(listed.name);
      turns.push({ listed, rank, time: timeOf(listed.name), read: placeOf(progress) });
    };
    const files = this.#queue.splice(0);
    files.forEach(enter);
    const ranges: FileRange[] = [];
    const waiting = new Set<string>();
    for (let room = bytesMax; room > 0 && turns.first; ) {
      const { listed, rank, read } = turns.shift()!;
      // A file that is alone needs no turns.
      const bytes = turns.first ? Math.min(room, bytesOfTurn(read, bytesMax)) : room;
      const reading: Reading = { ranges, bytesMax: bytes, room: bytes, isTurn: turns.first !== undefined };
      const outcome = await this.#visit(push, listed, reading, listed.status.size);
      room -= bytes - reading.room;
      if (outcome === 'more') enter(listed, rank);
      else if (outcome === 'changed') waiting.add(listed.name);
    }
    while (turns.first) waiting.add(turns.shift()!.listed.name);
    const cut = waiting.size > 0;
    for (const { name, status } of files) if (this.#waiting.isAwaited(status)) waiting.add(name);
    return { range: this.#takeRange(ranges), cut, waiting: [...waiting] };
  }

  /** False if some file had changed since the survey, and was left for the next. */
  async #readQueue(push: Push, reading: Reading): Promise<boolean> {
    let isCurrent = true;
    while (this.#queue.length > 0 && reading.room > 0) {
      const listed = this.#queue.pop()!;
      const outcome = await this.#visit(push, listed, reading);
      if (outcome === 'more') this.#queue.push(listed);
      else if (outcome === 'changed') isCurrent = false;
    }
    return isCurrent;
  }

  async #visit(
    push: Push,
    listed: ListedFile,
    reading: Reading,
    sizeMax = Number.POSITIVE_INFINITY,
  ): Promise<'more' | 'done' | 'changed'> {
    const visit = async (file: OpenFile): Promise<boolean> =>
      new FileVisit(this.#partsFor(listed.name, push), listed, file).read(
        Math.min(sizeMax, this.#limitOf(file.status)),
        reading,
      );
    try {
      return (await this.#folder.withFile(listed.name, visit)) ? 'more' : 'done';
    } catch (error) {
      // A piece is pushed after it has been read whole, so what was pushed and the progress agree.
      if (!(error instanceof Unreadable)) throw error;
      this.#survey.doubt(listed.name);
      // One that is listed as before and still is not there would keep the batches coming without a pause.
      if (error instanceof Vanished && !looksSame(this.#missed.get(listed.name), listed.status)) {
        this.#missed.set(listed.name, listed.status);
        return 'changed';
      }
      this.#warn(listed.name, error);
      return 'done';
    }
  }

  #partsFor(name: string, push: Push): VisitParts {
    const { name: step, onBad, once } = this.#host;
    const { onBadRecord } = this.#settings;
    const file = this.#folder.describe(name);
    const onBadFile = (bad: BadFile): void =>
      onBad(onBadRecord, { step, file, error: badFileError(file, bad, WAYS_ON) });
    return {
      settings: this.#settings,
      table: this.#table,
      waiting: this.#waiting,
      gzip: this.#gzip,
      ahead: this.#ahead,
      mayShrink: this.#folder instanceof LocalFolder,
      earlierOpening: () => this.#earlierOpening(name),
      sink: {
        warn: (kind, line, problem) => this.#doubt(kind, name, doubtText(file, line, problem)),
        push: (records, lineOf) => {
          this.#backlog.records += records.length;
          return push(records, { lane: name, origin: (rank) => ({ file, line: lineOf(rank) }) });
        },
        onBad: (bad) => {
          const error = badLineError(file, bad, WAYS_ON);
          onBad(onBadRecord, { step, file, line: bad.line, record: bad.text, error });
        },
      },
      onBadFile,
      onCutShort: (bad) => {
        // An upload that has stalled may yet go on, so it is never skipped for good.
        if (this.#folder.isImmutable || (once && onBadRecord === 'fail')) throw bad;
        this.#warn(name, `it ${bad.message}`);
      },
    };
  }

  #earlierOpening(name: string): readonly number[] | undefined {
    const replaced = (): Progress[] => [...this.#table.rows.values()].filter(({ wasReplaced }) => wasReplaced);
    this.#openings ??= new Map(
      replaced()
        .sort((a, b) => a.goneAt! - b.goneAt!)
        .map((row) => [row.name, row.opening]),
    );
    return this.#openings.get(name);
  }

  /** Once for each file and kind, and for many files of one kind ever more rarely. */
  #doubt(kind: string, name: string, message: string): void {
    const { names, count } = this.#doubts.get(kind) ?? { names: new Set<string>(), count: 0 };
    if (names.has(name)) return;
    this.#doubts.set(kind, {
      names: (names.size < DOUBTS_KEPT ? names : new Set<string>()).add(name),
      count: count + 1,
    });
    if (count >= DOUBTS_TOLD && !isDueAgain(count)) return;
    const others = count >= DOUBTS_TOLD ? ` The same has held for ${count} other files.` : '';
    this.#host.logger.warn({ source: this.#host.name }, message + others);
  }

  /** Once for as long as the problem lasts. */
  #warn(name: string, error: unknown): void {
    const isNew = !this.#problems.has(name) && !this.#earlierProblems.has(name);
    this.#problems.add(name);
    const { name: source, logger, once } = this.#host;
    const what = (name ? '' : 'the folder ') + this.#folder.describe(name);
    if (once && error instanceof Error && !(error instanceof Vanished)) {
      const cause = error instanceof Unreadable ? error.cause : error;
      const code =
        cause instanceof MillpondError
          ? cause.code
          : /^E(ACCES|PERM)$/.test(systemCode(cause) ?? '')
            ? 'ACCESS_DENIED'
            : 'SOURCE_FAILED';
      const problem = `${source} could not read ${what}: ${messageOf(error)}. All that it did read is committed. Mend that, or leave it out with the filter option, and run it again.`;
      this.#unread ??= new MillpondError(code, problem, { cause });
    }
    if (!isNew || this.#stopped.signal.aborted) return;
    logger.warn({ source }, `${source} cannot read ${what}, and will try at each batch: ${messageOf(error)}.`);
  }
}

function bytesOfTurn(read: number, bytesMax: number): number {
  if (read === 0) return TURN.firstBytes;
  return Math.max(TURN.bytesMin, Math.min(read, Math.floor(bytesMax * TURN.shareMax)));
}
