import { KIB } from '../base/limits.js';
import { padded } from './key-batch.js';

const PAGE_BYTES = 256 * KIB;
/** A larger cell gets a page to itself. */
const SHARED_CELL_BYTES_MAX = PAGE_BYTES / 4;
/** Before each cell: its owner and its size, so that a page can be walked. */
const HEADER_BYTES = 8;

/** Who holds the cells. Compaction asks it which are in use, and has it move them. */
export interface CellOwners {
  owns(owner: number, page: number, offset: number): boolean;
  relocate(owner: number): void;
}

/** Cells of bytes in large pages, which the garbage collector never has to visit. */
export class Arena {
  readonly pages: Buffer[] = [];
  /** The same pages as 32-bit words. Each cell starts on one. */
  readonly words: Int32Array[] = [];
  /** Where the last cell was allocated. */
  page = -1;
  offset = 0;
  /** The size of all pages. */
  bytes = 0;
  /** The size of the cells in use. */
  liveBytes = 0;
  readonly #usedBytes: number[] = [];
  readonly #liveBytes: number[] = [];
  readonly #freePages: number[] = [];
  readonly #sparsePages = new Set<number>();
  #openPage = -1;

  allocate(owner: number, size: number): void {
    const total = HEADER_BYTES + padded(size);
    if (total > SHARED_CELL_BYTES_MAX) this.page = this.#addPage(total);
    else {
      if (this.#openPage < 0 || this.#usedBytes[this.#openPage]! + total > PAGE_BYTES) {
        const full = this.#openPage;
        this.#openPage = this.#addPage(PAGE_BYTES);
        if (full >= 0) this.#noteIfSparse(full);
      }
      this.page = this.#openPage;
    }
    const start = this.#usedBytes[this.page]!;
    this.words[this.page]![start >> 2] = owner;
    this.words[this.page]![(start >> 2) + 1] = total - HEADER_BYTES;
    this.#usedBytes[this.page] = start + total;
    this.#liveBytes[this.page]! += total;
    this.liveBytes += total;
    this.offset = start + HEADER_BYTES;
  }

  sizeOf(page: number, offset: number): number {
    return this.words[page]![(offset >> 2) - 1]!;
  }

  /** The cell's bytes stay readable until the next `compact`. */
  free(page: number, offset: number): void {
    const total = HEADER_BYTES + this.sizeOf(page, offset);
    this.#liveBytes[page]! -= total;
    this.liveBytes -= total;
    if (page !== this.#openPage) this.#noteIfSparse(page);
  }

  /** Empties the pages that are less than half in use. Its cost follows the bytes freed. */
  compact(owners: CellOwners): void {
    for (const page of this.#sparsePages) {
      for (let offset = HEADER_BYTES; this.#liveBytes[page]! > 0; offset += this.sizeOf(page, offset) + HEADER_BYTES) {
        const owner = this.words[page]![(offset - HEADER_BYTES) >> 2]!;
        if (owners.owns(owner, page, offset)) owners.relocate(owner);
      }
      this.bytes -= this.pages[page]!.length;
      this.#setPage(page, 0);
      this.#sparsePages.delete(page);
      this.#freePages.push(page);
    }
  }

  #noteIfSparse(page: number): void {
    if (this.#liveBytes[page]! * 2 < this.pages[page]!.length) this.#sparsePages.add(page);
  }

  #addPage(size: number): number {
    const page = this.#freePages.pop() ?? this.pages.length;
    this.#setPage(page, size);
    this.bytes += size;
    return page;
  }

  #setPage(page: number, size: number): void {
    this.pages[page] = Buffer.allocUnsafeSlow(size);
    this.words[page] = new Int32Array(this.pages[page].buffer, 0, size >> 2);
    this.#usedBytes[page] = 0;
    this.#liveBytes[page] = 0;
  }
}
