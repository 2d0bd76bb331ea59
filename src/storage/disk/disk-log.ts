import { MIB } from '../../base/limits.js';
import { sortable } from '../../base/text.js';
import { damaged } from '../../errors.js';
import type { LogEntry, StorageLog } from '../storage.js';
import { type OpenFile, writeFully } from './file-system.js';
import type { Folder } from './folder.js';
import { encodeFrame, FRAME_HEADER_BYTES, parseSegment, type Segment } from './segment.js';

export const SEGMENT_SUFFIX = '.pondlog';
export const TIP_SUFFIX = '.pondtip';
export const SEGMENT_BYTES = 4 * MIB;

/**
 * A log as segment files, each named after its first entry. An empty file, the tip, is named after the newest segment
 * that has an entry: without it, a log that has lost that segment would pass for a sound, shorter one.
 */
export class DiskLog implements StorageLog {
  next = 1;
  readonly #folder: Folder;
  readonly #name: string;
  readonly #segmentBytes: number;
  /** The first index of each segment, ascending. */
  #starts: number[] = [];
  #tip: number | undefined;
  #file: OpenFile | undefined;
  #size = 0;
  #hasTornTail = false;
  #trimmedBefore = 0;
  /** The last segment as `open` found it, until the first read or append, so that recovery reads it only once. */
  #opened: Buffer[] | undefined;

  constructor(folder: Folder, name: string, segmentBytes: number) {
    this.#folder = folder;
    this.#name = name;
    this.#segmentBytes = segmentBytes;
  }

