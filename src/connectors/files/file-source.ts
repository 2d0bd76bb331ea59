import { crc32 } from 'node:zlib';
import { z } from 'zod';
import { KIB } from '../../base/limits.js';
import { preview } from '../../base/text.js';
import type { Push, Source, SourceHost, SourceRead } from '../../engine/source.js';
import { MillpondError, messageOf, systemCode } from '../../errors.js';
import { type FileRange, fileRangeSchema, pushLines, readLines } from './file-range.js';
import type { Folder, Listing, OpenFile } from './folder.js';
import { changeSchema, edgesAfter, fingerprintOf, matches, ProgressTable, readEdges } from './progress.js';
import { Survey, type Unread } from './survey.js';

/** The kind of state that holds the files' progress. */
export const FILES = 'files';

/** What a range counts for at least, so that the cap also bounds a batch of tiny files. */
const RANGE_BYTES_MIN = 1 * KIB;
/** How often a job that runs once looks whether an unfinished line has been completed. */
const SETTLE_POLL_MS = 1000;

const rangeSchema = z.object({ ranges: z.array(fileRangeSchema), changes: z.array(changeSchema) });

/** One batch's reading. */
interface Reading {
  readonly push: Push;
  readonly ranges: FileRange[];
  room: number;
}

/** `textFileStream`: reads each line of a folder's files once. A plan holds names and byte ranges, never the lines. */
export class FileSource implements Source {
  readonly #folder: Folder;
  readonly #settleMs: number;
  #host!: SourceHost;
  #table!: ProgressTable;
  #survey!: Survey;
  /** Files left from the last survey, last first. */
  #queue: Unread[] = [];
  /** By identity: the files whose last line has no end yet, and since when their size has held. */
  #unsettled = new Map<string, { readonly size: number; readonly since: number; waitMs: number; seen: boolean }>();
  /** By identity, in a job that runs once: each file's size at the start. */
  #limits: Map<string, number> | undefined;
  #problems = new Set<string>();
  #earlierProblems = new Set<string>();

  constructor(folder: Folder, settleMs: number) {
    this.#folder = folder;
    this.#settleMs = settleMs;
  }

