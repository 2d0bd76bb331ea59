import { MIB } from '../../base/limits.js';
import { sortable } from '../../base/text.js';
import type { LogEntry, StorageLog } from '../storage.js';
import { type OpenFile, writeFully } from './file-system.js';
import type { Folder } from './folder.js';
import { encodeFrame, parseSegment } from './segment.js';

export const SEGMENT_SUFFIX = '.pondlog';
export const SEGMENT_BYTES = 4 * MIB;

/** A log as segment files, each named after its first entry. */
export class DiskLog implements StorageLog {
  next = 1;
  readonly #folder: Folder;
  readonly #name: string;
  readonly #segmentBytes: number;
  /** The first index of each segment, ascending. */
  #starts: number[] = [];
  #file: OpenFile | undefined;
  #size = 0;
  #hasTornTail = false;
  #trimmedBefore = 0;

  constructor(folder: Folder, name: string, segmentBytes: number) {
    this.#folder = folder;
    this.#name = name;
    this.#segmentBytes = segmentBytes;
  }

  async open(readOnly: boolean): Promise<void> {
    const pattern = new RegExp(`^${this.#name}-(\\d{16})\\${SEGMENT_SUFFIX}$`);
    const files = (await this.#folder.list()) ?? [];
    this.#starts = files.flatMap((file) => pattern.exec(file)?.[1] ?? []).map(Number);
    const start = this.#starts.at(-1);
    if (start === undefined) return;
    const bytes = (await this.#folder.read(this.#fileName(start))) ?? Buffer.alloc(0);
    const { entries, wholeBytes } = parseSegment(this.describe(start), bytes, start, true);
    this.next = start + entries.length;
    this.#size = wholeBytes;
    this.#hasTornTail = wholeBytes < bytes.length;
    if (readOnly) return;
    this.#file = await this.#folder.open(this.#fileName(start), 'r+');
    // A killed writer's last entry may be in the page cache only. Power loss must not take it once we build on it.
    await this.#folder.syncFile(this.#file);
  }

  async append(bytes: Uint8Array): Promise<void> {
    this.#folder.checkWritable();
    if (this.#hasTornTail) await this.#cutTornTail(this.#file!);
    if (!this.#file || this.#isSegmentFull()) await this.#startSegment();
    const frame = encodeFrame(this.next, this.#size, bytes);
    await writeFully(this.#file!, frame, this.#size);
    // Guards against power loss after the caller has acknowledged the entry.
    await this.#folder.syncFile(this.#file!);
    this.#size += frame.length;
    this.next++;
  }

  async *read(from: number): AsyncGenerator<LogEntry> {
    const starts = [...this.#starts];
    const end = this.next;
    for (const [rank, start] of starts.entries()) {
      const nextStart = starts[rank + 1];
      if ((nextStart ?? end) <= from) continue;
      const file = await this.#folder.read(this.#fileName(start));
      if (!file) continue;
      const { entries } = parseSegment(this.describe(start), file, start, nextStart === undefined);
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
    this.#size = 0;
  }

  #fileName(start: number): string {
    return `${this.#name}-${sortable(start)}${SEGMENT_SUFFIX}`;
  }
}
