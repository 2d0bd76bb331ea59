import { KIB } from '../../base/limits.js';
import { withBytes } from './content.js';
import { type FileStatus, type Folder, looksSame, type OpenFile } from './folder.js';

/** A batch ends at a line's end, so the next starts a little before or after where the cap fell. */
const OVERLAP_BYTES = 64 * KIB;

/** Reads the next batch's bytes while this one is computed. They are used only if the file has not changed since. */
export class ReadAhead {
  readonly #folder: Folder;
  #next: Promise<{ status: FileStatus; from: number; bytes: Buffer } | undefined> | undefined;

  constructor(folder: Folder) {
    this.#folder = folder;
  }

  start(name: string, near: number, length: number): void {
    const overlap = Math.min(length, OVERLAP_BYTES);
    const from = Math.max(0, near - overlap);
    this.#next ??= this.#folder
      .withFile(name, async ({ status, read }) => {
        return { status, from, bytes: await read(from, Math.min(status.size, near + length + overlap)) };
      })
      // The next batch meets any failure itself.
      .catch(() => undefined);
  }

  /** `file`, with what has been read of it ahead. */
  async join(file: OpenFile): Promise<OpenFile> {
    const next = await this.#next;
    this.#next = undefined;
    if (!next || !looksSame(next.status, file.status)) return file;
    return { ...file, ...withBytes(file, next.from, next.bytes) };
  }
}
