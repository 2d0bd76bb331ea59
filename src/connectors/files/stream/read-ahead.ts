import { KIB } from '../../../base/limits.js';
import { type Content, clipped, withBytes } from '../content.js';
import { type FileStatus, type Folder, looksSame, type OpenFile } from '../folders/folder.js';

/** A piece ends at a line's end, so the next starts a little before or after where it was to end. */
const OVERLAP_BYTES = 64 * KIB;

/** Reads the next piece while this one is computed. They are used only if the file has not changed since. */
export class ReadAhead {
  readonly #folder: Folder;
  #target: { readonly name: string; readonly near: number } | undefined;
  #next: Promise<{ status: FileStatus; from: number; bytes: Buffer } | undefined> | undefined;

  constructor(folder: Folder) {
    this.#folder = folder;
  }

  get pieceBytes(): number {
    return this.#folder.pieceBytes;
  }

  start(name: string, near: number, length: number): void {
    const overlap = Math.min(length, OVERLAP_BYTES);
    const from = Math.max(0, near - overlap);
    // The few bytes that fill up a batch lie within what has been read already.
    if (this.#target?.name === name && Math.abs(near - this.#target.near) < overlap) return;
    this.#target = { name, near };
    this.#next = this.#folder
      .withFile(name, async ({ status, read }) => {
        return { status, from, bytes: await read(from, Math.min(status.size, near + length + overlap)) };
      })
      // The piece's own read meets any failure itself.
      .catch(() => undefined);
  }

  /** There is nothing further to read. */
  clear(): void {
    this.#target = undefined;
    this.#next = undefined;
  }

  /** `file`, with what has been read of it ahead, if anything has. */
  async take(file: OpenFile): Promise<Content | undefined> {
    const next = await this.#next;
    if (!next || !looksSame(next.status, file.status)) return undefined;
    return clipped(withBytes(file, next.from, next.bytes), file.status.size);
  }
}