  async open(readOnly: boolean): Promise<void> {
    const { bytes, entries, wholeBytes } = await this.#readEnd();
    const start = this.#starts.at(-1);
    if (start === undefined) return;
    this.next = start + entries.length;
    this.#size = wholeBytes;
    this.#hasTornTail = wholeBytes < bytes.length;
    this.#opened = entries;
    if (readOnly) return;
    for (const each of this.#starts) this.#folder.needed?.segments.add(this.describe(each));
    this.#file = await this.#folder.open(this.#fileName(start), 'r+');
    // The last entry may be in the page cache only, and power loss must not take it once we build on it. If its
    // writer's sync failed, the kernel counts those pages as clean, so they are written again first.
    const lastAt = entries.length > 0 ? wholeBytes - entries.at(-1)!.length - FRAME_HEADER_BYTES : 0;
    await writeFully(this.#file, bytes.subarray(lastAt, wholeBytes), lastAt);
    await this.#folder.syncFile(this.#file);
  }

  async append(bytes: Uint8Array): Promise<void> {
    this.#folder.checkWritable();
    this.#opened = undefined;
    if (this.#hasTornTail) await this.#cutTornTail(this.#file!);
    if (!this.#file || this.#isSegmentFull()) await this.#startSegment();
    const frame = encodeFrame(this.next, this.#size, bytes);
    await writeFully(this.#file!, frame, this.#size);
    // Guards against power loss after the caller has acknowledged the entry.
    await this.#folder.syncFile(this.#file!);
    this.#folder.needed?.check(this.describe(this.next), this.#file!);
    if (this.#tip !== this.#starts.at(-1)) await this.#moveTip();
    this.#size += frame.length;
    this.next++;
  }

  async *read(from: number): AsyncGenerator<LogEntry> {
    const starts = [...this.#starts];
    const end = this.next;
    const opened = this.#opened;
    this.#opened = undefined;
    for (const [rank, start] of starts.entries()) {
      const nextStart = starts[rank + 1];
      if ((nextStart ?? end) <= from) continue;
      const isLast = nextStart === undefined;
      const entries = isLast && opened ? opened : await this.#entriesOf(start, isLast);
      for (const [offset, bytes] of entries.entries()) {
        const index = start + offset;
        if (index >= from && index < end) yield { index, bytes };
      }
    }
  }

  async trim(before: number): Promise<void> {
    this.#trimmedBefore = before;
    // The last segment always stays: after a crash, its name and contents are all that tell `next`.
    const spent = this.#starts.filter((_, rank) => (this.#starts[rank + 1] ?? Number.POSITIVE_INFINITY) <= before);
    for (const start of spent) {
      await this.#folder.remove(this.#fileName(start));
      this.#starts = this.#starts.filter((other) => other !== start);
    }
  }

  describe(index: number): string {
    return this.#folder.pathOf(this.#fileName(this.#starts.findLast((start) => start <= index) ?? index));
  }

  async close(): Promise<void> {
    await this.#file?.close();
    this.#file = undefined;
  }

  async #entriesOf(start: number, isLast: boolean): Promise<Buffer[]> {
    const file = await this.#folder.read(this.#fileName(start));
    return file ? parseSegment(this.describe(start), file, start, isLast).entries : [];
  }

  /** Lists the segments, and reads the last. */
  async #readEnd(): Promise<Segment & { readonly bytes: Buffer }> {
    for (let before: string | undefined; ; ) {
      const files = (await this.#folder.list()) ?? [];
      this.#starts = this.#numbersOf(files, SEGMENT_SUFFIX);
      this.#tip = this.#numbersOf(files, TIP_SUFFIX).at(-1);
      const start = this.#starts.at(-1) ?? 0;
      const found = start > 0 ? await this.#folder.read(this.#fileName(start)) : Buffer.alloc(0);
      const bytes = found ?? Buffer.alloc(0);
      const segment = parseSegment(this.describe(start), bytes, start, true);
      const reachesTip = this.#tip === undefined || start + segment.entries.length > this.#tip;
      if (found && reachesTip) return { ...segment, bytes };
      // A live writer may have moved on, and trimmed the segment, since the listing.
      const listing = [this.#tip, ...this.#starts].join();
      if (listing === before) {
        const lost = Math.max(start, this.#tip ?? 0);
        throw damaged(this.#folder.pathOf(this.#fileName(lost)), `log entry ${lost} is missing or unreadable`);
      }
      before = listing;
    }
  }

  /** Only once the segment has a durable entry, so that no crash leaves a tip that the log does not reach. */
  async #moveTip(): Promise<void> {
    const start = this.#starts.at(-1)!;
    const name = this.#fileName(start, TIP_SUFFIX);
    if (this.#tip === undefined) await (await this.#folder.open(name, 'w')).close();
    else await this.#folder.rename(this.#fileName(this.#tip, TIP_SUFFIX), name);
    // Otherwise power loss could bring back the old tip, and the segment's loss would then go unseen.
    await this.#folder.sync();
    this.#tip = start;
  }

  /** A segment that holds trimmed entries ends early, so that a small job's disk use stays small. */
  #isSegmentFull(): boolean {
    return this.#size >= this.#segmentBytes / (this.#starts.at(-1)! < this.#trimmedBefore ? 64 : 1);
  }

  /** Left until the first append, so that a recovery which finds the tail to be damage has not destroyed it. */
  async #cutTornTail(file: OpenFile): Promise<void> {
    await file.truncate(this.#size);
    // Otherwise power loss could bring the torn bytes back behind a shorter entry, where they would read as damage.
    await this.#folder.syncFile(file);
    this.#hasTornTail = false;
  }

  async #startSegment(): Promise<void> {
    await this.close();
    this.#file = await this.#folder.open(this.#fileName(this.next), 'wx');
    // Power loss would drop a file whose name is not durable, with every entry synced into it.
    await this.#folder.sync();
    this.#starts.push(this.next);
    this.#folder.needed?.segments.add(this.describe(this.next));
    this.#size = 0;
  }

  #fileName(start: number, suffix = SEGMENT_SUFFIX): string {
    return `${this.#name}-${sortable(start)}${suffix}`;
  }

  #numbersOf(files: string[], suffix: string): number[] {
    const pattern = new RegExp(`^${this.#name}-(\\d{16})\\${suffix}$`);
    return files.flatMap((file) => pattern.exec(file)?.[1] ?? []).map(Number);
  }
}