  async open(host: SourceHost): Promise<void> {
    this.#host = host;
    this.#table = new ProgressTable(host.state!);
    this.#survey = new Survey(this.#folder, this.#table, (name, error) =>
      this.#warn(this.#folder.describe(name), error),
    );
    await this.#table.load();
    if (!host.once) return;
    const files = [...((await this.#list())?.values() ?? [])];
    this.#limits = new Map(files.flatMap((file) => (file instanceof Error ? [] : [[file.identity, file.size]])));
  }

  async read(push: Push, bytesMax: number): Promise<SourceRead> {
    const reading: Reading = { push, ranges: [], room: bytesMax };
    // A backlog is worked off without listing the folder for each batch. It is listed before a batch is called complete.
    await this.#readQueue(reading);
    let isComplete = false;
    if (this.#queue.length === 0) {
      await this.#refillQueue();
      isComplete = (await this.#readQueue(reading)) && this.#queue.length === 0;
    }
    const changes = this.#table.takeChanges();
    return { range: changes.length > 0 ? { ranges: reading.ranges, changes } : undefined, cut: !isComplete };
  }

  async replay(push: Push, stored: unknown): Promise<void> {
    const { ranges, changes } = rangeSchema.parse(stored);
    for (const range of ranges)
      await pushLines(this.#folder.describe(range.name), range, await this.#readAgain(range), push);
    for (const [key, progress] of changes) this.#table.set(key, progress);
    this.#table.takeChanges();
  }

  msUntilMore(): number | undefined {
    const waits = [...this.#unsettled.values()].filter(({ seen }) => seen).map(({ waitMs }) => waitMs);
    return waits.length === 0 ? undefined : waits.reduce((a, b) => Math.min(a, b), SETTLE_POLL_MS);
  }

  async #list(): Promise<Listing | undefined> {
    this.#earlierProblems = this.#problems;
    this.#problems = new Set();
    try {
      return await this.#folder.list();
    } catch (error) {
      this.#warn(`the folder ${this.#folder.path}`, error);
      return undefined;
    }
  }

  async #refillQueue(): Promise<void> {
    for (const [identity, file] of this.#unsettled) {
      if (!file.seen) this.#unsettled.delete(identity);
      file.seen = false;
    }
    const listing = await this.#list();
    const unread = listing ? await this.#survey.run(listing, this.#host.clock.now()) : [];
    this.#queue = unread
      .filter(({ name, status }) => this.#limitOf(status) > (this.#table.all.get(name)?.offset ?? 0))
      .reverse();
  }

  #limitOf({ identity, size }: Unread['status']): number {
    return this.#limits ? Math.min(size, this.#limits.get(identity) ?? 0) : size;
  }

  /** False if some file had changed since the survey, and was left for the next. */
  async #readQueue(reading: Reading): Promise<boolean> {
    let isCurrent = true;
    while (this.#queue.length > 0 && reading.room > 0) {
      const unread = this.#queue.pop()!;
      try {
        const outcome = await this.#folder.withFile(unread.name, (file) => this.#readFile(unread, file, reading));
        if (outcome === 'more') this.#queue.push(unread);
        if (outcome !== 'changed') continue;
      } catch (error) {
        // Only the file system's errors are a reason to try later. A range is pushed after it has been read whole.
        if (error instanceof MillpondError || !(error as NodeJS.ErrnoException).syscall) throw error;
        if (systemCode(error) !== 'ENOENT') {
          this.#warn(this.#folder.describe(unread.name), error);
          continue;
        }
      }
      this.#survey.doubt(unread.name);
      isCurrent = false;
    }
    return isCurrent;
  }

  async #readFile({ name, status }: Unread, file: OpenFile, reading: Reading): Promise<'done' | 'more' | 'changed'> {
    const { identity } = file.status;
    const known = this.#table.all.get(name);
    let { offset, lines } = known ?? { offset: 0, lines: 0 };
    let edges = await readEdges(file, offset);
    if (identity !== status.identity || (known && !matches(known, file, edges))) return 'changed';
    for (const limit = this.#limitOf(file.status); offset < limit; ) {
      if (reading.room <= 0) return 'more';
      const { bytes, isUnfinished } = await readLines(file, offset, Math.min(limit, offset + reading.room));
      if (bytes.length === 0) return 'changed';
      if (isUnfinished && !this.#hasSettled(file)) return 'done';
      const until = offset + bytes.length;
      const range = { name, identity, from: offset, until, checksum: crc32(bytes), lines, lastByte: edges.tail.at(-1) };
      lines = await pushLines(this.#folder.describe(name), range, bytes, reading.push);
      offset = until;
      edges = edgesAfter(edges, bytes);
      reading.ranges.push(range);
      reading.room -= Math.max(bytes.length, RANGE_BYTES_MIN);
      this.#table.set(name, { offset, lines, ...fingerprintOf(edges), identity });
      this.#unsettled.delete(identity);
    }
    return 'done';
  }

  /** A file's date is real time, whatever the job's clock says. */
  #hasSettled({ status: { identity, size, modifiedMs } }: OpenFile): boolean {
    const now = this.#host.clock.now();
    const earlier = this.#unsettled.get(identity);
    const since = earlier?.size === size ? Math.min(earlier.since, now) : now;
    const waitMs = Math.ceil(this.#settleMs - Math.max(Date.now() - modifiedMs, now - since));
    this.#unsettled.set(identity, { size, since, waitMs, seen: true });
    return waitMs <= 0;
  }

  /** The range's bytes, from the file of that name or from the same file under a new one. */
  async #readAgain({ name, identity, from, until, checksum }: FileRange): Promise<Buffer> {
    const readFrom = async (candidate: string): Promise<Buffer | undefined> => {
      const bytes = await this.#folder.withFile(candidate, (file) => file.read(from, until)).catch(() => undefined);
      return bytes?.length === until - from && crc32(bytes) === checksum ? bytes : undefined;
    };
    let bytes = await readFrom(name);
    for (const [candidate, status] of (bytes ? undefined : await this.#list()) ?? []) {
      if (!(status instanceof Error) && status.identity === identity) bytes ??= await readFrom(candidate);
    }
    if (bytes) return bytes;
    const path = this.#folder.describe(name);
    throw new MillpondError(
      'INPUT_CHANGED',
      `The unfinished batch read bytes ${from} to ${until} of ${preview(path)}, which are now changed, gone or unreadable. Its outputs may have seen them, so it must run on the same input. Put the file back as it was, then start again.`,
      { object: path },
    );
  }

  /** Once for as long as the problem lasts. */
  #warn(what: string, error: unknown): void {
    const isNew = !this.#problems.has(what) && !this.#earlierProblems.has(what);
    this.#problems.add(what);
    if (!isNew) return;
    const { name, logger } = this.#host;
    logger.warn({ source: name }, `${name} cannot read ${what}, and will try at each batch: ${messageOf(error)}.`);
  }
}
